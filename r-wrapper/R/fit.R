new_fit <- function(described, call = NULL) {
  fit <- c(described, list(call = call))
  fit <- structure(fit, class = "sharpbounds_fit", handle = new_handle(fit$bytes))
  close_when_dropped(attr(fit, "handle"), find_fit(fit)$stamp)
  fit
}

#' Print, count or refit a fit
#'
#' @param x,object A fit from [apo_bounds()].
#' @param ... For `update()`, arguments of [apo_bounds()] to change.
#' @param formula,formula. A change to the formula, in which a dot stands for the part as it was:
#'   `log(.) ~ . | . + age`. Without a bar, `. ~ . + age` changes the covariates, and
#'   `. ~ log(.)` the dose alone. `. ~ . | 1` removes all covariates.
#' @param evaluate If `FALSE`, return the call and do not run it.
#' @returns `nobs()` gives the number of rows used, and `formula()` the formula. `update()` trains
#'   a new fit, looking up the data and other variables where `update()` is called. Data that
#'   are not found there are those of the fit, if it is among the session's last six.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | x0, patients, outcome_learner = "linear", dose_learner = "linear")
#' nobs(fit)
#' update(fit, . ~ . | . + x1, gamma = c(1, 5))
#' @name sharpbounds_fit
NULL

#' @rdname sharpbounds_fit
#' @export
print.sharpbounds_fit <- function(x, ...) {
  caution_of_dots(..., unused = print_options)
  facts <- c(
    Formula = x$labels$formula,
    Outcome = x$labels$outcome,
    Measure = x$labels$measure,
    Dose = x$labels$dose,
    Method = paste0(x$settings$method, ", with ", x$settings$inference, " intervals"),
    Rows = format(x$nobs, big.mark = ","),
    Clusters = if (is.null(x$design)) sprintf("%s (%s)", x$n_clusters, x$labels$clusters),
    Filter(nzchar, unlist(x$design)),
    Strata = x$labels$strata,
    Weights = x$labels$weights,
    Offset = x$labels$offset,
    Subset = x$labels$subset,
    Assuming = sprintf("the confounder explains at most %g%% of the outcome", 100 * x$r2_outcome)
  )
  writeLines(c(
    "Bounds on a dose-response curve",
    paste0("  ", format(paste0(names(facts), ":")), " ", facts),
    if (!is.null(x$labels$step)) strwrap(printable(x$labels$step)),
    "See summary(), plot() and as.data.frame()."
  ))
  invisible(x)
}

#' @rdname sharpbounds_fit
#' @importFrom stats nobs
#' @export
nobs.sharpbounds_fit <- function(object, ...) {
  caution_of_dots(..., unused = "use.fallback")
  object$nobs
}

#' @rdname sharpbounds_fit
#' @importFrom stats formula
#' @export
formula.sharpbounds_fit <- function(x, ...) {
  as_formula(fit_call(x)$formula, parent.frame())
}

#' @rdname sharpbounds_fit
#' @importFrom stats update
#' @export
update.sharpbounds_fit <- function(object, formula = NULL, ..., evaluate = TRUE,
                                   formula. = NULL) { # nolint: object_name_linter.
  call <- fit_call(object)
  if (!is.null(formula) && !is.null(formula.)) {
    refuse("Give `formula` or `formula.`, not both.")
  }
  formula <- if (is.null(formula)) formula. else formula
  if (!is.null(formula)) {
    call$formula <- updated_formula(call$formula, as_formula(formula, parent.frame()))
  }
  changes <- match.call(expand.dots = FALSE)$...
  if (sum(nzchar(names(changes))) < length(changes)) {
    refuse("Name the arguments to change, as in `gamma = 2`.")
  }
  call[names(changes)] <- changes
  if (!evaluate) {
    return(call)
  }
  env <- new.env(parent = parent.frame())
  # A fit that was made inside a function names that function's variables, which are gone.
  kept <- session$arguments[[find_fit(object)$stamp]]
  for (name in setdiff(intersect(names(kept), names(call)), names(changes))) {
    if (is_out_of_reach(call[[name]], parent.frame())) {
      call[[name]] <- as.name(paste0(".", name))
      assign(paste0(".", name), kept[[name]], env)
    }
  }
  fit <- eval(call, env)
  if (is.null(object$r2_outcome)) fit else assuming(fit, r2_outcome = object$r2_outcome)
}

is_out_of_reach <- function(code, env) {
  code <- if (head_name(code) %in% c("$", "[", "[[")) code[[2]] else code
  is.name(code) && is.function(get0(as.character(code), env, ifnotfound = identity))
}

fit_call <- function(fit) {
  if (is.null(fit$call)) {
    refuse("A fit from load_fit() holds no code to run again. Call apo_bounds() with the data.")
  }
  fit$call
}
