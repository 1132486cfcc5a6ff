# Make targets for a labelling job: select, export, estimate, check and report. In your Makefile:
#
#     POOL = lake
#     BUDGET = 200
#     LABELS = labels
#     LABEL = toxic
#     include heatball.mk
#
# Set ADD instead of BUDGET to add that many rows whenever the pool changes.
#
# Set SENT to a folder, and each row goes out once: every `make export` writes a new file there, named by the time, with
# the rows that are in no earlier one. To export all the rows that still lack a label instead, set:
#
#     EXPORT_FLAGS = --unlabelled --labels $(LABELS) --label $(LABEL)
#
# Set LEARN = yes, and each round learns from LABELS which rows are worth labelling. LABELS should then be a folder, which
# need not exist at first.
#
# Set CHECK_FLAGS to a claim, such as `--below 1%`, and `make check` succeeds only if that passes. Make reports any failure as
# status 2, so the target also writes the verdict to the JSON file VERDICT.
#
# SELECT_FLAGS, EXPORT_FLAGS, ESTIMATE_FLAGS and REPORT_FLAGS take more flags. The report also gets ESTIMATE_FLAGS.
# Paths are shell words, so quote any that has spaces. Prefer a folder for LABELS, because make's $(wildcard) splits
# file names at spaces.
# POOL, OUT, SENT and LABELS may be under s3://.
# This file turns on .SECONDEXPANSION, so in rules below the include, write a `$` in a prerequisite's name as `$$$$`.

# The targets have fixed names, so a Makefile can hold one project.
heatball_project = $(foreach name,POOL OUT SELECTION LABELS LABEL BUDGET ADD SELECT_FLAGS,$($(name)))
ifdef heatball_included
ifneq ($(heatball_included),$(heatball_project))
$(error heatball.mk is included twice, with different settings. Give each project a Makefile of its own, \
    and run them from this one, as in `$$(MAKE) -f posts.mk select export`)
endif
else

HEATBALL ?= heatball
OUT ?= heatball-out
SELECTION ?= $(OUT)/selection.parquet
# A second run within the same second waits, so that its export gets a name of its own.
heatball_time := $(shell now() { date -u +%Y-%m-%d-%H%M%S; }; test ! -e $(SENT)/"$$(now).csv" 2>/dev/null || sleep 1; now)
EXPORT ?= $(if $(SENT),$(SENT)/$(heatball_time).csv,$(OUT)/to-label.csv)
REPORT ?= $(OUT)/report.html
heatball_included := $(heatball_project)
heatball_remote = $(findstring ://,$(1))
# The flag $(1) with the value $(2), unless the user's flags $(3) set it. heatball gives a notice for a repeated flag.
heatball_default = $(if $(filter $(1) $(1)=%,$(3)),,$(1) $(call heatball_word,$(2)))
heatball_cache = $(if $(call heatball_remote,$(OUT)),,$(call heatball_default,--cache,$(OUT)/cache,$(SELECT_FLAGS)))

heatball_need = $(or $($(1)),$(error Set $(1) before including heatball.mk))
heatball_size = $(if $(ADD),--add $(ADD),--budget $(call heatball_need,BUDGET))
heatball_learn = $(if $(filter-out 0 no false,$(LEARN)),--learn $(call heatball_need,LABELS) --label $(call heatball_need,LABEL))
heatball_labels = --labels $(call heatball_need,LABELS) --label $(call heatball_need,LABEL)

# heatball_path removes the shell's quoting from a path. heatball_word quotes the result for use in a recipe, and
# heatball_target escapes it for use as a target.
heatball_path = $(or $(shell set -- $(1) && printf '%s' "$$*"),$(error Put $(1) in double quotes))
heatball_word = '$(subst ','\'',$(call heatball_path,$(1)))'
heatball_target = $(shell printf '%s' $(call heatball_word,$(1)) | sed 's/[] :[*?]/\\&/g')
heatball_selection := $(call heatball_target,$(SELECTION))
heatball_to_label := $(call heatball_target,$(EXPORT))

# With SENT, an export that lay outside that folder would not be remembered.
heatball_sent = $(patsubst %/,%,$(call heatball_path,$(SENT)))/
heatball_is_in_sent = $(findstring ^$(heatball_sent),^$(call heatball_path,$(EXPORT)))
heatball_except = $(if $(SENT),$(if $(heatball_is_in_sent),--except $(call heatball_word,$(SENT)),$(error Put EXPORT inside SENT)))

