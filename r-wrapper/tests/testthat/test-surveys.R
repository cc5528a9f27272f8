skip_without_core()

sampled <- withr::with_seed(3, {
  unit <- rep(1:80, each = 30)
  stratum <- (unit + 1) %/% 2
  age <- runif(2400, 20, 80) - 30 * (unit %in% c(1, 8))
  dose <- age / 30 + rnorm(2400)
  data.frame(
    y = dose * (1 + rnorm(80, sd = 0.2)[unit]) + age / 20 + stratum / 20 + rnorm(2400),
    dose, age, stratum, psu = unit %% 2 + 1, w = runif(2400, 1, 4), row = 1:2400, size = 1000
  )
})

design_of <- function(table = sampled, ids = ~psu, ...) {
  testthat::skip_if_not_installed("survey")
  survey::svydesign(ids, strata = ~stratum, weights = ~w, data = table, nest = TRUE, ...)
}

test_that("the slope is that of svyglm, on a design and on a subpopulation", {
  for (design in list(design_of(), subset(design_of(), age >= 55))) {
    model <- survey::svyglm(y ~ dose + age, design)
    fit <- quick(y ~ dose | age, design, folds = 5)
    expect_slope(fit, coef(model)[["dose"]], survey::SE(model)[["dose"]])
  }
  by_name <- quick(
    y ~ dose | age, sampled,
    strata = stratum, clusters = psu, weights = w, subset = age >= 55, folds = 5
  )
  expect_same_fit(by_name, fit)
  expect_same_fit(reloaded(fit), fit)
})

test_that("the covariance of scores is that of svytotal", {
  design <- subset(design_of(), age >= 55)
  fit <- quick(y ~ dose | age, design)
  core <- reticulate::import("sharpbounds.bridge.cache", convert = FALSE)
  covariances <- reticulate::import("sharpbounds.data.covariances", convert = FALSE)
  sample <- core$recall(opened(fit))$`_fit`$sample
  rows <- reticulate::py_to_r(sample$rows) + 1
  scores <- vapply(design$variables[c("y", "age")], function(values) {
    terms <- reticulate::np_array((values * design$variables$w)[rows])
    reticulate::py_to_r(covariances$covariance_of(sample$sampling)$scores(terms))
  }, numeric(80))
  expect_equal(crossprod(scores), vcov(survey::svytotal(~ y + age, design)), tolerance = 1e-10)
})

test_that("the parts of a design that are not used are named", {
  words <- function(design) {
    lines <- capture.output(calmly(summary(quick(y ~ dose, design))))
    gsub("\\s+", " ", paste(lines, collapse = " "))
  }
  expect_match(words(design_of(ids = ~ psu + row)), "ignore these parts of the design: its later")
  expect_match(words(design_of(fpc = ~size)), "its finite population correction")
  calibrated <- survey::calibrate(design_of(), ~1, c("(Intercept)" = 1e4))
  expect_match(words(calibrated), "its calibration")
  expect_same_fit(
    quick(y ~ dose, subset(calibrated, age >= 55)), quick(y ~ dose, subset(design_of(), age >= 55))
  )
  expect_refusal(quick(y ~ dose, survey::as.svrepdesign(design_of())), "Replicate weights")
  expect_refusal(quick(y ~ dose, design_of(), weights = w), "sets `weights`")
})

test_that("a design may hold imputed tables", {
  skip_if_not_installed("mitools")
  tables <- list(sampled, transform(sampled, age = age + sin(row)))
  expect_same_fit(
    quick(y ~ dose | age, design_of(mitools::imputationList(tables))),
    quick(y ~ dose | age, tables, strata = "stratum", clusters = "psu", weights = "w")
  )
})

test_that("the slope with two-way effects is that of feols", {
  skip_if_not_installed("fixest")
  panel <- transform(sampled, unit = (row - 1) %/% 6, year = row %% 6)[sampled$row %% 13 > 0, ]
  panel <- transform(panel, dose = dose + sin(unit) + year / 3, y = y + 3 * sin(unit) - year)
  model <- fixest::feols(y ~ dose + age | unit + year, panel, cluster = ~unit)
  fit <- quick(y ~ dose | age, panel, absorb = ~ unit + year, clusters = unit, folds = 5)
  expect_slope(fit, coef(model)[["dose"]], fixest::se(model)[["dose"]])
  expect_same_fit(calmly(update(fit, absorb = c("unit", "year"))), fit)
  expect_same_fit(calmly(update(fit, absorb = c(unit, year))), fit)
  expect_equal(predicted(reloaded(fit), panel[1:2, ]), predicted(fit, panel[1:2, ]))
})
