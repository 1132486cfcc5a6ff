# Make targets for a labelling job: select, export, estimate and report. In your Makefile:
#
#     POOL = lake
#     BUDGET = 200
#     LABELS = labels
#     LABEL = toxic
#     include heatball.mk
#
# Set ADD instead of BUDGET to add that many rows whenever the pool changes. To export only the unlabelled rows, set:
#
#     EXPORT_FLAGS = --unlabelled --labels $(LABELS) --label $(LABEL)
#
# SELECT_FLAGS, EXPORT_FLAGS, ESTIMATE_FLAGS and REPORT_FLAGS take more flags. The report also gets ESTIMATE_FLAGS.
# Paths are shell words, so quote any that has spaces. Prefer a folder for LABELS, because make's $(wildcard) splits
# file names at spaces.
# POOL, OUT and LABELS may be under s3://.

HEATBALL ?= heatball
OUT ?= heatball-out
SELECTION ?= $(OUT)/selection.parquet
EXPORT ?= $(OUT)/to-label.csv
REPORT ?= $(OUT)/report.html
heatball_remote = $(findstring ://,$(1))
# The flag $(1) with the value $(2), unless the user's flags $(3) set it. heatball gives a notice for a repeated flag.
heatball_default = $(if $(filter $(1) $(1)=%,$(3)),,$(1) $(call heatball_word,$(2)))
heatball_cache = $(if $(call heatball_remote,$(OUT)),,$(call heatball_default,--cache,$(OUT)/cache,$(SELECT_FLAGS)))

heatball_need = $(or $($(1)),$(error Set $(1) before including heatball.mk))
heatball_size = $(if $(ADD),--add $(ADD),--budget $(call heatball_need,BUDGET))
heatball_labels = --labels $(call heatball_need,LABELS) --label $(call heatball_need,LABEL)

# heatball_path removes the shell's quoting from a path. heatball_word quotes the result for use in a recipe, and
# heatball_target escapes it for use as a target.
heatball_path = $(or $(shell set -- $(1) && printf '%s' "$$*"),$(error Put $(1) in double quotes))
heatball_word = '$(subst ','\'',$(call heatball_path,$(1)))'
heatball_target = $(shell printf '%s' $(call heatball_word,$(1)) | sed 's/[] :[*?]/\\&/g')
heatball_selection := $(call heatball_target,$(SELECTION))
heatball_to_label := $(call heatball_target,$(EXPORT))

.PHONY: select export estimate report heatball-always

select: $(heatball_selection)

# Make's timestamps miss a file that was removed, or copied in with an old date. So `heatball select` always runs, and
# compares the pool's contents. It does not rewrite an up-to-date selection, so nothing that depends on it is remade.
# .PRECIOUS stops make from deleting the selection when it is interrupted.
.PRECIOUS: $(heatball_selection)
$(heatball_selection): heatball-always
	$(HEATBALL) select $(call heatball_need,POOL) $(heatball_size) --previous $(call heatball_word,$(SELECTION)) \
	    --out $(call heatball_word,$(SELECTION)) $(heatball_cache) $(SELECT_FLAGS)

# The target's name is in a variable because `export` is also a make directive.
heatball_export := export
$(heatball_export): $(heatball_to_label)

# With --unlabelled the export also depends on the labels, so it is always rewritten.
.PRECIOUS: $(heatball_to_label)
$(heatball_to_label): $(heatball_selection) $(if $(filter --unlabelled,$(EXPORT_FLAGS)),heatball-always)
	$(HEATBALL) export $(call heatball_word,$(SELECTION)) --out $(call heatball_word,$(EXPORT)) $(EXPORT_FLAGS)

# `estimate` and `report` use the existing selection, so they never add rows to label. They run `select` first only
# if the selection is a local file that does not exist yet.
heatball_first := $(if $(call heatball_remote,$(SELECTION))$(shell test -e $(call heatball_word,$(SELECTION)) && echo there),,$(heatball_selection))

estimate: | $(heatball_first)
	@$(HEATBALL) estimate $(call heatball_word,$(SELECTION)) $(heatball_labels) $(ESTIMATE_FLAGS)

report: | $(heatball_first)
	$(HEATBALL) report $(call heatball_word,$(SELECTION)) $(call heatball_default,--out,$(REPORT),$(REPORT_FLAGS)) \
	    $(if $(LABELS),$(heatball_labels) $(ESTIMATE_FLAGS)) $(REPORT_FLAGS)
