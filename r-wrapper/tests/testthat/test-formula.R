skip_without_core()

test_that("transforms and interactions equal columns computed beforehand", {
  ready <- transform(people, logged = log(income), squared = age^2, product = age * income)
  expect_same_fit(
    quick(y ~ dose | log(income) + I(age^2) + age:income),
    quick(y ~ dose | product + squared + logged, ready)
  )
})

test_that("poly and ns learn from the rows used only", {
  holed <- transform(people, age = replace(age, 1, NA), share = replace(share, 2, 0))
  formula <- y ~ dose | poly(age, 2) + splines::ns(income, 3)
  fit <- allowing(quick(formula, holed, weights = share), "missing values", "weight .* is zero")
  kept <- people[-(1:2), ]
  kept$curve <- unclass(poly(kept$age, 2))[, 1:2]
  kept$spline <- unclass(splines::ns(kept$income, 3))[, 1:3]
  expect_same_fit(fit, quick(y ~ dose | curve + spline, kept, weights = share))
})

test_that("the dot leaves out the outcome, the dose, the clusters and the weights", {
  named <- quick(y ~ dose | age + region + smoker + children, clusters = "site", weights = "share")
  expect_same_fit(quick(y ~ dose | . - income, clusters = "site", weights = "share"), named)
  expect_same_fit(quick(y ~ dose | . - income, clusters = ~site, weights = ~share), named)
  expect_same_fit(quick(y ~ dose | . - income, clusters = site, weights = share), named)
  expect_same_fit(
    quick(y ~ dose | . - income, clusters = people$site, weights = people[["share"]]), named
  )
  expect_false(isTRUE(all.equal(bounds(named), bounds(update(named, weights = NULL)))))
})

test_that("variables come from the data first, then from the caller", {
  age <- rev(people$age)
  wealth <- people$income
  power <- 2
  other <- data.frame(z = people$share)
  expect_same_fit(
    quick(y ~ dose | age + I(wealth^power) + poly(other$z, 2)),
    quick("y ~ dose | age + I(income^2) + poly(share, 2)")
  )
})

test_that("a formula that would quietly mean something else is refused", {
  expect_refusal(quick(y ~ dose + age), "one dose")
  expect_refusal(quick(y ~ dose | age | income), "one dose")
  expect_refusal(quick(~ dose | age), "one outcome")
  expect_refusal(quick(y ~ dose | age + (1 | site)), "clusters")
  expect_refusal(quick(y ~ dose | age * offset(income)), "offset")
  expect_refusal(quick(y ~ dose | . - incme), "Did you mean 'income'")
  expect_refusal(quick(y ~ t | age), "no column 't'")
  expect_refusal(quick(y ~ dose | age, weights = ~ site + region), "one variable")
  expect_refusal(quick(y ~ dose | age, clusters = "sight"), "Did you mean 'site'")
  expect_refusal(quick(y ~ dose | age, weights = 1:3), "3 values")
  expect_refusal(quick(y ~ dose | log(children)), "infinite")
  expect_refusal(quick(y ~ dose | age^2), "I\\(age\\^2\\)")
})

test_that("update changes arguments and each part of the formula", {
  changed <- function(formula) deparse1(update(plain_fit, formula, evaluate = FALSE)$formula)
  expect_equal(changed(log(.) ~ . | . + income), "log(y) ~ dose | age + region + smoker + income")
  expect_equal(changed(. ~ . + income), "y ~ dose | age + region + smoker + income")
  expect_equal(changed(log(.) ~ .), "log(y) ~ dose | age + region + smoker")
  expect_equal(changed(. ~ exp(.)), "y ~ exp(dose) | age + region + smoker")
  expect_equal(changed(. ~ income), "y ~ income | age + region + smoker")
  expect_same_fit(
    calmly(update(plain_fit, . ~ . | . - region, seed = 3)),
    quick(y ~ dose | age + smoker, seed = 3)
  )
  expect_refusal(update(reloaded(plain_fit), seed = 1), "load_fit")
})
