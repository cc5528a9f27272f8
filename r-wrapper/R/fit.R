#' Print a fit, see its rows, or refit it
#'
#' @param ... For `update()`, arguments of [apo_bounds()] to change.
#' @param formula,formula. A change to the formula, in which a dot stands for the part as it was:
#'   `log(.) ~ . | . + age`. Without a bar, `. ~ . + age` changes the covariates, and
#'   `. ~ log(.)` the dose alone. `. ~ . | 1` removes all covariates. An `offset()` or a `cluster()`
#'   stays, unless it is subtracted or replaced, or both sides of the bar have no dot.
#'   For `model.frame()`, `formula` is the fit.
#' @param evaluate If `FALSE`, return the call and do not run it.
#' @returns `nobs()` gives the number of rows used, and `formula()` the formula. `update()` trains
#'   a new fit, looking up the data and other variables where `update()` is called. Data that
#'   are not found there, or that came through [do.call()], are those of the fit, if it is among
#'   the session's last six.
#'
#'   `model.frame()` gives the rows used, in the data's order and with its row names: the outcome,
#'   the dose, the covariates, and any `(weights)`. Imputed tables are stacked, and numbered in a
#'   column `(imputation)`. After [load_fit()], the row names are positions. `weights()` gives the
#'   weights of those rows, or `NULL` if there are none.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' nobs(fit)
#' summary(model.frame(fit))
#' weights(fit)
#' update(fit, . ~ . | . - x1, gamma = c(1, 5))
#' @name sharpbounds_fit
#' @export
print.sharpbounds_fit <- function(x, ...) {
  caution_of_dots(..., .unused = print_options)
  facts <- x$facts %||% older_facts(x)
  writeLines(c(
    "Bounds on a dose-response curve",
    paste0("  ", format(paste0(names(facts), ":")), " ", printable(unlist(facts))),
    if (!is.null(x$labels$step)) strwrap(printable(x$labels$step)),
    "See summary(), plot() and as.data.frame()."
  ))
  invisible(x)
}

# From what a fit of an earlier release holds, so that it too prints without Python.
older_facts <- function(fit) {
  named <- c("formula", "outcome", "event", "measure", "dose", "strata", "weights", "offset")
  clusters <- sprintf("%s (%s)", fit$n_clusters, fit$labels$clusters)
  facts <- unlist(c(
    fit$labels[c(named, "subset")], rows = fit$nobs, fit$design %||% c(clusters = clusters),
    fit$settings[c("method", "inference")], "assumed r2_outcome" = fit$r2_outcome
  ))
  Filter(nzchar, stats::setNames(facts, sub("^(.)", "\\U\\1", names(facts), perl = TRUE)))
}

#' @rdname sharpbounds_fit
#' @export
nobs.sharpbounds_fit <- function(object, ...) {
  caution_of_dots(..., .unused = "use.fallback")
  object$nobs
}

#' @rdname sharpbounds_fit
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

#' @rdname sharpbounds_fit
#' @export
weights.sharpbounds_fit <- function(object, ...) {
  refuse_dots(...)
  if (!is.null(object$labels$weights)) model.frame(object)[["(weights)"]][seq_len(nobs(object))]
}

#' @rdname sharpbounds_fit
#' @export
formula.sharpbounds_fit <- function(x, ...) {
  as_formula(fit_call(x)$formula, parent.frame())
}

#' @rdname sharpbounds_fit
#' @export
update.sharpbounds_fit <- function(object, formula = NULL, ..., evaluate = TRUE, formula. = NULL) {
  caller <- parent.frame()
  call <- fit_call(object)
  changes <- match.call(expand.dots = FALSE)$...
  if (!is.null(formula) && !is.null(formula.)) {
    refuse("Give `formula` or `formula.`, not both.")
  }
  if (sum(nzchar(names(changes))) < length(changes)) {
    refuse("Name the arguments to change, as in `gamma = 2`.")
  }
  replaced <- intersect(specials[names(changes)], all.names(call$formula))
  change <- formula %||% formula. %||% if (length(replaced) > 0) . ~ .
  if (!is.null(change)) {
    call$formula <- updated_formula(call$formula, as_formula(change, caller), replaced)
  }
  call[names(changes)] <- changes
  if (!evaluate) {
    return(call)
  }
  kept <- session$arguments[[find_fit(object)$stamp]]
  if (is.null(kept) && identical(call$data, quote(data_of_fit))) {
    refuse("This fit's table has no name, and is not kept with it. Give it to update() as `data`.")
  }
  stand_ins <- list()
  for (name in setdiff(intersect(names(kept), names(call)), names(changes))) {
    if (is_out_of_reach(call[[name]], caller)) {
      call[[name]] <- as.name(paste0(name, "_of_fit"))
      stand_ins[paste0(name, "_of_fit")] <- kept[name]
    }
  }
  fit <- eval(call, stand_ins, caller)
  if (!is.null(object$read_at) && !"horizon" %in% names(changes)) {
    fit <- at_horizon(fit, object$read_at)
  }
  if (is.null(object$r2_outcome)) fit else assuming(fit, r2_outcome = object$r2_outcome)
}

