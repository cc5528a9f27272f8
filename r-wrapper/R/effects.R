#' Effects that sum up the dose in one number
#'
#' Each describes an effect, for [dose_effect()] and for the argument `effect` of other functions.
#'
#' @eval python_help("Slope", "section per")
#' @eval python_help("Difference", "section among reference")
#' @eval python_help("Interaction", "section")
#' @eval python_help("Shift", "section by times")
#' @eval python_help("Cap", "section high low")
#' @param covariate A covariate, or a term of the formula such as `log(income)`, quoted or not.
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
#' @eval python_help("effect", "effect scale returns")
#' @seealso [sharpbounds_findings], to tabulate or quote it.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' dose_effect(fit)
#' dose_effect(fit, dose_cap(high = 0), gamma = c(1, 1.5))
#' @export
dose_effect <- function(fit, effect = NULL, ..., gamma = NULL, alpha = NULL,
                        scale = "difference", by = NULL, breaks = NULL, versus = NULL) {
  query_findings(fit, "effect", own_options(...))
}

#' Limit the confounder's link to the outcome
#'
#' @eval python_help("assuming", "description r2_outcome")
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
#' @eval python_help("at_horizon", "description")
#' @inheritParams assuming
#' @param horizon One of the fit's horizons.
#' @returns A fit. To see every horizon, use `plot(fit, "over_time")`.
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
  derived <- new_fit(query(fit, member, options), fit$call)
  own <- intersect(c("titles", "read_at", "row_names"), names(fit))
  derived[own] <- fit[own]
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
#' @eval python_help("r2_bounds", "r2_dose r2_outcome effect")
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
  query_findings(fit, "r2_bounds", own_options(...))
}

#' @rdname dose_r2_bounds
#' @export
dose_robustness_value <- function(fit, ..., effect = NULL, threshold = 0, alpha = NULL,
                                  group = NULL, breaks = NULL) {
  structure(query(fit, "robustness_value", own_options(...)), class = robustness_classes)
}

#' The E-value of a ratio of risks or rates
#'
#' @eval python_help("e_value", "description effect returns")
#' @inheritParams dose_r2_bounds
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' dose_e_value(update(fit, I(y > 0) ~ .), contrast = c(0.5, -0.5))
#' @export
dose_e_value <- function(fit, ..., effect = NULL, contrast = NULL, alpha = NULL) {
  structure(query(fit, "e_value", own_options(...)), class = robustness_classes)
}

# It prints, formats and tidies as a critical Gamma does.
robustness_classes <- c("sharpbounds_robustness", "sharpbounds_critical")
