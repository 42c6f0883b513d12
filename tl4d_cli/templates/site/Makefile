# Put a survey in surveys/ and run make. Settings are in site.toml.
#   make        process what is new or changed, and update report.html
#   make -j2    two steps at a time
#   make -s     print only errors and alerts, as cron wants

TL4D ?= @TL4D@
QUIET := $(if $(findstring s,$(firstword -$(MAKEFLAGS))),-q)
MAKEFLAGS += --no-builtin-rules --no-print-directory

ifndef LOCKED
# Every goal is made again under the site's lock, after `tl4d site` has brought state/ up to date.
.PHONY: locked $(MAKECMDGOALS)
locked:
	+@$(TL4D) site --config site.toml $(QUIET) -- $(MAKE) LOCKED=yes $(MAKECMDGOALS)
$(MAKECMDGOALS): locked ; @:

else
# state/ has a file for each whole survey and for each command. One changes only when that survey
# does, or a setting or file that the command reads.
include $(wildcard state/*.mk)

RESULTS := amplitudes plume $(if $(shell grep '^well:' state/invert-ai.settings),impedance)
LATEST := results/$(lastword $(VINTAGES))
# A copy of site.toml as it was at the start, so that an edit cannot reach half of a run.
CONFIG := --config .site-in-use.toml
OPTIONS = $(CONFIG) $(QUIET) --summary $(@:.nc=.json) -o $@

.PHONY: all
all: $(foreach name,$(VINTAGES),$(foreach result,pair shifts $(RESULTS),results/$(name)/$(result).nc))
all: $(if $(VINTAGES),state/announced)
	@:

# A step of its own, so that a run that is cut short cannot lose an alert.
state/announced: report.html
	@cat alerts.txt >&2
	@touch $@

report.html: $(VINTAGES:%=results/%/plume.nc) $(RESULTS:%=$(LATEST)/%.nc) state/vintages.mk state/report.settings
	$(TL4D) report $(filter %.nc,$^) $(CONFIG) $(QUIET) --alerts alerts.txt -o $@

results/%/pair.nc: state/%.survey.mk state/calibrate.settings
	@mkdir -p $(@D)
	$(TL4D) calibrate $(SURVEYS_$*) $(OPTIONS)

results/%/shifts.nc: results/%/pair.nc state/clm-shift.settings
	$(TL4D) clm-shift $< $(OPTIONS)

results/%/amplitudes.nc: results/%/pair.nc state/amp-diff.settings
	$(TL4D) amp-diff $< $(OPTIONS)

results/%/impedance.nc: results/%/pair.nc state/invert-ai.settings
	$(TL4D) invert-ai $< $(OPTIONS)

results/%/plume.nc: results/%/pair.nc state/plume.settings
	$(TL4D) plume $< --vintage $* --bodies $(@D)/bodies.csv --outlines $(@D)/outlines.geojson $(OPTIONS)

# tl4d never leaves half a result, so make must not delete a whole one when it is interrupted.
.PRECIOUS: report.html $(foreach result,pair shifts amplitudes impedance plume,results/%/$(result).nc)
endif
