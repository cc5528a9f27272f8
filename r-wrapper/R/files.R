#' Save a fit, and open it again
#'
#' The file is the same in R and in Python, where `sharpbounds.load()` opens it. It is a versioned
#' archive of arrays and JSON, and opening it runs no code from it. A crash while saving leaves the
#' old file as it was.
#'
#' **The file holds row-level data**: the outcome, dose, covariates, weights and clusters of every
#' row used. So does the fit itself, and anything that [saveRDS()] or [save()] writes of it. Share
#' it only with those who may see the data.
#'
#' @inheritParams dose_contrast
#' @param path The name of a file, by convention ending in `.sharpbounds`.
#' @returns `save_fit()` gives `path`, invisibly. `load_fit()` gives a fit, which does all that the
#'   original does but `update()`. See also [predict.sharpbounds_fit()].
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' path <- tempfile(fileext = ".sharpbounds")
#' save_fit(fit, path)
#' load_fit(path)
#' @export
save_fit <- function(fit, path) {
  query(fit, "save", path = file_name(path))
  invisible(path)
}

#' @rdname save_fit
#' @export
load_fit <- function(path) {
  new_fit(ask("load", path = file_name(path)))
}

#' Write a report for a referee
#'
#' One self-contained HTML file, with the tables, plots, diagnostics, rows dropped, settings and
#' versions, and a methods paragraph. It runs [benchmark_covariates()].
#'
#' @inheritParams as.data.frame.sharpbounds_fit
#' @param fit A fit from [apo_bounds()] or [load_fit()].
#' @param effect,contrast,scale The finding to open with, as in [summary.sharpbounds_fit()].
#'   Without an `offset`, `"ratio"` alone is the highest dose over the lowest: add `effect` for the
#'   slope's.
#' @param groups As in [benchmark_covariates()].
#' @param ... Must be empty: options go by their full names.
#' @param path The name of the file to write.
#' @returns `path`, invisibly.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' write_report(fit, tempfile(fileext = ".html"), doses = c(-0.5, 0, 0.5), gamma = c(1, 2))
#' @export
write_report <- function(fit, path, ..., gamma = NULL, doses = NULL, alpha = NULL, effect = NULL,
                         contrast = NULL, scale = NULL, groups = NULL) {
  refuse_dots(...)
  query(
    fit, "report",
    path = file_name(path), gamma = gamma, doses = doses, alpha = alpha, effect = effect,
    contrast = contrast, scale = scale, groups = named_groups(groups)
  )
  invisible(path)
}

# R and Python disagree on where ~ is on Windows.
file_name <- function(path, argument = "path") {
  if (!is_string(path)) {
    refuse("`", argument, "` must be one string that names a path.")
  }
  as_utf8(if (startsWith(path, "~")) path.expand(path) else as.vector(path))
}
