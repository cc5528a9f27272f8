skip_without_core()

test_that("the slope and its error are least squares' on a linear design", {
  slope <- dose_effect(update(plain_fit, folds = 10), gamma = 1)
  ols <- coef(summary(lm(y ~ dose + age + region + smoker, people)))["dose", ]
  expect_equal(slope$estimate, ols[["Estimate"]], tolerance = 0.03)
  expect_equal(slope$se_lower, ols[["Std. Error"]], tolerance = 0.15)
  expect_match(summary(plain_fit)$text, sprintf("Least squares +%.3f", ols[["Estimate"]]))
})

test_that("policies move the rows that they say, and are checked when they are made", {
  capped <- dose_effect(plain_fit, dose_cap(high = 2), gamma = 1)
  expect_equal(capped$share_moved, mean(people$dose > 2))
  expect_equal(capped$estimate, -mean(pmax(people$dose - 2, 0)), tolerance = 0.3)
  expect_equal(dose_effect(plain_fit, dose_shift())$ci_upper, c(0, 0))
  expect_output(print(dose_shift(times = 0.9)), "multiplying the dose by 0.9")
  expect_refusal(dose_cap(), "needs a limit")
  expect_refusal(dose_shift(by = NA), "finite number")
  expect_refusal(dose_effect(plain_fit, "slope"), "dose_slope\\(\\)")
})

test_that("a group is named as a string, a bare name or a formula", {
  each <- calmly(dose_effect(plain_fit, by = "smoker", gamma = 1))
  column <- "smoker"
  expect_equal(calmly(dose_effect(plain_fit, by = smoker, gamma = 1)), each)
  expect_equal(calmly(dose_effect(plain_fit, by = ~smoker, gamma = 1)), each)
  expect_equal(calmly(dose_effect(plain_fit, by = column, gamma = 1)), each)
  expect_refusal(dose_effect(plain_fit, by = smokr), "smoker")
  gap <- calmly(dose_effect(plain_fit, by = smoker, versus = FALSE, gamma = 1))
  expect_equal(gap$estimate, diff(each$estimate))
  found <- calmly(critical_gamma(plain_fit, effect = dose_slope(), group = c("smoker", TRUE)))
  at_root <- calmly(dose_effect(plain_fit, by = smoker, gamma = found$ci))
  expect_equal(at_root$ci_lower[2], 0, tolerance = 1e-4)
})

test_that("benchmarks, the flat test and comparisons take an effect", {
  table <- benchmark_covariates(plain_fit, "age", effect = dose_slope())
  without <- dose_effect(update(plain_fit, . ~ . | region + smoker), gamma = 1)$estimate
  expect_equal(table["age", "without"], without, tolerance = 0.02)
  expect_gt(table["age", "equivalent_gamma"], table["(noise)", "equivalent_gamma"])
  expect_equal(calmly(critical_gamma(plain_fit))$doses, c(1.5, 2))
  expect_null(calmly(critical_gamma(plain_fit, test = "band"))$doses)
  both <- compare_fits(list("A & B" = plain_fit, plain_fit), effect = dose_shift(0.2))
  expect_match(format(both, "latex"), "A \\& B & (2)", fixed = TRUE)
  expect_refusal(compare_fits(plain_fit), "a name of its own")
  expect_refusal(compare_fits(list(a = plain_fit, a = plain_fit)), "a name of its own")
})

test_that("limits may be left open with NA", {
  limited <- quick(y ~ dose | age, limits = c(NA, 50))
  expect_match(summary(limited, detail = TRUE)$text, "at most 50")
})
