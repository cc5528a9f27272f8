#' The bounds, their intervals and the estimates' covariance
#'
#' @param x A fit from [apo_bounds()] or [load_fit()].
#' @param object A fit from [apo_bounds()] or [load_fit()].
#' @param ... Must be empty: options go by their full names.
#' @param gamma The values of Gamma. By default, those given at the fit.
#' @param doses The doses. By default, those given at the fit.
#' @param alpha Intervals have the level `1 - alpha`. By default, the value given at the fit.
#' @param uniform Make the intervals a band that holds at all the doses at once.
#' @param row.names,optional As in [as.data.frame()].
#' @param parm Rows to keep, by name or position.
#' @param level The confidence level, as an alternative to `alpha`.
#' @param complete Has no effect, since no estimate is ever aliased.
#' @eval python_help("summary_frame", "returns")
#' @returns Those are the columns of `as.data.frame()`, with a row per Gamma and dose, Gamma
#'   outermost. `confint()` gives `ci_lower` and `ci_upper` as a matrix with named rows.
#'   `coef()` gives the curve with no unmeasured confounding, named likewise. `vcov()` gives its
#'   covariance, whose diagonal includes the allowances for bias.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' as.data.frame(fit, gamma = c(1, 2), doses = c(0, 0.5))
#' confint(fit, level = 0.9, gamma = 2, doses = c(0, 0.5))
#' coef(fit, doses = c(0, 0.5))
#' vcov(fit, doses = c(0, 0.5))
#' @export
as.data.frame.sharpbounds_fit <- function(x, row.names = NULL, optional = FALSE, ..., gamma = NULL,
                                          doses = NULL, alpha = NULL, uniform = FALSE) {
  refuse_dots(..., .allowed = "stringsAsFactors") # which data.frame() passes to every method
  if (is.numeric(row.names)) {
    refuse("Too many arguments are given by position. Name the options, as in `gamma = 2`.")
  }
  table <- query(x, "summary_frame", own_options(.except = c("row.names", "optional")))
  as.data.frame(table, row.names = row.names)
}

#' @rdname as.data.frame.sharpbounds_fit
#' @export
confint.sharpbounds_fit <- function(object, parm = NULL, level = NULL, ..., gamma = NULL,
                                    doses = NULL, alpha = NULL, uniform = FALSE) {
  refuse_dots(...)
  alpha <- alpha_from(level, alpha, "level")
  table <- as.data.frame(object, gamma = gamma, doses = doses, alpha = alpha, uniform = uniform)
  limits <- as.matrix(table[c("ci_lower", "ci_upper")])
  rownames(limits) <- term_names(table)
  if (is.null(parm)) {
    return(limits)
  }
  if (!all(parm %in% if (is.character(parm)) rownames(limits) else seq_len(nrow(limits)))) {
    refuse("`parm` must hold names or positions of rows. For other rows, give `gamma` or `doses`.")
  }
  limits[parm, , drop = FALSE]
}

alpha_from <- function(level, alpha, name) {
  if (is.null(level)) {
    return(alpha)
  }
  if (!is.null(alpha)) {
    refuse("Give `", name, "` or `alpha`, not both.")
  }
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level >= 0.5 && level < 1)) {
    refuse("`", name, "` must be at least 0.5 and below 1, such as 0.95; got ", deparse1(level))
  }
  signif(1 - level, 12)
}

#' @rdname as.data.frame.sharpbounds_fit
#' @export
coef.sharpbounds_fit <- function(object, ..., doses = NULL, complete = TRUE) {
  refuse_dots(...)
  table <- as.data.frame(object, gamma = 1, doses = doses)
  stats::setNames(table$estimate, term_names(table))
}

#' @rdname as.data.frame.sharpbounds_fit
#' @export
vcov.sharpbounds_fit <- function(object, ..., doses = NULL, complete = TRUE) {
  rows <- ask("covariance", fit = opened(object), options = own_options(..., .except = "complete"))
  names <- names(suppressWarnings(coef(object, doses = doses), "sharpbounds_warning"))
  matrix(unlist(rows), length(rows), dimnames = list(names, names))
}

