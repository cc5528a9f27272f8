#' Limit the confounder's link to the outcome
#'
#' Gamma alone lets the confounder decide the whole outcome. This gives the same fit with a limit on
#' that. Every question about Gamma then uses the limit and states it, and it is saved. Nothing is
#' trained. [dose_r2_bounds()] and contour plots ignore it.
#'
#' @inheritParams dose_contrast
#' @param r2_outcome The most that the confounder explains of the outcome's residual variance, at
#'   every dose and for every kind of row. A benchmark's share is an average, and may understate
#'   that. `NULL` lifts the limit.
#' @returns A fit.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' critical_gamma(assuming(fit, r2_outcome = 0.1), effect = dose_slope())
#' @export
assuming <- function(fit, ..., r2_outcome) {
  refuse_dots(...)
  limited <- new_fit(
    ask("assuming", fit = opened(fit), options = write_options(r2_outcome = r2_outcome)), fit$call
  )
  limited$titles <- fit$titles
  session$arguments[[find_fit(limited)$stamp]] <- session$arguments[[find_fit(fit)$stamp]]
  limited
}

#' The slope under two partial R-squared, and its robustness value
#'
#' As in Cinelli and Hazlett (2020) and the package sensemakr, but without assuming that the
#' covariates act linearly. With absorbed effects, the shares are of the variance within them.
#'
#' @inheritParams dose_contrast
#' @inheritParams critical_gamma
#' @param r2_dose The share of the dose's variance, given the covariates, that the confounder
#'   explains.
#' @param r2_outcome Likewise of the outcome's, given the dose too. Several values go in pairs.
#' @param alpha As in [apo_bounds()]. By default, the value given at the fit.
#' @param threshold The slope that the confounder is to explain.
#' @returns `dose_r2_bounds()` gives a row per pair, with the columns of [dose_effect()], and those
#'   two in place of `gamma`. `dose_robustness_value()` gives the least partial R-squared, with both
#'   dose and outcome, that takes the slope to the threshold. It is a list that prints as a
#'   sentence, with `point` for the estimate and `ci`, the one to report, for its interval.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' dose_r2_bounds(fit, r2_dose = c(0.05, 0.2), r2_outcome = 0.1)
#' dose_robustness_value(fit)
#' @export
dose_r2_bounds <- function(fit, r2_dose, r2_outcome, ..., alpha = NULL, by = NULL, breaks = NULL) {
  refuse_dots(...)
  table <- query(
    fit, "r2_bounds",
    r2_dose = r2_dose, r2_outcome = r2_outcome, alpha = alpha,
    by = covariate_name(substitute(by), by, fit), breaks = breaks
  )
  new_findings(table, fit, "slope", alpha, "difference", NULL)
}

#' @rdname dose_r2_bounds
#' @export
dose_robustness_value <- function(fit, ..., threshold = 0, alpha = NULL, group = NULL,
                                  breaks = NULL) {
  refuse_dots(...)
  robustness(
    fit, "robustness_value", threshold = threshold, alpha = alpha, group = group, breaks = breaks
  )
}

#' The E-value of a ratio of risks or rates
#'
#' The least risk ratio, with both the dose and the outcome, that a confounder needs in order to
#' explain the finding (VanderWeele and Ding 2017). It grows with the change in dose, so report the
#' two together.
#'
#' @inheritParams dose_r2_bounds
#' @param effect,contrast The finding, as in [critical_gamma()]. By default it is the slope.
#' @returns A list that prints as a sentence. `point` is for the ratio, and `ci` for the limit of
#'   its interval that is nearer 1. That is 1 if the interval holds 1.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- transform(draw_sample(paper_design(), 400), y = y > 0)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' dose_e_value(fit, contrast = c(0.5, -0.5))
#' @export
dose_e_value <- function(fit, ..., effect = NULL, contrast = NULL, alpha = NULL) {
  refuse_dots(...)
  robustness(fit, "e_value", effect = effect, contrast = contrast, alpha = alpha)
}

# It prints, formats and tidies as a critical Gamma does.
robustness <- function(fit, member, ...) {
  found <- ask("verdict", fit = opened(fit), member = member, options = write_options(...))
  structure(found, class = c("sharpbounds_robustness", "sharpbounds_critical"))
}
