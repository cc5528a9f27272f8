#' Bound the effect of one dose against another
#'
#' @param fit A fit from [apo_bounds()] or [load_fit()].
#' @param dose One or more doses.
#' @param reference The dose to compare them with.
#' @param scale `"difference"`, or `"ratio"`, which needs positive lower bounds.
#' @param by A covariate, as a name, a string or a one-sided formula. The effect is then within
#'   each of its levels, named in a column `group`.
#' @param breaks Cut points for a numeric covariate in `by` or `group`, whose bands are then its
#'   levels. `c(40, 60)` gives "under 40", "40 to under 60" and "60 or more".
#' @param versus A level of `by`. Each other level is then less this one, or over it. A band goes by
#'   its label, or by any value in it.
#' @returns A data frame with the columns of [as.data.frame.sharpbounds_fit()], `reference`, and
#'   `p_value` as in [dose_effect()]. To tabulate or quote it, see [sharpbounds_findings].
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' dose_contrast(fit, 0.5, -0.5, gamma = c(1, 1.5))
#' @export
dose_contrast <- function(fit, dose, reference, ..., gamma = NULL, alpha = NULL,
                          scale = "difference", by = NULL, breaks = NULL, versus = NULL,
                          uniform = FALSE) {
  query_findings(fit, "contrast", own_options(...))
}

#' The confounding at which a finding falls
#'
#' The smallest Gamma at which a null hypothesis fits: by default, a flat line through the
#' supported doses. It is 1 if the null fits without confounding, and `Inf` if it does not at
#' Gamma = 1,000.
#'
#' @param effect As in [dose_effect()]. The null is then that it is 0, or a ratio 1.
#' @param contrast `c(dose, reference)`, likewise.
#' @param scale As in [dose_effect()] and [dose_contrast()].
#' @param threshold The height of the flat line, or the effect's value under the null.
#' @param uniform Whether `ci` holds for all the doses at once.
#' @param group A covariate and one of its levels, such as `c("sex", "Female")`, to ask within.
#' @param test Of a flat curve. `"pairs"` compares every two doses, and is the calibrated method's
#'   default. `"band"` fits a line within the band, and serves a `threshold` and the other methods.
#' @returns A list. At `ci` the null fits within the intervals, and this is the one to report. At
#'   `point` it fits within the estimated bounds. `null` is the hypothesis in words, `alpha` the
#'   intervals' error rate, `doses` the range that a test by pairs used, `span` that in words,
#'   `assumptions` what the bounds assume besides Gamma, and `sentence` what is printed.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' critical_gamma(fit)
#' critical_gamma(fit, effect = dose_slope())$ci
#' @export
critical_gamma <- function(fit, ..., effect = NULL, contrast = NULL, threshold = NULL,
                           scale = "difference", doses = NULL, alpha = NULL, uniform = TRUE,
                           group = NULL, breaks = NULL, test = NULL) {
  found <- ask("verdict", fit = opened(fit), member = "critical_gamma", options = own_options(...))
  found["doses"] <- list(unlist(found$doses))
  structure(found, class = "sharpbounds_critical")
}

#' How strong a confounder each measured covariate is
#'
#' A benchmark gives Gamma a scale. It does not show that a finding is robust.
#'
#' @param groups Names of covariates to benchmark one by one, or a list of vectors of names that
#'   leave together, as in `list(income = c("wage", "wealth"))`. By default, each covariate alone.
#' @param effect,contrast,scale The finding to benchmark, as in [critical_gamma()].
#' @param times The hidden confounder is so many times as strong as the covariate.
#' @returns A row per covariate or group, named after it. The row `(noise)` is what a column of pure
#'   noise gets.
#' * `median`, `q95`, `max`: over rows, the factor by which it moves the dose's density.
#' * `without`: for an effect or a contrast, its estimate without the covariate.
#' * `equivalent_gamma`: the least Gamma that allows as much bias as a hidden confounder like it
#'   would cause. Only this can be set against a critical Gamma. It is infinite, with a warning, if
#'   there can be no such confounder.
#' * `equivalent_gamma_high`: its upper confidence limit. Where there are these two columns, only
#'   they are printed.
#' * `r2_dose`, `r2_outcome`, `adjusted`: for the slope, that confounder's two partial R-squared,
#'   and the slope that it leaves at worst.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' benchmark_covariates(fit, list("x0", pair = c("x1", "x2")), effect = dose_slope())
#' @export
benchmark_covariates <- function(fit, groups = NULL, ..., effect = NULL, contrast = NULL,
                                 scale = "difference", times = 1) {
  table <- query(fit, "benchmark", own_options(...))
  rownames(table) <- table$covariate
  table$covariate <- NULL
  structure(table, class = c("sharpbounds_benchmarks", "data.frame"))
}

