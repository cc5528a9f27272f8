#' Effects that sum up the dose in one number
#'
#' Each describes an effect, for [dose_effect()] and for the argument `effect` of other functions.
#'
#' * `dose_slope()` is the average change in the outcome per unit of the dose: the coefficient of
#'   the partially linear model, which a regression estimates when its form is right. A curve that
#'   rises and then falls can have a slope of 0. With `scale = "ratio"` it is the factor by which
#'   `per` more units multiply the mean, as in Poisson regression.
#' * `dose_interaction()` is the change in that slope per unit of a numeric covariate. If the slope
#'   bends in it, this is the trend of a straight line. To see the bend, ask for the slope with `by`
#'   and `breaks`.
#' * `dose_shift()` makes every dose `times * dose + by`, against the doses as they are. A row that
#'   would leave the range of the doses stays where it is. The dose is the one in the formula: for
#'   `log(lead)`, a tenth less is `by = log(0.9)`. Above Gamma = 1, its bounds assume that the
#'   confounder does not modify the dose's effect.
#' * `dose_cap()` moves doses beyond a limit to it, against the doses as they are. The effect is
#'   averaged over all the rows, moved or not. Its bounds hold for the rows that it moves, even if
#'   the confounder modifies the dose's effect.
#'
#' @param per The units of the dose that the slope is for, or `"iqr"` for its interquartile range.
#' @param covariate A covariate, or a term of the formula such as `log(income)`, quoted or not.
#' @param by What is added, in the dose's units.
#' @param times What the dose is first multiplied by. It must be above 0.
#' @param high Doses above it move down to it.
#' @param low Doses below it move up to it.
#' @returns A `sharpbounds_effect`.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' dose_slope(per = 10)
#' dose_interaction("age")
#' dose_shift(times = 0.9)
#' dose_cap(high = 7)
#' @export
dose_slope <- function(per = 1) {
  new_effect("slope", per = per)
}

#' @rdname dose_slope
#' @export
dose_interaction <- function(covariate) {
  code <- substitute(covariate)
  given <- if (!missing(covariate)) tryCatch(covariate, error = function(error) code)
  if (inherits(given, "formula")) {
    given <- code_text(one_sided(given, "covariate"))
  } else if (!is.null(given) && is.language(code) && !is.character(given)) {
    given <- code_text(code)
  }
  new_effect("interaction", covariate = given)
}

#' @rdname dose_slope
#' @export
dose_shift <- function(by = 0, times = 1) {
  new_effect("shift", by = by, times = times)
}

#' @rdname dose_slope
#' @export
dose_cap <- function(high = NULL, low = NULL) {
  new_effect("cap", high = high, low = low)
}

new_effect <- function(kind, ...) {
  effect <- c(list(.effect = kind), write_options(...))
  structure(effect, name = ask("effect_name", effect = effect), class = "sharpbounds_effect")
}

#' @export
print.sharpbounds_effect <- function(x, ...) {
  caution_of_dots(..., unused = print_options)
  writeLines(paste0("<", printable(attr(x, "name")), ">"))
  invisible(x)
}

#' Bound a slope, or the effect of a policy
#'
#' @inheritParams dose_contrast
#' @param effect From [dose_slope()], [dose_interaction()], [dose_shift()] or [dose_cap()].
#' @param scale `"difference"` or `"ratio"`. The slope's ratio is for an outcome that is never
#'   negative. A policy's is the mean outcome under it over the observed mean, and `"attributable"`
#'   is 1 less that: the share of cases that it prevents.
#' @returns A row per Gamma, with the columns of [as.data.frame.sharpbounds_fit()] less `dose`. A
#'   policy adds `share_moved`, the weighted share of rows whose dose it changes. `p_value` is the
#'   least `alpha` at which the row's interval excludes 0, or 1 for a ratio. To tabulate or quote
#'   it, see [sharpbounds_findings].
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' dose_effect(fit)
#' dose_effect(fit, dose_cap(high = 0), gamma = c(1, 1.5))
#' @export
dose_effect <- function(fit, effect = dose_slope(), ..., gamma = NULL, alpha = NULL,
                        scale = "difference", by = NULL, breaks = NULL, versus = NULL) {
  refuse_dots(...)
  table <- query(
    fit, "effect",
    effect = effect, gamma = gamma, alpha = alpha, scale = scale,
    by = covariate_name(substitute(by), by, fit), breaks = breaks, versus = versus
  )
  what <- if (is.null(effect)) "slope" else sub("^the ", "", attr(effect, "name"))
  if (identical(scale, "ratio")) {
    what <- sub("^slope", "ratio", sub("^slope$", "slope per unit", what))
  }
  new_findings(table, fit, what, alpha, scale, versus)
}

#' Compare fits in the table of a paper
#'
#' A journal's regression table, with a column per fit. It has the estimate over its standard error,
#' least squares' or Poisson's likewise, the bounds, the critical Gamma, the robustness value or the
#' E-value, and the design.
#'
#' @param fits A list of fits, whose names head the columns. Without names, they are numbered.
#' @param ... Must be empty: options go by their full names.
#' @param effect,contrast,scale What to tabulate, as in [summary.sharpbounds_fit()]. By default, the
#'   slope.
#' @param gamma,alpha By default, the values given at the first fit. Gamma = 1 shows no bounds.
#' @param stars Mark p-values below 0.1, 0.05 and 0.01.
#' @param digits As in [summary.sharpbounds_fit()].
#' @returns A table to print, or to export with [format.sharpbounds_summary()].
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' full <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' table <- compare_fits(list(Basic = update(full, . ~ . | x0), Full = full), gamma = 1.5)
#' table
#' writeLines(format(table, "latex"), tempfile(fileext = ".tex"))
#' @export
compare_fits <- function(fits, ..., effect = NULL, contrast = NULL, gamma = NULL, alpha = NULL,
                         digits = NULL, scale = NULL, stars = FALSE) {
  refuse_dots(...)
  if (!is.list(fits) || is.object(fits)) {
    refuse("`fits` must give each fit a name of its own, as in list(Basic = basic, Full = full).")
  }
  names <- if (is.null(names(fits))) character(length(fits)) else as_utf8(names(fits))
  names[!nzchar(names)] <- sprintf("(%d)", which(!nzchar(names)))
  options <- write_options(
    effect = effect, contrast = contrast, gamma = gamma, alpha = alpha, digits = digits,
    scale = scale, stars = stars
  )
  new_summary(
    ask("compare", names = as.list(names), fits = lapply(unname(fits), opened), options = options)
  )
}
