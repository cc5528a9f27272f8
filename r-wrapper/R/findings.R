#' Tabulate a finding, or write it in a sentence
#'
#' [dose_effect()] and [dose_contrast()] give data frames, and [critical_gamma()] gives a list.
#' These methods put them in a table, through `modelsummary()`, or in a line of text. In R Markdown
#' and Quarto, inline code calls `format()` for you.
#'
#' @inheritParams tidy.sharpbounds_fit
#' @param x From [dose_effect()], [dose_contrast()], [dose_r2_bounds()] or [critical_gamma()]. A
#'   robustness value or an E-value is treated like a critical Gamma.
#' @param conf.level If given, it must be the level that `x` was computed at.
#' @param digits The significant digits of each number. By default a ratio near 1 gets more.
#' @returns `tidy()` gives a row per estimate with a unique `term`, as for a
#'   [fit][tidy.sharpbounds_fit()], and `p.value`. For a critical Gamma, `estimate` is where the
#'   null fits within the estimated bounds, and `conf.low`, the one to report, where it fits within
#'   the intervals.
#'   `format()` gives a string per row, such as `"0.52 (95% CI 0.41 to 0.63)"`, or the critical
#'   Gamma to report.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' format(dose_effect(fit, gamma = c(1, 1.5)))
#' format(critical_gamma(fit, effect = dose_slope()))
#' if (requireNamespace("broom", quietly = TRUE)) broom::tidy(dose_contrast(fit, 0.5, -0.5))
#' @name sharpbounds_findings
NULL

# The core's table, with what its methods need to know `about` it. `what` names the effect, where
# the columns don't.
query_findings <- function(fit, member, options) {
  table <- query(fit, member, options)
  what <- if (member != "contrast") ask("effect_term", fit = opened(fit), options = options)
  about <- list(
    what = what, alpha = options$alpha %||% fit$settings$alpha,
    scale = options$scale %||% "difference", versus = options$versus, nobs = fit$nobs,
    assumptions = attr(table, "assumptions"), outcome = fit$labels$outcome,
    event = named_event(fit)
  )
  attr(table, "assumptions") <- NULL
  structure(table, about = about, class = c("sharpbounds_findings", "data.frame"))
}

plain_table <- function(x) {
  structure(x, about = NULL, brief = NULL, class = "data.frame")
}

#' @rawNamespace S3method(as.data.frame, sharpbounds_benchmarks, as.data.frame.sharpbounds_findings)
#' @export
as.data.frame.sharpbounds_findings <- function(x, ...) {
  as.data.frame(plain_table(x), ...)
}

# The core names the columns that are kept only for programs. Rows added since may need them.
brief_of <- function(x) {
  brief <- attr(x, "brief")
  hides_doubt <- "supported" %in% brief$unprinted && !all(x$supported)
  if (isTRUE(all(x$gamma == 1) && !hides_doubt)) brief
}

notes_below <- function(x) {
  about <- attr(x, "about")
  notes <- c(brief_of(x)$note, sprintf("The event is %s.", about$event), about$assumptions)
  notes[nzchar(notes)]
}

#' @rawNamespace S3method(print, sharpbounds_benchmarks, print.sharpbounds_findings)
#' @export
print.sharpbounds_findings <- function(x, ...) {
  print(plain_table(x)[!names(x) %in% brief_of(x)$unprinted], ...)
  writeLines(strwrap(printable(notes_below(x))))
  invisible(x)
}

# Some of the rows are still findings. Some of the columns are a plain table.
#' @export
`[.sharpbounds_findings` <- function(x, ...) {
  part <- NextMethod()
  if (is.data.frame(part) && is.null(attr(part, "about"))) plain_table(part) else part
}

# The first table's description may not be true of the others.
#' @export
rbind.sharpbounds_findings <- function(...) {
  descriptions <- unique(lapply(Filter(is.data.frame, list(...)), attr, "about"))
  stacked <- rbind.data.frame(...)
  if (length(descriptions) == 1) stacked else plain_table(stacked)
}

# Likewise for bind_rows(), which shows this method only the first table.
#' @exportS3Method dplyr::dplyr_reconstruct
dplyr_reconstruct.sharpbounds_findings <- function(data, template) { # nolint
  if (nrow(data) > nrow(template)) plain_table(data) else NextMethod()
}

#' @export
all.equal.sharpbounds_findings <- function(target, current, ...) {
  if (inherits(current, "sharpbounds_findings")) current <- plain_table(current)
  all.equal(plain_table(target), current, ...)
}

has_findings <- function(x) {
  strengths <- if ("gamma" %in% names(x)) "gamma" else c("r2_dose", "r2_outcome")
  needed <- c(strengths, "estimate", "lower", "upper", "se_lower", "ci_lower", "ci_upper")
  !is.null(attr(x, "about")) && all(needed %in% names(x))
}

refuse_other_level <- function(level, alpha) {
  if (!is.null(level) && !isTRUE(all.equal(level, 1 - alpha))) {
    refuse(
      "These intervals have the level ", 1 - alpha, ", not ", deparse1(level), ". Ask again ",
      "with another `alpha`."
    )
  }
}

#' @rdname sharpbounds_findings
#' @exportS3Method generics::tidy
tidy.sharpbounds_findings <- function(x, ..., conf.level = NULL, exponentiate = FALSE) {
  caution_of_dots(..., .unused = "conf.int")
  refuse_exponentiating(exponentiate)
  if (!has_findings(x)) {
    refuse("This table has lost some of its columns. Tidy it before you change it.")
  }
  about <- attr(x, "about")
  refuse_other_level(conf.level, about$alpha)
  what <- about$what
  if (!is.null(x$reference)) {
    lead <- if (is.null(what)) "dose" else paste0(what, ",")
    what <- paste(lead, told_apart(x$dose), "against", told_apart(x$reference))
  }
  if (!is.null(x$group)) {
    what <- paste0(what, ", ", x$group, if (!is.null(about$versus)) paste(" against", about$versus))
  }
  table <- tidy_table(plain_table(x), term_names(x, what), about$event)
  stats::setNames(table, sub("^p_value$", "p.value", names(table)))
}

