# Prints the estimates and standard errors that tests/suite/two_phases.rs compares with. That test writes the three files.
suppressMessages(library(survey))
read <- function(name) read.csv(paste0(name, ".csv"), fileEncoding = "UTF-8-BOM")
show <- function(design) {
  found <- svymean(~price, design)
  cat(sprintf("%.6f %.6f\n", coef(found), SE(found)))
}
pool <- read("all")
first <- read("first")
first$pool_rows <- nrow(pool)
first$labelled <- first$id %in% read("second")$id

# The regression estimator on a simple random sample.
show(calibrate(svydesign(~1, fpc = ~pool_rows, data = first), ~good, c(nrow(pool), sum(pool$good))))

# Two phases, with strata in the second. The last design also regresses on the judge, which has read only the first phase.
phases <- twophase(list(~1, ~1), strata = list(NULL, ~system), fpc = list(~pool_rows, NULL), subset = ~labelled, data = first)
show(phases)
show(calibrate(phases, phase = 2, formula = ~ system + good))
