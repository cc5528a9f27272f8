test_that("bands of a covariate are groups wherever `by` goes", {
  skip_without_core()
  labels <- c("under 45", "45 or more")
  bands <- dose_effect(plain_fit, by = age, breaks = c(-Inf, 45, Inf), gamma = 1)
  expect_equal(bands$group, labels)
  young <- lm(y ~ dose + age + region + smoker, people, age < 45)
  expect_equal(bands$estimate[1], coef(young)[["dose"]])
  expect_equal(dose_r2_bounds(plain_fit, 0, 0, by = age, breaks = 45)$estimate, bands$estimate)
  expect_equal(subgroup_bounds(plain_fit, age, breaks = 45, doses = 2, gamma = 1)$group, labels)
  expect_match(dose_robustness_value(plain_fit, group = c("age", 30), breaks = 45)$null, labels[1])
  withr::local_pdf(NULL)
  expect_no_error(calmly(plot(plain_fit, "effect", by = age, breaks = 45)))
  forest <- calmly(ggplot2::autoplot(plain_fit, "effect", by = age, breaks = 45))
  expect_equal(unique(forest$data$group), labels)
  expect_no_error(ggplot2::ggplot_build(forest))
})

test_that("an interaction takes a covariate's name, bare or quoted", {
  skip_without_core()
  found <- dose_effect(plain_fit, dose_interaction(age), gamma = 1)
  expect_equal(found, dose_effect(plain_fit, dose_interaction("age"), gamma = 1))
  expect_equal(found, dose_effect(plain_fit, dose_interaction(~age), gamma = 1))
  name <- "age"
  expect_equal(found, dose_effect(plain_fit, dose_interaction(name), gamma = 1))
  expected <- coef(lm(y ~ dose * age + region + smoker, people))[["dose:age"]]
  expect_lt(abs(found$estimate - expected), found$se_lower)
  expect_output(print(dose_interaction(log(income))), "of the dose with log(income)", fixed = TRUE)
  expect_refusal(dose_interaction(c("age", "income")), "the name of one covariate")
})
