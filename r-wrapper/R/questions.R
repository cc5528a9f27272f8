#' Bound the effect of one dose against another
#'
#' @param fit A fit from [apo_bounds()] or [load_fit()].
#' @param dose One or more doses.
#' @param reference The dose to compare them with.
#' @param by A covariate, as a name, a string or a one-sided formula. The effect is then within
#'   each of its levels, named in a column `group`.
#' @eval python_help("effect", "breaks versus")
#' @eval python_help("contrast", "scale returns")
#' @seealso [sharpbounds_findings], to tabulate or quote it.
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
#' @eval python_help("critical_gamma", "effect contrast threshold scale uniform group breaks test")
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
  found <- query(fit, "critical_gamma", own_options(...))
  found["doses"] <- list(unlist(found$doses))
  structure(found, class = "sharpbounds_critical")
}

#' How strong a confounder each measured covariate is
#'
#' @param groups Names of covariates to benchmark one by one, or a list of vectors of names that
#'   leave together, as in `list(income = c("wage", "wealth"))`. By default, each covariate alone.
#' @eval python_help("benchmark", "description effect times returns")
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
#' @eval python_help("diagnostics", "returns")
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
  stats::setNames(as.list(groups), names)
}
