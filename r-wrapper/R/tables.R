#' The bounds and their intervals as a table
#'
#' @param x,object A fit from [apo_bounds()] or [load_fit()].
#' @param row.names,optional As in [as.data.frame()].
#' @param ... Must be empty: options go by their full names.
#' @param gamma,doses,alpha As in [apo_bounds()]. By default, the values given at the fit.
#' @param uniform Make the intervals a band that holds at all the doses at once.
#' @param parm Rows to keep, by name or position.
#' @param level The confidence level, as an alternative to `alpha`.
#' @returns `as.data.frame()` gives a row per Gamma and dose, Gamma outermost: `dose`, `gamma`,
#'   `estimate` (the value at Gamma = 1), the bounds `lower` and `upper`, `se_lower`, `se_upper`,
#'   the interval `ci_lower` to `ci_upper` for the whole range between the bounds, and whether the
#'   dose is `supported`. `confint()` gives `ci_lower` and `ci_upper` as a matrix with named rows.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' as.data.frame(fit, gamma = c(1, 2), doses = c(0, 0.5))
#' confint(fit, level = 0.9, gamma = 2, doses = c(0, 0.5))
#' @export
as.data.frame.sharpbounds_fit <- function(x,
                                          row.names = NULL, # nolint: object_name_linter.
                                          optional = FALSE, ..., gamma = NULL, doses = NULL,
                                          alpha = NULL, uniform = FALSE) {
  # data.frame() passes this one to every method.
  if (!identical(names(list(...)), "stringsAsFactors")) {
    refuse_dots(...)
  }
  if (is.numeric(row.names)) {
    refuse("Too many arguments are given by position. Name the options, as in `gamma = 2`.")
  }
  table <- query(x, "summary_frame", gamma = gamma, doses = doses, alpha = alpha, uniform = uniform)
  as.data.frame(table, row.names = row.names)
}

#' @rdname as.data.frame.sharpbounds_fit
#' @importFrom stats confint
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
  for (digits in 4:15) {
    text <- trimws(formatC(values, digits = digits, format = "fg"))
    if (length(unique(text)) == length(unique(values))) break
  }
  text
}
