skip_without_core()

is_plain <- function(x) {
  is_data <- is.null(x) || is.atomic(x) || is.list(x) || is.language(x)
  extras <- attributes(x)[names(attributes(x)) != "names"]
  parts <- c(if (is.list(x) || is.call(x)) as.list(x), extras)
  is_data && all(vapply(unname(parts), is_plain, TRUE))
}

test_that("results hold no Python handle and no environment", {
  results <- calmly(list(
    plain_fit, do.call(apo_bounds, list(y ~ dose, people, clusters = ~site, dose_learner = "linear",
                                        outcome_learner = "linear", doses = 2)),
    summary(plain_fit), as.data.frame(plain_fit), confint(plain_fit), critical_gamma(plain_fit),
    dose_contrast(plain_fit, 2, 1), benchmark_covariates(plain_fit), dose_diagnostics(plain_fit),
    subgroup_bounds(plain_fit, "region"), predict(plain_fit, people[1, ]), paper_design(),
    load_nhefs()
  ))
  for (result in results) expect_true(is_plain(result))
  expect_false(is_plain(structure(1, handle = reticulate::r_to_py(1))))
})

test_that("doubles serve as whole numbers, and one value as a vector", {
  expect_equal(nrow(bounds(quick(y ~ dose | age, doses = NULL, n_doses = 4, gamma = 2))), 4)
  expect_equal(nrow(bounds(plain_fit, doses = c(median = 2L), gamma = 3)), 1)
  expect_equal(rownames(benchmark_covariates(plain_fit, "age")), c("age", "(noise)"))
  expect_equal(
    rownames(benchmark_covariates(plain_fit, list(c("age", "smoker"), place = "region"))),
    c("age + smoker", "place", "(noise)")
  )
  expect_refusal(quick(y ~ dose | age, n_doses = 2.5), "whole number")
})

test_that("an NA or a misspelt option is refused", {
  expect_refusal(as.data.frame(plain_fit, uniform = NA), "TRUE or FALSE")
  expect_refusal(as.data.frame(plain_fit, doses = c(1L, NA)), "finite")
  expect_refusal(critical_gamma(plain_fit, threshold = NA_integer_), "finite")
  expect_refusal(as.data.frame(plain_fit, doses = factor(2)), "finite")
  expect_refusal(summary(plain_fit, gama = 2), "Did you mean `gamma`")
  expect_refusal(quick(y ~ dose | age, cluster = "site"), "Did you mean `clusters`")
  expect_refusal(dose_contrast(plain_fit, 2, 1, 3), "by position")
  expect_refusal(critical_gamma(lm(y ~ dose, people)), "Expected a fit")
})

test_that("conditions are classed, have no traceback, and speak R", {
  error <- expect_error(summary(plain_fit, gamma = 0.5), class = "sharpbounds_error")
  expect_null(conditionCall(error))
  expect_no_match(conditionMessage(error), "Traceback|py_last_error|InputError")
  warning <- expect_warning(
    dose_diagnostics(plain_fit, doses = max(people$dose)), "plot(fit, kind = \"support\")",
    fixed = TRUE, class = "sharpbounds_support_warning"
  )
  expect_s3_class(warning, "sharpbounds_warning")
})

test_that("confint takes a level and rows", {
  table <- bounds(plain_fit, alpha = 0.1)
  limits <- calmly(confint(plain_fit, level = 0.9))
  expect_equal(unname(limits), cbind(table$ci_lower, table$ci_upper))
  expect_equal(calmly(confint(plain_fit, "dose = 2, gamma = 2", 0.9)), limits[4, , drop = FALSE])
  expect_refusal(confint(plain_fit, 0.9), "`parm`")
  expect_refusal(confint(plain_fit, level = 95), "`level`")
})

test_that("broom and modelsummary can tabulate a fit", {
  skip_if_not_installed("broom")
  skip_if_not_installed("modelsummary")
  tidied <- calmly(broom::tidy(plain_fit, doses = c(2, 2.00001, 2), conf.level = 0.9))
  expect_equal(anyDuplicated(tidied$term), 0)
  expect_equal(tidied$conf.low, bounds(plain_fit, doses = c(2, 2.00001, 2), alpha = 0.1)$ci_lower)
  expect_equal(is.na(tidied$std.error), tidied$gamma > 1)
  expect_equal(broom::glance(plain_fit)$nobs, 300)
  table <- calmly(modelsummary::modelsummary(plain_fit, "data.frame", statistic = "conf.int"))
  last <- bounds(plain_fit)[4, ]
  expect_contains(table[[4]], sprintf("[%.3f, %.3f]", last$ci_lower, last$ci_upper))
})

