# Make targets for a labelling job: select, export, estimate and report. In your Makefile:
#
#     POOL = lake
#     BUDGET = 200
#     LABELS = $(wildcard labels/*.csv)
#     LABEL = toxic
#     include heatball.mk
#
# Set ADD in place of BUDGET to add that many rows whenever the pool changes. SELECT_FLAGS,
# EXPORT_FLAGS and ESTIMATE_FLAGS take further flags. Paths are shell words: quote any with spaces.

HEATBALL ?= heatball
OUT ?= heatball-out
SELECTION ?= $(OUT)/selection.parquet
EXPORT ?= $(OUT)/to-label.csv
REPORT ?= $(OUT)/report.html

heatball_need = $(or $($(1)),$(error Set $(1) before including heatball.mk))
heatball_size = $(if $(ADD),--add $(ADD),--budget $(call heatball_need,BUDGET))
heatball_labels = --labels $(call heatball_need,LABELS) --label $(call heatball_need,LABEL)

.PHONY: select export estimate report heatball-always

select: $(SELECTION)

# Make's timestamps miss a removed file, or one copied in with an old date. So heatball is always asked,
# and goes by the pool's content. It leaves an up-to-date selection untouched, and then nothing that
# depends on the selection is remade. The selection must outlive an interrupted make.
.PRECIOUS: $(SELECTION)
$(SELECTION): heatball-always
	$(HEATBALL) select $(call heatball_need,POOL) $(heatball_size) --previous $@ --out $@ --cache $(OUT)/cache $(SELECT_FLAGS)

# The name is behind a variable because `export` is also one of make's own words.
heatball_export := export
$(heatball_export): $(EXPORT)

.PRECIOUS: $(EXPORT)
$(EXPORT): $(SELECTION)
	$(HEATBALL) export $< --out $@ $(EXPORT_FLAGS)

# These two read the selection as it stands, so asking for a figure never buys labels.
estimate: | $(if $(wildcard $(SELECTION)),,$(SELECTION))
	@$(HEATBALL) estimate $(SELECTION) $(heatball_labels) $(ESTIMATE_FLAGS)

report: | $(if $(wildcard $(SELECTION)),,$(SELECTION))
	$(HEATBALL) report $(SELECTION) $(if $(LABELS),$(heatball_labels)) --out $(REPORT)
