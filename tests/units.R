# Prints the estimates and standard errors that tests/suite/units.rs compares with. That test writes the three files.
suppressMessages(library(survey))
read <- function(name) cbind(read.csv(paste0(name, ".csv"), fileEncoding = "UTF-8-BOM"), units = 30, rows = 8)
show <- function(design) {
  found <- svymean(~label, design)
  cat(sprintf("%.6f %.6f\n", coef(found), SE(found)))
}
show(svydesign(~sample_unit, fpc = ~units, data = read("one")))
show(svydesign(~ sample_unit + id, fpc = ~ units + rows, data = read("two")))
# With no finite-population correction, the pool is a sample of an endless population.
show(svydesign(~sample_unit, weights = ~sample_expansion, data = read("all")))
