#' Summarise a fit, and export the summary
#'
#' The finding, the curve and, in sentences, what they mean.
#'
#' @inheritParams as.data.frame.sharpbounds_fit
#' @param object A fit from [apo_bounds()] or [load_fit()].
#' @param effect,contrast,scale The finding to lead with, as in [critical_gamma()]. By default it is
#'   the slope, which only the calibrated method has.
#' @param x A summary, or a table from [compare_fits()].
#' @param as `"text"`, `"html"`, `"latex"` (which needs the booktabs package) or `"csv"`.
#' @returns `summary()` gives an object to print. `format()` gives it as one string.
#' @examples
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' brief <- summary(fit, gamma = c(1, 2), doses = c(-0.5, 0, 0.5))
#' brief
#' writeLines(format(brief, "latex"), tempfile(fileext = ".tex"))
#' @export
summary.sharpbounds_fit <- function(object, ..., gamma = NULL, doses = NULL, alpha = NULL,
                                    effect = NULL, contrast = NULL, scale = "difference") {
  refuse_dots(...)
  options <- write_options(
    gamma = gamma, doses = doses, alpha = alpha, effect = effect, contrast = contrast, scale = scale
  )
  exports <- ask("summary", fit = fit_bytes(object), options = options)
  structure(exports, class = "sharpbounds_summary")
}

#' @rdname summary.sharpbounds_fit
#' @export
format.sharpbounds_summary <- function(x, as = "text", ...) {
  refuse_dots(...)
  if (!is_string(as) || !as %in% names(x)) {
    refuse("`as` must be one of ", toString(dQuote(names(x), FALSE)), "; got ", deparse1(as), ".")
  }
  x[[as]]
}

#' @rdname summary.sharpbounds_fit
#' @export
print.sharpbounds_summary <- function(x, ...) {
  writeLines(printable(x$text))
  invisible(x)
}
