skip_without_core()

cases <- withr::with_seed(2, {
  years <- runif(nrow(people), 0.5, 4)
  count <- rpois(nrow(people), years * exp(0.2 * people$dose + 0.01 * people$age))
  data.frame(count, people[c("dose", "age")], years)
})
rates <- quick(count ~ dose | age + offset(log(years)), cases)

test_that("an offset reads the same in the formula and beside it, and a dot leaves it out", {
  expect_same_fit(quick(count ~ dose | ., cases, offset = log(years)), rates)
  expect_equal(model.frame(rates)$count, cases$count)
  expect_equal(model.frame(rates)[["(offset)"]], log(cases$years))
  expect_output(print(rates), "Offset: +log\\(years\\)")
})

test_that("update() keeps an offset until it is subtracted or replaced", {
  changed <- function(...) deparse1(update(rates, ..., evaluate = FALSE)$formula)
  expect_equal(changed(. ~ . | 1), "count ~ dose | 1 + offset(log(years))")
  expect_equal(changed(. ~ . | .^2), "count ~ dose | age^2 + offset(log(years))")
  expect_equal(changed(. ~ . + offset(log(years))), "count ~ dose | age + offset(log(years))")
  expect_equal(changed(. ~ . | age + offset(age)), "count ~ dose | age + offset(age)")
  expect_equal(changed(. ~ . - offset(log(years))), "count ~ dose | age")
  expect_equal(changed(count ~ dose | age), "count ~ dose | age")
  expect_equal(changed(offset = NULL), "count ~ dose | age")
  expect_refusal(changed(. ~ . - offset(years)), "subtracts 'offset\\(years\\)'")

  crude <- quick(count ~ dose + offset(log(years)), cases)
  expect_same_fit(calmly(update(rates, . ~ . | 1)), crude)
  expect_same_fit(calmly(update(crude, . ~ I(.) | age)), rates)
  counts <- quick(count ~ dose | age, cases)
  expect_same_fit(calmly(update(rates, . ~ . - offset(log(years)))), counts)
})

test_that("a covariate that is subtracted after an offset stays out", {
  fit <- quick(count ~ dose | offset(log(years)) - age, cases)
  expect_named(model.frame(fit), c("count", "dose", "(offset)"))
})

test_that("a wrong offset is named", {
  expect_refusal(quick(count ~ dose | offset(log(years)), cases, offset = age), "not both")
  cases$years[3] <- 0
  expect_refusal(quick(count ~ dose | offset(log(years)), cases), "'log\\(years\\)' is not finite")
})

test_that("the ratio per unit is beside glm()'s, and keeps its digits near 1", {
  model <- glm(count ~ dose + age + offset(log(years)), poisson, cases)
  ratio <- dose_effect(rates, dose_slope(per = 2), scale = "ratio", gamma = 1)
  expect_lt(abs(log(ratio$estimate) / 2 - coef(model)[["dose"]]), sqrt(vcov(model)[2, 2]))
  expect_match(tidy.sharpbounds_findings(ratio)$term, "^ratio per 2 units")
  expect_equal(dose_e_value(rates)$point, with(list(x = sqrt(ratio$estimate)), x + sqrt(x^2 - x)))
  brief <- format(calmly(summary(rates, digits = 4)))
  expect_match(brief, sprintf("%.3f", exp(coef(model)[["dose"]])), fixed = TRUE)
  small <- dose_effect(rates, dose_slope(per = 0.01), scale = "ratio", gamma = 1)
  expect_match(format(small), sprintf("^%.4f ", small$estimate))
})
