#' Bounds on the curves of new rows
#'
#' Bounds on each row's own curve, the conditional average potential outcome. They come from the
#' outcome model alone, so they have **no interval and no guarantee**, and need not average to the
#' bounds of [as.data.frame.sharpbounds_fit()].
#'
#' Transforms are computed as at the fit. A saved fit runs only arithmetic, comparisons, common
#' mathematical functions, `factor()`, `cut()`, `scale()`, `poly()`, `ns()`, `bs()` and the like;
#' your own functions work in the session that made the fit. Where a transform can't be computed,
#' or depends on the other rows as `I(x - mean(x))` does, the error asks for its values as a column
#' of `newdata`. Python, given a fit saved in R, computes arithmetic, logarithms, `factor()`,
#' `poly()` and `scale()`, and asks for the rest in that way.
#'
#' @inheritParams dose_contrast
#' @param object A fit from [apo_bounds()] or [load_fit()].
#' @param newdata A data frame with the covariates.
#' @param doses,gamma As in [apo_bounds()]. By default, the values given at the fit.
#' @returns A data frame: `row` (the position in `newdata`, from 1), `dose`, `gamma`, `estimate`,
#'   `lower` and `upper`.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(
#'   y ~ t | poly(x0, 2) + x1, patients,
#'   outcome_learner = "linear", dose_learner = "linear"
#' )
#' predict(fit, data.frame(x0 = c(-1, 1), x1 = 0), doses = 0, gamma = 2)
#' @importFrom stats predict
#' @export
predict.sharpbounds_fit <- function(object, newdata, ..., doses = NULL, gamma = NULL) {
  refuse_dots(...)
  given <- table_columns(if (!missing(newdata)) newdata, "newdata")
  if (nrow(newdata) == 0) {
    refuse("The new data have no rows. Give at least one.")
  }
  columns <- list()
  for (variable in ask("covariates", fit = opened(object))) {
    found <- new_columns(variable, given, session$live[[object$key]][[variable$label]])
    columns[names(found)] <- found
  }
  # The other names are there for the core to suggest, should one be misspelt.
  columns[setdiff(names(given), c(names(columns), ""))] <- list(rep(NA, nrow(newdata)))
  table <- ask(
    "predict",
    fit = opened(object), columns = write_columns(columns), n_rows = nrow(newdata),
    options = write_options(doses = doses, gamma = gamma)
  )
  table$row <- as.integer(table$row) + 1L
  table
}

# The columns from which the core gets one variable: its own values if R has them, else its sources.
new_columns <- function(variable, given, live) {
  read <- function(names) {
    names <- intersect(as.character(names), names(given))
    lapply(stats::setNames(nm = names), function(name) {
      plain_column(column_named(given, name), name)
    })
  }
  if (all(variable$names %in% names(given))) {
    return(read(variable$names))
  }
  if (variable$label %in% names(given)) {
    return(split_matrix(read(variable$label)[[1]], variable))
  }
  compute <- if (!is.null(variable$recipe)) {
    on_any_rows(run_recipe, variable$recipe, label = variable$label)
  } else if (!is.null(live) && live$reproduces(live$compute)) { # the function may have changed
    live$compute
  }
  # A matrix m is known to the core as its columns m[1], m[2] and so on.
  matrices <- sub("\\[[0-9]+\\]$", "", setdiff(variable$sources, names(given)))
  sources <- read(c(variable$sources, matrices))
  if (is.null(compute)) {
    return(Filter(Negate(is.matrix), sources))
  }
  for (name in setdiff(matrices, names(given))) {
    refuse("There is no column '", name, "' in the new data. '", variable$label, "' needs it.")
  }
  for (name in names(sources)) {
    check_source(sources[[name]], name, name %in% variable$numeric_sources)
  }
  split_matrix(compute(sources), variable)
}

check_source <- function(values, name, was_numeric) {
  gaps <- which(!stats::complete.cases(values))
  if (length(gaps) > 0) {
    refuse(
      "'", name, "' is missing in row ", gaps[1], " of the new data. Fill it in, or remove the row."
    )
  }
  # R would compare "10" > 9 as text.
  if (was_numeric && !is.numeric(values) && !is.logical(values)) {
    refuse("'", name, "' was a number at the fit, but is not in the new data. Give numbers.")
  }
}

split_matrix <- function(values, variable) {
  if (NCOL(values) != length(variable$names)) {
    refuse("'", variable$label, "' has another number of columns in the new data than at the fit.")
  }
  parts <- if (is.matrix(values)) lapply(seq_len(ncol(values)), function(j) values[, j])
  stats::setNames(if (is.null(parts)) list(values) else parts, variable$names)
}
