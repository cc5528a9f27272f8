#' Effects that sum up the dose in one number
#'
#' Each describes an effect, for [dose_effect()] and for the argument `effect` of other functions.
#'
#' * `dose_slope()` is the average change in the outcome per unit of the dose: the coefficient of
#'   the partially linear model. Like a regression's, where the curve bends it is that of the
#'   sample's own doses (Abadie, Imbens and Zheng 2014), so take the log of a skewed dose. A curve
#'   that rises and then falls can have a slope of 0. With `scale = "ratio"` it is the factor by
#'   which `per` more units multiply the mean, as in Poisson regression.
#' * `dose_difference()` is the average effect of each level of a treatment in categories, against
#'   a reference level. It is such a fit's default effect, with a row and a `dose` for each level.
#'   Where one finding is wanted, as for a critical Gamma, that is the last level's.
#' * `dose_interaction()` is the change in the slope per unit of a numeric covariate. If the slope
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
#' @param among The rows that it is averaged over: `"all"` or, with two levels, `"treated"` or
#'   `"untreated"`. The untreated are those at the reference.
#' @param reference A level's label. By default it is the first.
#' @param covariate A covariate, or a term of the formula such as `log(income)`, quoted or not.
#' @param by What is added, in the dose's units.
#' @param times What the dose is first multiplied by. It must be above 0.
#' @param high Doses above it move down to it.
#' @param low Doses below it move up to it.
#' @returns A `sharpbounds_effect`.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' dose_slope(per = 10)
#' dose_difference(among = "treated")
#' dose_interaction("age")
#' dose_shift(times = 0.9)
#' dose_cap(high = 7)
#' @export
dose_slope <- function(per = 1) {
  new_effect("slope", per = per)
}

#' @rdname dose_slope
#' @export
dose_difference <- function(among = "all", reference = NULL) {
  new_effect("difference", among = among, reference = reference)
}

