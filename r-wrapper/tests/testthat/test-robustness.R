skip_without_core()

test_that("the robustness value and the benchmark are those of lm()", {
  plain <- lm(y ~ dose + age + region + smoker, people)
  f <- summary(plain)$coefficients["dose", "t value"] / sqrt(plain$df.residual)
  found <- dose_robustness_value(plain_fit)
  expect_equal(found$point, (sqrt(f^4 + 4 * f^2) - f^2) / 2, tolerance = 1e-6)
  expect_equal(dose_r2_bounds(plain_fit, found$ci, found$ci)$ci_lower, 0, tolerance = 1e-6)
  expect_output(print(found, digits = 2), paste0("Robustness value.* ", signif(found$ci, 2), " by"))
  expect_match(broom::tidy(found)$term, "^robustness value for a slope")

  on_dose <- lm(dose ~ age + region + smoker, people)
  odds <- summary(on_dose)$coefficients["age", "t value"]^2 / on_dose$df.residual
  row <- benchmark_covariates(plain_fit, "age", effect = dose_slope(), times = 0.5)["age", ]
  expect_equal(row$r2_dose, 0.5 * odds, tolerance = 1e-6)
})

test_that("bounds under two partial R-squared are tidied and formatted as findings", {
  found <- dose_r2_bounds(plain_fit, c(0, 0.2), 0.1)
  tidied <- broom::tidy(found)
  expect_equal(tidied$term[2], "slope, r2_dose = 0.2, r2_outcome = 0.1")
  expect_equal(tidied$conf.low, found$ci_lower)
  expect_equal(tidied$std.error, c(dose_effect(plain_fit, gamma = 1)$se_lower, NA))
  expect_equal(format(found)[1], format(dose_effect(plain_fit, gamma = 1)))
  expect_match(format(found)[2], " to .* at r2_dose = 0.2, r2_outcome = 0.1 [(]95% CI")
})

test_that("a limit on the outcome is kept, stated and lifted", {
  limited <- assuming(plain_fit, r2_outcome = 0.1)
  width <- function(fit) with(dose_effect(fit, gamma = 2), upper - lower)
  expect_lt(width(limited), 0.5 * width(plain_fit))
  expect_equal(width(reloaded(limited)), width(limited))
  expect_equal(width(assuming(limited, r2_outcome = NULL)), width(plain_fit))
  expect_equal(width(calmly(update(limited, alpha = 0.1))), width(limited))
  expect_output(print(limited), "at most 10%")
  expect_output(print(dose_effect(limited)), "at most 10%")
  expect_refusal(assuming(plain_fit, r2_outcome = 10), "share of variance")
})

test_that("a shift states its assumption above Gamma = 1", {
  found <- calmly(dose_effect(plain_fit, dose_shift(0.1)))
  expect_output(print(found), "does not\\s+modify")
  expect_equal(grepl("does not modify", format(found)), c(FALSE, TRUE))
})

test_that("the E-value and the attributable fraction follow from the ratio", {
  ratio <- calmly(dose_effect(plain_fit, dose_cap(2), gamma = 1, scale = "ratio"))$estimate
  share <- calmly(dose_effect(plain_fit, dose_cap(2), gamma = 1, scale = "attributable"))$estimate
  expect_equal(share, 1 - ratio)
  found <- calmly(dose_e_value(plain_fit, effect = dose_cap(2)))
  among_moved <- 1 - share * sum(people$y) / sum(people$y[people$dose > 2])
  expect_equal(found$point, (1 + sqrt(1 - among_moved)) / among_moved, tolerance = 1e-6)
})

test_that("contour plots label their covariates", {
  skip_if_not_installed("ggplot2")
  withr::local_pdf(NULL)
  for (kind in c("contour", "r2_contour")) {
    expect_invisible(plot(plain_fit, kind, groups = "smoker", times = 2))
    drawn <- ggplot2::ggplot_build(ggplot2::autoplot(plain_fit, kind, groups = "smoker", times = 2))
    expect_true(any(grepl("2 .* smoker", unlist(lapply(drawn$data, `[[`, "label")))))
  }
})
