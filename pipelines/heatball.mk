# Make targets for a labelling job: select, export, estimate and report. In your Makefile:
#
#     POOL = lake
#     BUDGET = 200
#     LABELS = labels
#     LABEL = toxic
#     include heatball.mk
#
# Set ADD in place of BUDGET to add that many rows whenever the pool changes, and then hand out only what is left:
#
#     EXPORT_FLAGS = --unlabelled --labels $(LABELS) --label $(LABEL)
#
# SELECT_FLAGS, EXPORT_FLAGS, ESTIMATE_FLAGS and REPORT_FLAGS take further flags; the report gets the estimate's too.
# Paths are shell words: quote any with spaces. LABELS is best a folder, since make's own wildcard splits such names.
# POOL, OUT and LABELS may be under s3://.

HEATBALL ?= heatball
OUT ?= heatball-out
SELECTION ?= $(OUT)/selection.parquet
EXPORT ?= $(OUT)/to-label.csv
REPORT ?= $(OUT)/report.html
heatball_remote = $(findstring ://,$(1))
heatball_cache = $(if $(call heatball_remote,$(OUT)),,--cache $(call heatball_word,$(OUT)/cache))

heatball_need = $(or $($(1)),$(error Set $(1) before including heatball.mk))
heatball_size = $(if $(ADD),--add $(ADD),--budget $(call heatball_need,BUDGET))
heatball_labels = --labels $(call heatball_need,LABELS) --label $(call heatball_need,LABEL)

# One path as the shell reads it; that in quotes, for a recipe; and that as make spells a target.
heatball_path = $(or $(shell set -- $(1) && printf '%s' "$$*"),$(error Put $(1) in double quotes))
heatball_word = '$(subst ','\'',$(call heatball_path,$(1)))'
heatball_target = $(shell printf '%s' $(call heatball_word,$(1)) | sed 's/[] :[*?]/\\&/g')
heatball_selection := $(call heatball_target,$(SELECTION))
heatball_to_label := $(call heatball_target,$(EXPORT))

.PHONY: select export estimate report heatball-always

select: $(heatball_selection)

# Make's timestamps miss a removed file, or one copied in with an old date. So heatball is always asked,
# and goes by the pool's content. It leaves an up-to-date selection untouched, and then nothing that
# depends on the selection is remade. The selection must outlive an interrupted make.
.PRECIOUS: $(heatball_selection)
$(heatball_selection): heatball-always
	$(HEATBALL) select $(call heatball_need,POOL) $(heatball_size) --previous $(call heatball_word,$(SELECTION)) \
	    --out $(call heatball_word,$(SELECTION)) $(heatball_cache) $(SELECT_FLAGS)

# The name is behind a variable because `export` is also one of make's own words.
heatball_export := export
$(heatball_export): $(heatball_to_label)

# Which rows are unlabelled changes with the labels too.
.PRECIOUS: $(heatball_to_label)
$(heatball_to_label): $(heatball_selection) $(if $(filter --unlabelled,$(EXPORT_FLAGS)),heatball-always)
	$(HEATBALL) export $(call heatball_word,$(SELECTION)) --out $(call heatball_word,$(EXPORT)) $(EXPORT_FLAGS)

# These two read the selection as it stands, so asking for a figure never buys labels. They make the
# first one only where make can see that there is none.
heatball_first := $(if $(call heatball_remote,$(SELECTION))$(shell test -e $(call heatball_word,$(SELECTION)) && echo there),,$(heatball_selection))

estimate: | $(heatball_first)
	@$(HEATBALL) estimate $(call heatball_word,$(SELECTION)) $(heatball_labels) $(ESTIMATE_FLAGS)

report: | $(heatball_first)
	$(HEATBALL) report $(call heatball_word,$(SELECTION)) --out $(call heatball_word,$(REPORT)) \
	    $(if $(LABELS),$(heatball_labels) $(ESTIMATE_FLAGS)) $(REPORT_FLAGS)