#' @rdname dose_slope
#' @export
dose_interaction <- function(covariate) {
  code <- substitute(covariate)
  given <- if (!missing(covariate)) tryCatch(covariate, error = identity)
  if (inherits(given, "formula")) {
    given <- code_text(one_sided(given, "covariate"))
  } else if (!is.null(given) && is.language(code) && !is.character(given)) {
    given <- code_text(code) # a bare name or term, which need not exist outside the data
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
  effect <- c(list(.effect = kind), write_options(list(...)))
  structure(effect, name = ask("effect_name", effect = effect), class = "sharpbounds_effect")
}

#' @export
print.sharpbounds_effect <- function(x, ...) {
  caution_of_dots(..., .unused = print_options)
  writeLines(paste0("<", printable(attr(x, "name")), ">"))
  invisible(x)
}

#' Bound a slope, a difference between levels, or the effect of a policy
#'
#' @param effect From [dose_slope()] or another function on its page. By default it is the slope,
#'   or for a treatment in categories without `absorb`, the difference.
#' @param scale `"difference"` or `"ratio"`. The slope's ratio is for an outcome that is never
#'   negative. A policy's is the mean outcome under it over the observed mean, and `"attributable"`
#'   is 1 less that: the share of cases that it prevents.
#' @returns A row per Gamma, with the columns of [as.data.frame.sharpbounds_fit()] less `dose`. A
#'   table at Gamma = 1 alone prints each figure once, with `se_lower` as the standard error. A
#'   policy adds `share_moved`, the weighted share of rows whose dose it changes. `p_value` is the
#'   least `alpha` at which the row's interval excludes 0, or 1 for a ratio. To tabulate or quote
#'   it, see [sharpbounds_findings].
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' dose_effect(fit)
#' dose_effect(fit, dose_cap(high = 0), gamma = c(1, 1.5))
#' @export
dose_effect <- function(fit, effect = NULL, ..., gamma = NULL, alpha = NULL,
                        scale = "difference", by = NULL, breaks = NULL, versus = NULL) {
  options <- own_options(...)
  what <- effect_term(fit, effect)
  if (identical(scale, "ratio")) {
    what <- if (what == "slope") "ratio per unit" else sub("^slope", "ratio", what)
  }
  query_findings(fit, "effect", options, what)
}

effect_term <- function(fit, effect) {
  has_difference <- length(fit$labels$levels) > 0 && !nzchar(fit$design$Absorbed)
  sub("^the ", "", attr(effect, "name") %||% if (has_difference) "average effect" else "slope")
}

#' Limit the confounder's link to the outcome
#'
#' Gamma alone lets the confounder decide the whole outcome. This gives the same fit with a limit on
#' that. Every question about Gamma then uses the limit and states it, and it is saved. Nothing is
#' trained. [dose_r2_bounds()] and contour plots ignore it.
#'
#' @param r2_outcome The most that the confounder explains of the outcome's residual variance, at
#'   every dose and for every kind of row. A benchmark's share is an average, and may understate
#'   that. `NULL` lifts the limit.
#' @returns A fit.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' critical_gamma(assuming(fit, r2_outcome = 0.1), effect = dose_slope())
#' @export
assuming <- function(fit, ..., r2_outcome) {
  derived_fit(fit, "assuming", own_options(...))
}

#' Read a cohort at another horizon
#'
#' The same fit, at another of the values that `horizon` had. Nothing is trained. The curve and its
#' bounds never fall as the horizon grows, and `plot(fit, "over_time")` shows them.
#'
#' @inheritParams assuming
#' @param horizon One of the fit's horizons.
#' @returns A fit.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' people <- transform(draw_sample(paper_design(), 400), years = exp(y / 4))
#' \donttest{
#' cohort <- apo_bounds(Surv(years, years < 3) ~ t | x0, people, horizon = c(0.7, 1))
#' dose_effect(at_horizon(cohort, 0.7))
#' }
#' @export
at_horizon <- function(fit, horizon, ...) {
  derived <- derived_fit(fit, "at_horizon", own_options(...))
  derived$read_at <- horizon # for update()
  derived
}

# The fit that a method of the core gives, with what R alone knows of the old one.
derived_fit <- function(fit, member, options) {
  derived <- new_fit(ask("derive", fit = opened(fit), member = member, options = options), fit$call)
  derived$titles <- fit$titles
  derived$read_at <- fit$read_at
  derived$row_names <- fit$row_names
  session$live[[derived$key]] <- session$live[[fit$key]]
  session$arguments[[find_fit(derived)$stamp]] <- session$arguments[[find_fit(fit)$stamp]]
  derived
}

#' An effect under two partial R-squared, and its robustness value
#'
#' As in Cinelli and Hazlett (2020) and the package sensemakr, but without assuming that the
#' covariates act linearly. With absorbed effects, the shares are of the variance within them.
#'
#' @inheritParams critical_gamma
#' @param r2_dose The share of the dose's variance, given the covariates, that the confounder
#'   explains.
#' @param r2_outcome Likewise of the outcome's, given the dose too. Several values go in pairs.
#' @param effect A slope, or a difference of two levels; by default, as in [dose_effect()]. For a
#'   difference, `r2_dose` is the confounder's share of the weights' mean square.
#' @param threshold The value that the confounder is to explain.
#' @returns `dose_r2_bounds()` gives a row per pair, with the columns of [dose_effect()], and those
#'   two in place of `gamma`. `dose_robustness_value()` gives the least partial R-squared, with both
#'   dose and outcome, that takes the effect to the threshold. It is a list that prints as a
#'   sentence, with `point` for the estimate and `ci`, the one to report, for its interval.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' dose_r2_bounds(fit, r2_dose = c(0.05, 0.2), r2_outcome = 0.1)
#' dose_robustness_value(fit)
#' @export
dose_r2_bounds <- function(fit, r2_dose, r2_outcome, ..., effect = NULL, alpha = NULL, by = NULL,
                           breaks = NULL) {
  query_findings(fit, "r2_bounds", own_options(...), effect_term(fit, effect))
}

#' @rdname dose_r2_bounds
#' @export
dose_robustness_value <- function(fit, ..., effect = NULL, threshold = 0, alpha = NULL,
                                  group = NULL, breaks = NULL) {
  query_robustness(fit, "robustness_value", own_options(...))
}

#' The E-value of a ratio of risks or rates
#'
#' The least risk ratio, with both the dose and the outcome, that a confounder needs in order to
#' explain the finding (VanderWeele and Ding 2017). It grows with the change in dose, so report the
#' two together.
#'
#' @inheritParams dose_r2_bounds
#' @param effect,contrast The finding, as in [critical_gamma()]. By default, the fit's own.
#' @returns A list that prints as a sentence. `point` is for the ratio, and `ci` for the limit of
#'   its interval that is nearer 1. That is 1 if the interval holds 1.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' dose_e_value(update(fit, I(y > 0) ~ .), contrast = c(0.5, -0.5))
#' @export
dose_e_value <- function(fit, ..., effect = NULL, contrast = NULL, alpha = NULL) {
  query_robustness(fit, "e_value", own_options(...))
}

# It prints, formats and tidies as a critical Gamma does.
query_robustness <- function(fit, member, options) {
  found <- ask("verdict", fit = opened(fit), member = member, options = options)
  structure(found, class = c("sharpbounds_robustness", "sharpbounds_critical"))
}
