# Lints the R code. The package is loaded first, so that lintr sees functions across files.
# The tests' helpers stay out, since they would start Python.
withr::with_dir("r-wrapper", source("bootstrap.R", local = new.env()))
pkgload::load_all("r-wrapper", helpers = FALSE, quiet = TRUE)
options(lintr.linter_file = normalizePath("r-wrapper/.lintr"))
lints <- c(
  lintr::lint_package("r-wrapper"), lintr::lint("r-wrapper/bootstrap.R"), lintr::lint_dir("scripts")
)
invisible(lapply(lints, print))
quit(status = as.integer(length(lints) > 0))
