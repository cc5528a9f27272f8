#' Summarise a fit, and export the summary
#'
#' The finding, its bounds and one verdict, on one screen. Unless `gamma` is given, here or at the
#' fit, the bounds are for round values around the critical Gamma.
#'
#' @inheritParams as.data.frame.sharpbounds_fit
#' @param object A fit from [apo_bounds()] or [load_fit()].
#' @param effect,contrast,scale The finding to lead with, as in [critical_gamma()]. By default it is
#'   the slope, which only the calibrated method has, and with an `offset` the slope's scale is
#'   `"ratio"`.
#' @param x A summary, or a table from [compare_fits()].
#' @param as `"text"`, `"html"`, `"latex"` (which needs the booktabs package) or `"csv"`, which
#'   always has the curve's table.
#' @param digits The significant digits of estimates and intervals. By default they are shown to
#'   two digits of their standard error.
#' @param detail Add the curve's table and every fact of the fit. Giving `doses` does so too.
#' @returns `summary()` gives an object to print, which R Markdown and Quarto show as tables.
#'   `format()` gives it as one string.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' brief <- summary(fit)
#' brief
#' writeLines(format(brief, "latex"), tempfile(fileext = ".tex"))
#' @export
summary.sharpbounds_fit <- function(object, ..., gamma = NULL, doses = NULL, alpha = NULL,
                                    effect = NULL, contrast = NULL, scale = NULL,
                                    digits = NULL, detail = FALSE) {
  refuse_dots(...)
  options <- write_options(
    gamma = gamma, doses = doses, alpha = alpha, effect = effect, contrast = contrast,
    scale = scale, digits = digits, detail = detail
  )
  new_summary(ask("summary", fit = opened(object), options = options))
}

new_summary <- function(made) {
  structure(
    made$exports,
    markdown = made$markdown, cells = made$cells, class = "sharpbounds_summary"
  )
}

with_digits <- function(x, digits) {
  if (is.null(digits)) {
    return(x)
  }
  if (is.null(attr(x, "cells"))) {
    caution("This summary is from 0.1.0, and keeps its own digits. Make it again.", kind = NULL)
    return(x)
  }
  new_summary(ask("export", cells = attr(x, "cells"), digits = write_argument(digits, "digits")))
}

#' @rdname summary.sharpbounds_fit
#' @export
format.sharpbounds_summary <- function(x, as = "text", ..., digits = NULL) {
  refuse_dots(...)
  if (!is_string(as) || !as %in% names(x)) {
    refuse("`as` must be one of ", toString(dQuote(names(x), FALSE)), "; got ", deparse1(as), ".")
  }
  with_digits(x, digits)[[as]]
}

#' @rdname summary.sharpbounds_fit
#' @export
print.sharpbounds_summary <- function(x, ..., digits = NULL) {
  caution_of_dots(..., unused = print_options)
  writeLines(printable(format(x, digits = digits)))
  invisible(x)
}

#' @exportS3Method knitr::knit_print
knit_print.sharpbounds_summary <- function(x, ...) { # nolint
  markdown <- attr(x, "markdown")
  if (knitr::is_latex_output()) {
    booktabs <- structure(list(name = "booktabs"), class = "latex_dependency")
    knitr::asis_output(knitr::raw_latex(x$latex), meta = list(booktabs))
  } else {
    knitr::asis_output(paste0("\n", if (is.null(markdown)) x$html else markdown, "\n"))
  }
}