test_that("a fit and its summary print, and the summary exports", {
  expect_output(print(plain_fit), "Rows: +300")
  brief <- calmly(summary(plain_fit))
  expect_output(print(brief), "Critical")
  expect_match(format(brief, "latex"), "\\toprule", fixed = TRUE)
  expect_match(format(brief, "html"), "<table")
  expect_refusal(format(brief, "pdf"), "latex")
  expect_equal(calmly(data.frame(plain_fit)), bounds(plain_fit))
})

test_that("R's random state is neither read nor changed", {
  withr::local_seed(5)
  before <- .Random.seed
  fit <- quick(y ~ dose | age + region + smoker)
  draw_sample(skewed_design(), 5)
  expect_identical(.Random.seed, before)
  expect_identical(bounds(fit), bounds(plain_fit))
})

test_that("a large fit's short summary holds it for the CSV, but a saved one holds no rows", {
  many <- withr::with_seed(1, data.frame(y = rnorm(10001), dose = rnorm(10001, 2), age = 1:10001))
  fit <- quick(y ~ dose | age, many)
  key <- opened(fit)
  whole <- calmly(summary(fit, detail = TRUE))
  brief <- calmly(summary(fit))
  saved <- serialize(brief, NULL)
  expect_length(grepRaw(fit$bytes[1:100], saved, fixed = TRUE), 0)
  rm(fit)
  gc()
  expect_false(is.null(session$summarised[[key]]))
  expect_identical(format(brief, "csv"), format(whole, "csv"))
  expect_identical(format(brief, "csv", digits = 6), format(whole, "csv", digits = 6))
  rm(brief)
  gc()
  expect_null(session$summarised[[key]])
  expect_match(format(unserialize(saved), digits = 6), "Slope")
  expect_refusal(format(unserialize(saved), "csv"), "detail = TRUE")
})

test_that("a saved file holds the fit's bytes, and a bad one gets a clear error", {
  path <- save_fit(plain_fit, withr::local_tempfile())
  expect_identical(readBin(path, "raw", file.size(path)), plain_fit$bytes)
  expect_identical(load_fit(path)$bytes, plain_fit$bytes)
  writeBin(plain_fit$bytes[1:500], path)
  expect_refusal(load_fit(path), "truncated")
  saveRDS(plain_fit, path)
  expect_refusal(load_fit(path), "not a saved sharpbounds fit")
  expect_refusal(save_fit(plain_fit, file.path(path, "absent", "fit")), "Can't write")
})

test_that("a saved fit records its finding", {
  table <- draw_sample(skewed_design(), 300)
  fit <- apo_bounds(y ~ t | ., table, gamma = 1, doses = 1, folds = 2)
  then <- recorded(load_fit(save_fit(fit, withr::local_tempfile())))
  expect_equal(then$finding$estimate, dose_effect(fit)$estimate)
  expect_match(then$version, "^0[.]")
})

test_that("tables print each figure once, and keep their columns", {
  header <- function(table) scan(text = capture.output(table)[1], what = "", quiet = TRUE)
  alone <- calmly(dose_effect(plain_fit, gamma = 1))
  both <- calmly(dose_effect(plain_fit, gamma = c(1, 2)))
  expect_identical(
    header(alone), c("gamma", "estimate", "se_lower", "ci_lower", "ci_upper", "p_value")
  )
  expect_named(alone, names(both))
  expect_contains(header(both), "lower")
  expect_contains(header(rbind(alone, both)), "lower")
  weak <- rbind(alone, alone)
  weak$supported[2] <- FALSE
  expect_output(print(weak), "FALSE")

  strengths <- calmly(benchmark_covariates(plain_fit, "smoker", effect = dose_slope()))
  expect_identical(header(strengths), c("equivalent_gamma", "equivalent_gamma_high"))
  picked <- c("without", "equivalent_gamma")
  expect_identical(header(strengths[picked]), picked)
  expect_output(print(benchmark_covariates(plain_fit, "smoker")), "not on the scale of a critical")
})