#' @exportS3Method generics::glance
glance.sharpbounds_findings <- function(x, ...) {
  caution_of_dots(...)
  about <- attr(x, "about")
  data.frame(without_nulls(list(nobs = about$nobs, event = about$event)))
}

# modelsummary asks these packages first, and they would take any data frame for posterior draws.
#' @exportS3Method parameters::model_parameters
model_parameters.sharpbounds_findings <- function(model, ...) { # nolint
  refuse("These are estimates, not draws. Use broom::tidy().")
}

# modelsummary exponentiates what tidy() gives, without telling it, and hides its errors. It does
# let those of this hook through.
#' @rawNamespace S3method(modelsummary::tidy_custom, sharpbounds_findings, check_exponentiate)
#' @rawNamespace S3method(modelsummary::tidy_custom, sharpbounds_fit, check_exponentiate)
#' @rawNamespace S3method(modelsummary::tidy_custom, sharpbounds_critical, check_exponentiate)
check_exponentiate <- function(x, ...) {
  is_caller <- function(n) identical(sys.function(n), modelsummary::modelsummary)
  caller <- Find(is_caller, seq_len(sys.nframe()), right = TRUE)
  asked <- if (!is.null(caller)) sys.frame(caller)$exponentiate
  if (length(asked) > 1) { # one for each model
    asked <- asked[vapply(sys.frame(caller)$models, identical, TRUE, x)]
  }
  is_log <- startsWith(toString(attr(x, "about")$outcome %||% x[["labels"]]$outcome), "log(")
  refuse_exponentiating(any(asked) && !is_log)
  NULL
}

significant <- function(values, digits) {
  sub("[.]$", "", trimws(formatC(signif(values, digits), digits, format = "fg", flag = "#")))
}

#' @rdname sharpbounds_findings
#' @export
format.sharpbounds_findings <- function(x, ..., digits = 3) {
  if (...length() > 0 || !has_findings(x)) {
    return(format(plain_table(x), ..., digits = if (!missing(digits)) digits))
  }
  about <- attr(x, "about")
  if (missing(digits) && about$scale == "ratio") { # or 1.003 would read 1.00
    widths <- x$ci_upper / x$ci_lower - 1
    digits <- max(digits, 1 + ceiling(log10(5 / widths[widths > 1e-12 & is.finite(widths)])))
  }
  number <- function(name) significant(x[[name]], digits)
  bounds <- paste0(number("lower"), " to ", number("upper"), " at ", strengths(x, "\u0393"))
  assumed <- sub("^The bounds assume(.*)[.]$", "; assuming\\1", toString(about$assumptions))
  printable(sprintf(
    "%s (%g%% CI %s to %s%s%s)", ifelse(is_unconfounded(x), number("estimate"), bounds),
    100 * (1 - about$alpha), number("ci_lower"), number("ci_upper"),
    ifelse(x$supported, "", "; little support"), ifelse(is_unconfounded(x), "", assumed)
  ))
}

#' @exportS3Method knitr::knit_print
knit_print.sharpbounds_findings <- function(x, ..., inline = FALSE) { # nolint
  if (inline) {
    paste(format(x), collapse = "; ")
  } else if (length(notes_below(x)) == 0) {
    knitr::knit_print(plain_table(x), ...)
  } else {
    print(x)
  }
}

#' @rdname sharpbounds_findings
#' @exportS3Method generics::tidy
tidy.sharpbounds_critical <- function(x, ..., conf.level = NULL, exponentiate = FALSE) {
  caution_of_dots(..., .unused = "conf.int")
  refuse_exponentiating(exponentiate)
  refuse_other_level(conf.level, x$alpha)
  measure <- sub("^Robustness", "robustness", x$measure %||% "critical gamma")
  data.frame(
    term = paste(measure, "for", x$null), estimate = x$point, std.error = NA_real_,
    conf.low = x$ci, conf.high = if (measure == "robustness value") 1 else Inf
  )
}

#' @exportS3Method generics::glance
glance.sharpbounds_critical <- function(x, ...) {
  caution_of_dots(...)
  data.frame(alpha = x$alpha)
}

#' @rdname sharpbounds_findings
#' @export
format.sharpbounds_critical <- function(x, ..., digits = 3) {
  caution_of_dots(...)
  if (is.finite(x$ci)) significant(x$ci, digits) else "above 1,000"
}

#' @export
print.sharpbounds_critical <- function(x, ..., digits = NULL) {
  caution_of_dots(..., .unused = print_options)
  sentence <- x$sentence
  if (!is.null(digits)) { # the core's sentence, with its two figures written again
    values <- c(format(x, digits = digits), format(replace(x, "ci", x$point), digits = digits))
    figures <- sprintf(": %s by the\\1, %s by the estimate", values[1], values[2])
    shown <- ": [^:]* by the( [0-9.]+% intervals?), [^:]* by the estimate"
    sentence <- sub(shown, figures, sentence)
  }
  writeLines(strwrap(printable(sentence)))
  invisible(x)
}

#' @exportS3Method knitr::knit_print
knit_print.sharpbounds_critical <- function(x, ..., inline = FALSE) { # nolint
  if (inline) format(x) else print(x)
}
