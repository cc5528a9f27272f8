test_that("a logical treatment has a difference, among all or the treated", {
  skip_without_core()
  treated <- transform(people, y = y + 2 * smoker)
  fit <- quick(y ~ smoker | dose + age, treated, doses = NULL)
  found <- dose_effect(fit, gamma = 1)
  expect_identical(c(found$dose, found$reference), c(TRUE, FALSE))
  expected <- coef(lm(y ~ smoker + dose + age, treated))[["smokerTRUE"]]
  expect_lt(abs(found$estimate - expected), found$se_lower / 2)
  expect_equal(dose_contrast(fit, TRUE, FALSE, gamma = 1)$estimate, found$estimate)
  on_treated <- dose_difference(among = "treated")
  among <- dose_effect(fit, on_treated, gamma = 1)
  expect_equal(dose_r2_bounds(fit, 0, 0, effect = on_treated)$estimate, among$estimate)
  expect_match(dose_robustness_value(fit, effect = on_treated)$null, "among the treated")
  expect_match(broom::tidy(among)$term, "among the treated, TRUE against FALSE")
  expect_refusal(dose_effect(fit, dose_shift(1)), "has no meaning")
  expect_refusal(dose_difference(among = "some"), "must be one of")
})

test_that("a factor's levels go by their labels, in its own order", {
  skip_without_core()
  fit <- quick(y ~ region | dose + age, doses = NULL)
  expect_equal(names(coef(fit)), paste0("dose = ", levels(people$region), ", gamma = 1"))
  expect_equal(dose_effect(fit, gamma = 1)$dose, c("north", "south"))
  from_south <- dose_effect(fit, dose_difference(reference = "south"), gamma = 1)
  expect_equal(from_south$estimate[1], coef(fit)[[1]] - coef(fit)[[3]])
  expect_match(critical_gamma(fit, contrast = c("north", "south"))$null, "north against south")
  expect_equal(model.frame(fit)$region, people$region)
  expect_output(print(summary(fit)), paste0("west +", sum(people$region == "west")))
  withr::local_pdf(NULL)
  for (kind in c("bounds", "effect", "support", "balance")) {
    expect_no_error(plot(fit, kind))
    expect_no_error(ggplot2::ggplot_build(ggplot2::autoplot(fit, kind)))
  }
})