#' Tidy a fit, for broom and modelsummary
#'
#' `estimate` is the value at Gamma = 1 in every row, so `std.error` is given only there. To show
#' what confounding does, tabulate the interval: `modelsummary(fit, statistic = "conf.int")`.
#'
#' @param conf.level The confidence level, as an alternative to `alpha`.
#' @param exponentiate Must be `FALSE`: the estimates are means and risks, not their logs.
#' @param ... Packages that make tables may pass arguments of their own. Any other draws a warning.
#' @returns `tidy()` gives the table of [as.data.frame.sharpbounds_fit()] with a unique `term` per
#'   row, `std.error`, and the interval as `conf.low` and `conf.high`. `glance()` gives one row of
#'   facts about the fit. If the outcome has labels, both name the `event`.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core() && requireNamespace("broom", quietly = TRUE)
#' broom::tidy(fit, gamma = c(1, 2), doses = 0)
#' broom::glance(fit)
#' @exportS3Method generics::tidy
tidy.sharpbounds_fit <- function(x, ..., conf.level = NULL, gamma = NULL, doses = NULL,
                                 alpha = NULL, uniform = FALSE, exponentiate = FALSE) {
  # mice would pool the estimate at Gamma = 1 alone, with degrees of freedom of its own guessing.
  is_pooling <- startsWith(vapply(sys.calls(), head_name, ""), "pool")
  if ("mice" %in% calling_packages()[which(is_pooling)]) {
    refuse(
      "mice::pool() can't pool bounds. Give the mids, or the list of completed tables, to ",
      "apo_bounds() as `data`: that fit is pooled by Rubin's rules."
    )
  }
  refuse_exponentiating(exponentiate)
  caution_of_dots(..., .unused = "conf.int")
  alpha <- alpha_from(conf.level, alpha, "conf.level")
  table <- as.data.frame(x, gamma = gamma, doses = doses, alpha = alpha, uniform = uniform)
  tidy_table(table, term_names(table), named_event(x))
}

#' @rdname tidy.sharpbounds_fit
#' @exportS3Method generics::glance
glance.sharpbounds_fit <- function(x, ...) {
  caution_of_dots(...)
  facts <- data.frame(
    nobs = x$nobs,
    n_clusters = if (is.null(x$n_clusters)) NA_integer_ else x$n_clusters,
    x$settings[c("method", "inference", "outcome_learner", "dose_learner")]
  )
  facts$event <- named_event(x)
  facts
}

# The label that counts as the event, unless it is 1 or TRUE, which go without saying.
named_event <- function(fit) {
  if (!isTRUE(fit$labels$event %in% c("1", "True"))) fit$labels$event
}

tidy_table <- function(table, terms, event) {
  table$event <- rep(event, nrow(table))
  first <- seq_len(match("estimate", names(table)))
  data.frame(
    term = terms,
    table[first],
    std.error = ifelse(is_unconfounded(table), table$se_lower, NA_real_),
    conf.low = table$ci_lower,
    conf.high = table$ci_upper,
    table[setdiff(names(table)[-first], c("ci_lower", "ci_upper"))]
  )
}

refuse_exponentiating <- function(exponentiate) {
  if (!isFALSE(exponentiate)) {
    refuse(
      "The estimates are not on a log scale, so `exponentiate` would mislead. For a ratio, give ",
      "scale = \"ratio\" to dose_contrast() or dose_effect(). In modelsummary(), give ",
      "`exponentiate` a value for each model."
    )
  }
}

# A unique name for each row, with as few digits as tell the values apart.
term_names <- function(table, what = paste("dose =", told_apart(table$dose))) {
  make.unique(paste0(what, ", ", strengths(table)), sep = " #")
}

# Each row's confounding: a Gamma, or two partial R-squared.
strengths <- function(table, gamma = "gamma") {
  if (is.null(table$r2_dose)) {
    return(paste(gamma, "=", told_apart(table$gamma)))
  }
  paste0("r2_dose = ", told_apart(table$r2_dose), ", r2_outcome = ", told_apart(table$r2_outcome))
}

is_unconfounded <- function(table) {
  if (is.null(table$r2_dose)) table$gamma == 1 else table$r2_dose * table$r2_outcome == 0
}

told_apart <- function(values) {
  if (!is.numeric(values)) {
    return(as.character(values))
  }
  for (digits in 4:15) {
    text <- trimws(formatC(values, digits = digits, format = "fg"))
    if (length(unique(text)) == length(unique(values))) break
  }
  text
}