# Whether the code names a variable that is gone. `data` and `df` are then found as functions.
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
#' @param path The name of a file, by convention ending in `.sharpbounds`.
#' @returns `save_fit()` gives `path`, invisibly. `load_fit()` gives a fit, which does all that the
#'   original does but `update()`. See also [predict.sharpbounds_fit()]. `recorded()` gives the
#'   `version` of the package that made or saved the fit, and the `finding` that [dose_effect()]
#'   then gave (the curve, for the paper's methods). It is `NULL` for a fit from before 0.4.0.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' path <- tempfile(fileext = ".sharpbounds")
#' save_fit(fit, path)
#' recorded(load_fit(path))
#' @export
save_fit <- function(fit, path) {
  query(fit, "save", own_options())
  invisible(path)
}

#' @rdname save_fit
#' @export
load_fit <- function(path) {
  new_fit(ask("load", path = file_name(path)))
}

#' @rdname save_fit
#' @export
recorded <- function(fit) {
  opened(fit)
  ask("recorded", data = fit$bytes)
}

# R and Python disagree on where ~ is on Windows.
file_name <- function(path, argument = "path") {
  if (!is_string(path)) {
    refuse("`", argument, "` must be one string that names a path.")
  }
  as_utf8(if (startsWith(path, "~")) path.expand(path) else as.vector(path))
}

# A fit is the `bytes` of its saved file, and what R can print without Python. The core keeps the
# last six open for questions, and closes a large one as soon as R has dropped it.
new_fit <- function(described, call = NULL) {
  fit <- structure(c(described, list(call = call)), class = "sharpbounds_fit")
  if (length(fit$bytes) > 5e5 || has_many_rows(fit)) { # six smaller ones take little memory
    attr(fit, "handle") <- close_when_dropped(find_fit(fit)$stamp)
  }
  fit
}

# The `stamp` by which the core knows the fit, and whether it `is_open` there.
find_fit <- function(fit) {
  if (!inherits(fit, "sharpbounds_fit") || !is.raw(fit$bytes)) {
    refuse("Expected a fit from apo_bounds() or load_fit(), not a ", class(fit)[1], ".")
  }
  size <- length(fit$bytes)
  first <- seq_len(min(size, 32768)) # as ends() in bridge/cache.py
  ends <- fit$bytes[c(first, size - length(first) + first)]
  ask("find_fit", key = toString(fit$key), size = as.double(size), ends = ends)
}

# The fit's stamp. Its bytes cross only if it is not open in the core.
opened <- function(fit) {
  found <- find_fit(fit)
  if (!found$is_open) {
    ask("open_fit", fit = found$stamp, data = fit$bytes)
    if (!is.null(attr(fit, "handle"))) close_when_dropped(found$stamp, attr(fit, "handle"))
  }
  found$stamp
}

# Gives the handle back. Equal fits and their summaries share a stamp, so handles are counted.
close_when_dropped <- function(stamp, handle = NULL) {
  # A null pointer can carry a finalizer, yet saveRDS() and identical() see nothing in it.
  handle <- handle %||% unserialize(serialize(methods::new("externalptr"), NULL))
  session$holders[[stamp]] <- sum(session$holders[[stamp]], 1)
  reg.finalizer(handle, function(dropped) {
    left <- session$holders[[stamp]] - 1
    session$holders[[stamp]] <- if (left > 0) left
    if (left == 0) {
      session$arguments[[stamp]] <- session$summarised[[stamp]] <- NULL
      if (reticulate::py_available()) ask("close_fit", fit = stamp)
    }
  })
  handle
}
