#' @inheritParams as.data.frame.sharpbounds_fit
#' @inheritParams dose_contrast
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
