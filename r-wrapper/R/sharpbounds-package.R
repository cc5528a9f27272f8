#' Sharp bounds on dose-response curves under unmeasured confounding
#'
#' Start with [apo_bounds()]. The statistics run in a Python core that comes with this package, so
#' R and Python give the same numbers. Every result is plain R data.
#'
#' @section Python:
#' `library(sharpbounds)` starts no Python. On first use, [reticulate::py_require()] fetches Python
#' and the core's dependencies into a cache. Only a `device` other than the CPU fetches torch.
#'
#' To use your own Python (3.11 or later), set `RETICULATE_PYTHON` before the first use. Nothing is
#' installed into it: if it lacks a package, the error gives the command that installs it.
#'
#' @section Conditions:
#' Every error has the class `sharpbounds_error`, and one of these:
#' * `sharpbounds_input_error`: the data or an argument can't be used.
#' * `sharpbounds_python_error`: Python can't start, or lacks a package.
#' * `sharpbounds_internal_error`: anything else.
#'
#' Every warning has the class `sharpbounds_warning`, and most have one of these:
#' * `sharpbounds_data_warning`: rows or groups were left out.
#' * `sharpbounds_support_warning`: the data say little about a dose.
#' * `sharpbounds_inference_warning`: an interval may cover less often than it claims, or be wider
#'   than it need be.
#' * `sharpbounds_collinearity_warning`: the other covariates predict a benchmarked one.
#' @keywords internal
#' @importFrom stats coef confint formula model.frame nobs predict update vcov weights
#' @importFrom splines bs ns
"_PACKAGE"

# What lasts for this R session only, and is never part of a fit.
session <- new.env(parent = emptyenv())
session$holders <- list()
session$arguments <- list()
session$summarised <- list()

# As base R has it from version 4.4.
`%||%` <- function(x, otherwise) {
  if (is.null(x)) otherwise else x
}

without_nulls <- function(items) {
  Filter(Negate(is.null), items)
}

# R CMD INSTALL in a clone does not go through pkgbuild, but runs this in the package's folder.
# Unlike a configure script, it needs no shell on Windows. A tarball has no bootstrap.R.
if (nzchar(Sys.getenv("R_PACKAGE_DIR")) && file.exists("bootstrap.R")) {
  local({
    source("bootstrap.R", local = TRUE)
    copy_afresh("inst/python", file.path(Sys.getenv("R_PACKAGE_DIR"), "python"))
  })
}

# Installing a package loads it, so without the core the installation fails too.
.onLoad <- function(libname, pkgname) {
  if (!file.exists(file.path(core_folder(), "sharpbounds", "bridge", "__init__.py"))) {
    stop(
      "The Python core is missing. bootstrap.R copies it in when pkgbuild builds the package. ",
      "Install pkgbuild, then use remotes::install_git(), or in a whole clone, ",
      "pkgbuild::build(\"r-wrapper\").",
      call. = FALSE
    )
  }
}