# When `estimate` prints JSON, the other steps print to stderr, unless their flags $(1) ask for JSON too.
heatball_estimating := $(filter estimate,$(MAKECMDGOALS))
estimate: heatball_estimating := yes
heatball_aside = $(if $(and $(heatball_estimating),$(filter --json,$(ESTIMATE_FLAGS))),$(if $(filter --json,$(1)),,>&2))

.PHONY: select export estimate report heatball-always

select: $(heatball_selection)

# Make's timestamps miss a file that was removed, or copied in with an old date. So `heatball select` always runs, and
# compares the pool's contents. It does not rewrite an up-to-date selection, so nothing that depends on it is remade.
# .PRECIOUS stops make from deleting the selection when it is interrupted.
.PRECIOUS: $(heatball_selection)
$(heatball_selection): heatball-always
	$(HEATBALL) select $(call heatball_need,POOL) $(heatball_size) --previous $(call heatball_word,$(SELECTION)) \
	    --out $(call heatball_word,$(SELECTION)) $(heatball_cache) $(heatball_learn) $(SELECT_FLAGS) $(call heatball_aside,$(SELECT_FLAGS))

# The target's name is in a variable because `export` is also a make directive.
heatball_export := export
$(heatball_export): $(heatball_to_label)

# With --unlabelled the export also depends on the labels, so it is always rewritten.
.PRECIOUS: $(heatball_to_label)
$(heatball_to_label): $(heatball_selection) $(if $(filter --unlabelled,$(EXPORT_FLAGS)),heatball-always)
	$(HEATBALL) export $(call heatball_word,$(SELECTION)) $(heatball_except) --out $(call heatball_word,$(EXPORT)) \
	    $(EXPORT_FLAGS) $(call heatball_aside,$(EXPORT_FLAGS))

# `estimate` and `report` use the existing selection, so they never add rows to label. They wait for `select` if it is
# a goal, if another target has started it, or if the selection is a local file that does not exist yet. Make expands a
# pattern rule's prerequisites only when it needs them, by which time the recipe of heatball-always has had its effect.
heatball_is_there := $(call heatball_remote,$(SELECTION))$(shell test -e $(call heatball_word,$(SELECTION)) && echo yes)
heatball_selecting := $(or $(filter select export,$(MAKECMDGOALS)),$(if $(heatball_is_there),,yes))
heatball-always: ; $(eval heatball_selecting := yes)
.SECONDEXPANSION:
heatball-before-%: $$(if $$(heatball_selecting),select) ; @:

estimate: | heatball-before-estimate
	@$(HEATBALL) estimate $(call heatball_word,$(SELECTION)) $(heatball_labels) $(ESTIMATE_FLAGS)

report: | heatball-before-report
	$(HEATBALL) report $(call heatball_word,$(SELECTION)) $(call heatball_default,--out,$(REPORT),$(REPORT_FLAGS)) \
	    $(if $(LABELS),$(heatball_labels) $(ESTIMATE_FLAGS) $(heatball_claim)) $(REPORT_FLAGS) $(call heatball_aside,$(REPORT_FLAGS))

# Without a claim there is no such target, so a Makefile may have a `check` of its own.
ifneq ($(filter --above --above=% --below --below=%,$(CHECK_FLAGS) $(ESTIMATE_FLAGS)),)
VERDICT ?= $(if $(call heatball_remote,$(OUT)),verdict.json,$(OUT)/verdict.json)
heatball_claim = $(CHECK_FLAGS)
.PHONY: check
# The old verdict is removed first, so that a run which ends in an error leaves none.
check: | heatball-before-check
	@file=$(call heatball_word,$(VERDICT)); rm -f "$$file"; mkdir -p "$$(dirname "$$file")"; status=0; \
	json=$$($(HEATBALL) estimate $(call heatball_word,$(SELECTION)) $(heatball_labels) \
	    $(ESTIMATE_FLAGS) $(CHECK_FLAGS) $(if $(filter --json,$(ESTIMATE_FLAGS) $(CHECK_FLAGS)),,--json)) || status=$$?; \
	case $$status in 0|3|4) printf '%s\n' "$$json" > "$$file.new" && mv "$$file.new" "$$file" || exit 1; \
	    sed -e 's/^.*"decision":{"verdict":"[a-z]*","summary":"//' -e 's/","above":.*//' -e 's/\\"/"/g' "$$file"; \
	    sed -n 's/^.*"next_budget":\([0-9][0-9]*\).*/To label more, run: make select export ADD= BUDGET=\1/p' "$$file";; esac; \
	exit $$status
endif

endif