# Only what can be set against Gamma, unless the user has picked columns.
#' @export
print.sharpbounds_benchmarks <- function(x, ...) {
  is_whole <- all(c("median", "q95", "max", "without", "equivalent_gamma") %in% names(x))
  others <- c("median", "q95", "max", "without", "r2_dose", "r2_outcome", "adjusted")
  print_without(plain_table(x), if (is_whole) others, ...)
  if (identical(names(x), c("median", "q95", "max"))) {
    writeLines(strwrap(printable(paste(
      "These are not on the scale of a critical \u0393. For figures that are, give `effect` or",
      "`contrast`."
    ))))
  }
  invisible(x)
}

#' Bounds within each level of a covariate
#'
#' @param by A covariate, as a name, a string or a one-sided formula.
#' @returns The table of [as.data.frame.sharpbounds_fit()] for each level, named in a column
#'   `group`.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' subgroup_bounds(fit, "x0", breaks = 0, gamma = 2, doses = 0)
#' @export
subgroup_bounds <- function(fit, by, ..., breaks = NULL, gamma = NULL, doses = NULL, alpha = NULL) {
  query(fit, "subgroups", own_options(...))
}

#' How well the data support each dose
#'
#' @returns A row per `dose`, with these columns.
#' * `n_effective`: how many equally weighted rows would be as precise.
#' * `supported`, and if not, the `reason`.
#' * `unreached_share`: the share of the answer that rests on the outcome model alone.
#' * `unreached_ratio`: that share times the residuals' sd, in standard errors.
#' * `degrees_of_freedom`: of the analytic interval.
#' * `step_chance`: the weight of the evidence that the curve jumps near the dose.
#' * `bandwidth`: in the dose's units, and 0 at a point mass.
#' * `negative_weight`: the sum of the negative row weights, a sign of extrapolation.
#' * `imbalance_before`, `imbalance_after`: the largest gap in a covariate's mean between rows near
#'   the dose and the whole sample, in sds, before and after weighting.
#' * `quantile_error`: the largest error in the share of rows near the dose that fall below the
#'   outcome model's 10, 25, 50, 75 and 90% quantiles, out of fold.
#' * `se_sampling`, `se_bias`, `se_support`: the parts of the standard error at Gamma = 1.
#' * `adjustment`: how far keeping the bounds ordered and within the outcome's range moved one, in
#'   standard errors.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' dose_diagnostics(fit, doses = c(0, 0.5))
#' @export
dose_diagnostics <- function(fit, ..., doses = NULL) {
  query(fit, "diagnostics", own_options(...))
}

# Calls a method of Python's Results.
query <- function(fit, member, options) {
  ask("query", fit = opened(fit), member = member, options = options)
}

# The arguments of the function that calls this, written for the core, which has the same names for
# them. The first, which is the fit, is left out. Anything in the dots is refused.
own_options <- function(..., .except = NULL) {
  frame <- parent.frame()
  caller <- sys.function(sys.parent())
  refuse_dots(..., .caller = caller)
  arguments <- names(formals(caller))
  write_one <- function(name) {
    value <- switch(name,
      by = covariate_name(substitute(by, frame), get("by", frame), get(arguments[1], frame)),
      groups = named_groups(frame$groups),
      path = file_name(get("path", frame)),
      get(name, frame)
    )
    write_argument(value, name)
  }
  Map(write_one, setdiff(arguments[-1], c("...", .except)))
}

# `by` as a string, from a string, a bare name or a one-sided formula. `code` is what was typed.
covariate_name <- function(code, given, fit) {
  if (is.name(code)) {
    value <- tryCatch(given, error = identity)
    covariates <- unlist(lapply(ask("covariates", fit = opened(fit)), `[[`, "sources"))
    holds_a_name <- is.null(value) || is_string(value) || inherits(value, "formula")
    if (code_text(code) %in% covariates || !holds_a_name) {
      refuse_two_meanings("by", code, value)
      return(code_text(code))
    }
  }
  if (inherits(given, "formula")) code_text(one_sided(given, "by")) else given
}

# Python has dicts and lists, but nothing that is named in part.
named_groups <- function(groups) {
  if (is.null(names(groups))) {
    return(groups)
  }
  names <- ifelse(nzchar(names(groups)), names(groups), vapply(groups, paste, "", collapse = " + "))
  if (anyDuplicated(names)) {
    refuse("Two of `groups` are named '", names[anyDuplicated(names)], "'. Rename one.")
  }
  stats::setNames(as.list(groups), as_utf8(names))
}
