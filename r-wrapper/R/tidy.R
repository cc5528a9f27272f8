#' Tidy a fit, for broom and modelsummary
#'
#' `estimate` is the value at Gamma = 1 in every row, so `std.error` is given only there. To show
#' what confounding does, tabulate the interval: `modelsummary(fit, statistic = "conf.int")`.
#'
#' @inheritParams as.data.frame.sharpbounds_fit
#' @param x A fit from [apo_bounds()] or [load_fit()].
#' @param conf.level The confidence level, as an alternative to `alpha`.
#' @param exponentiate Must be `FALSE`: the estimates are means and risks, not their logs.
#' @param ... Packages that make tables may pass arguments of their own. Any other draws a warning.
#' @returns `tidy()` gives the table of [as.data.frame.sharpbounds_fit()] with a unique `term` per
#'   row, `std.error`, and the interval as `conf.low` and `conf.high`. `glance()` gives one row of
#'   facts about the fit.
#' @examplesIf asNamespace("sharpbounds")$has_core() && requireNamespace("broom", quietly = TRUE)
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' broom::tidy(fit, gamma = c(1, 2), doses = 0)
#' broom::glance(fit)
#' @exportS3Method generics::tidy
tidy.sharpbounds_fit <- function(x, ..., # nolint: object_name_linter.
                                 conf.level = NULL, # nolint: object_name_linter.
                                 gamma = NULL, doses = NULL, alpha = NULL, uniform = FALSE,
                                 exponentiate = FALSE) {
  refuse_pooling_by_mice()
  refuse_exponentiating(exponentiate)
  caution_of_dots(..., unused = "conf.int")
  alpha <- alpha_from(conf.level, alpha, "conf.level")
  table <- as.data.frame(x, gamma = gamma, doses = doses, alpha = alpha, uniform = uniform)
  tidy_table(table, term_names(table))
}

tidy_table <- function(table, terms) {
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
      "scale = \"ratio\" to dose_contrast() or dose_effect()."
    )
  }
}

# mice would pool the estimate at Gamma = 1 alone, with degrees of freedom of its own guessing.
refuse_pooling_by_mice <- function() {
  pools <- which(startsWith(vapply(sys.calls(), head_name, ""), "pool"))
  if ("mice" %in% calling_packages()[pools]) {
    refuse(
      "mice::pool() can't pool bounds. Give the mids, or the list of completed tables, to ",
      "apo_bounds() as `data`: that fit is pooled by Rubin's rules."
    )
  }
}

#' @rdname tidy.sharpbounds_fit
#' @exportS3Method generics::glance
glance.sharpbounds_fit <- function(x, ...) { # nolint: object_name_linter.
  caution_of_dots(...)
  data.frame(
    nobs = x$nobs,
    n_clusters = if (is.null(x$n_clusters)) NA_integer_ else x$n_clusters,
    x$settings[c("method", "inference", "outcome_learner", "dose_learner")]
  )
}
