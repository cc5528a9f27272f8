#' Summarise a fit, and export the summary
#'
#' @param x A summary, or a table from [compare_fits()].
#' @param as `"text"`, `"html"`, `"latex"` (which needs the booktabs package) or `"csv"`, which
#'   always has the curve's table. With over 10,000 rows, a summary without `detail` works that out
#'   only when asked. It then keeps its fit in memory, and has no CSV in another session.
#' @eval python_help("summary", "description gamma effect digits detail")
#' @returns `summary()` gives an object to print, which R Markdown and Quarto show as tables.
#'   `format()` gives it as one string.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' brief <- summary(fit)
#' brief
#' writeLines(format(brief, "latex"), tempfile(fileext = ".tex"))
#' @export
summary.sharpbounds_fit <- function(object, ..., gamma = NULL, doses = NULL, alpha = NULL,
                                    effect = NULL, contrast = NULL, scale = NULL,
                                    digits = NULL, detail = FALSE) {
  options <- own_options(...)
  stamp <- opened(object)
  made <- ask("summary", fit = stamp, options = options, is_large = has_many_rows(object))
  summary <- new_summary(made)
  if (made$is_deferred) { # the session holds the fit for it, so that a saved summary has no rows
    session$summarised[[stamp]] <- structure(object, handle = NULL)
    handle <- close_when_dropped(stamp)
    attr(summary, "deferred") <- list(key = stamp, options = options, handle = handle)
    summary$csv <- NA_character_
  }
  summary
}

# With fewer, the curve for the CSV takes a moment, and the summary then stands alone when saved.
has_many_rows <- function(fit) {
  fit$nobs > 10000
}

deferred_csv <- function(deferred, digits) {
  fit <- session$summarised[[deferred$key]]
  if (is.null(fit)) {
    refuse(
      "This short summary has left its session, and its CSV needs the fit. Make it again, or ",
      "save one that has `detail = TRUE`."
    )
  }
  options <- deferred$options
  options$digits <- write_argument(digits, "digits") %||% options$digits
  suppressWarnings(ask("spreadsheet", fit = opened(fit), options = options)) # summary() has warned
}

# The text of each export, and the `cells` from which the core can write them with other digits.
new_summary <- function(made) {
  structure(
    made$exports,
    markdown = made$markdown, cells = made$cells, class = "sharpbounds_summary"
  )
}

#' @rdname summary.sharpbounds_fit
#' @export
format.sharpbounds_summary <- function(x, as = "text", ..., digits = NULL) {
  refuse_dots(...)
  if (!is_string(as) || !as %in% names(x)) {
    refuse("`as` must be one of ", toString(dQuote(names(x), FALSE)), "; got ", deparse1(as), ".")
  }
  if (as == "csv" && !is.null(attr(x, "deferred"))) {
    return(deferred_csv(attr(x, "deferred"), digits))
  }
  if (is.null(digits)) {
    return(x[[as]])
  }
  if (is.null(attr(x, "cells"))) {
    caution("This summary is from 0.1.0, and keeps its own digits. Make it again.", kind = NULL)
    return(x[[as]])
  }
  ask("export", cells = attr(x, "cells"), digits = write_argument(digits, "digits"))$exports[[as]]
}

#' @rdname summary.sharpbounds_fit
#' @export
print.sharpbounds_summary <- function(x, ..., digits = NULL) {
  caution_of_dots(..., .unused = print_options)
  writeLines(printable(format(x, digits = digits)))
  invisible(x)
}

#' @exportS3Method knitr::knit_print
knit_print.sharpbounds_summary <- function(x, ...) {
  if (knitr::is_latex_output()) {
    booktabs <- structure(list(name = "booktabs"), class = "latex_dependency")
    knitr::asis_output(knitr::raw_latex(x$latex), meta = list(booktabs))
  } else {
    knitr::asis_output(paste0("\n", attr(x, "markdown") %||% x$html, "\n"))
  }
}

#' Compare fits in the table of a paper
#'
#' @param fits A list of fits, whose names head the columns. Without names, they are numbered.
#' @eval python_help("compare", "description effect gamma stars digits")
#' @returns A table to print, or to export with [format.sharpbounds_summary()].
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' table <- compare_fits(list(Basic = update(fit, . ~ . | x0), Full = fit), gamma = 1.5)
#' table
#' writeLines(format(table, "latex"), tempfile(fileext = ".tex"))
#' @export
compare_fits <- function(fits, ..., effect = NULL, contrast = NULL, gamma = NULL, alpha = NULL,
                         digits = NULL, scale = NULL, stars = FALSE) {
  options <- own_options(...)
  if (!is.list(fits) || is.object(fits)) {
    refuse("`fits` must give each fit a name of its own, as in list(Basic = basic, Full = full).")
  }
  names <- as_utf8(names(fits) %||% character(length(fits)))
  names[!nzchar(names)] <- sprintf("(%d)", which(!nzchar(names)))
  stamps <- lapply(unname(fits), opened)
  new_summary(ask("compare", names = as.list(names), fits = stamps, options = options))
}

#' Write a report for a referee
#'
#' @eval python_help("report", "description effect groups")
#' @param path The name of the file to write.
#' @returns `path`, invisibly. The page has the tables, plots, diagnostics and a methods paragraph.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' write_report(fit, tempfile(fileext = ".html"), doses = c(-0.5, 0, 0.5), gamma = c(1, 2))
#' @export
write_report <- function(fit, path, ..., gamma = NULL, doses = NULL, alpha = NULL, effect = NULL,
                         contrast = NULL, scale = NULL, groups = NULL) {
  query(fit, "report", own_options(...))
  invisible(path)
}
