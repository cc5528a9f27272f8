#' The estimates, their covariance and the rows used
#'
#' @param object,formula A fit from [apo_bounds()] or [load_fit()].
#' @param ... Must be empty: options go by their full names.
#' @param doses By default, those given at the fit.
#' @param complete Has no effect, since no estimate is ever aliased.
#' @returns `coef()` gives the curve with no unmeasured confounding, named like the rows of
#'   [confint()][as.data.frame.sharpbounds_fit()]. `vcov()` gives its covariance, whose diagonal
#'   includes the allowances for bias.
#'
#'   `model.frame()` gives the rows used, in the data's order and with its row names: the outcome,
#'   the dose, the covariates, and any `(weights)`. Imputed tables are stacked, and numbered in a
#'   column `(imputation)`. After [load_fit()], the row names are positions. `weights()` gives the
#'   weights of those rows, or `NULL` if there are none.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' coef(fit, doses = c(0, 0.5))
#' vcov(fit, doses = c(0, 0.5))
#' summary(model.frame(fit))
#' weights(fit)
#' @importFrom stats coef
#' @export
coef.sharpbounds_fit <- function(object, ..., doses = NULL, complete = TRUE) {
  refuse_dots(...)
  table <- as.data.frame(object, gamma = 1, doses = doses)
  stats::setNames(table$estimate, term_names(table))
}

#' @rdname coef.sharpbounds_fit
#' @importFrom stats vcov
#' @export
vcov.sharpbounds_fit <- function(object, ..., doses = NULL, complete = TRUE) {
  refuse_dots(...)
  rows <- ask("covariance", fit = opened(object), options = write_options(doses = doses))
  names <- names(suppressWarnings(coef(object, doses = doses), "sharpbounds_warning"))
  matrix(unlist(rows), length(rows), dimnames = list(names, names))
}

#' @rdname coef.sharpbounds_fit
#' @importFrom stats model.frame
#' @export
model.frame.sharpbounds_fit <- function(formula, ...) {
  refuse_dots(...)
  table <- ask("model_frame", fit = opened(formula))
  rows <- as.integer(table[[1]]) + 1L
  rows <- if (is.null(formula$row_names)) rows else formula$row_names[rows]
  table <- table[-1]
  rownames(table) <- if (anyDuplicated(rows)) make.unique(as.character(rows)) else rows
  table
}

#' @rdname coef.sharpbounds_fit
#' @importFrom stats weights
#' @export
weights.sharpbounds_fit <- function(object, ...) {
  refuse_dots(...)
  if (!is.null(object$labels$weights)) model.frame(object)[["(weights)"]][seq_len(nobs(object))]
}
