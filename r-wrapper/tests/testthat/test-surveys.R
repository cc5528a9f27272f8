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
  two_stages <- design_of(ids = ~ psu + row, fpc = ~ size + I(2 * size))
  expect_match(words(two_stages), "its finite population correction")
  calibrated <- survey::calibrate(design_of(), ~1, c("(Intercept)" = 1e4))
  expect_match(words(calibrated), "its calibration")
  expect_same_fit(
    quick(y ~ dose, subset(calibrated, age >= 55)), quick(y ~ dose, subset(design_of(), age >= 55))
  )
  expect_refusal(quick(y ~ dose, design_of(), weights = w), "sets `weights`")
})

test_that("a finite population gives svyglm's error, from a design or as an argument", {
  small <- transform(sampled, size = 3 + stratum %% 3)
  design <- design_of(small, fpc = ~size)
  unstratified <- survey::svydesign(~1, fpc = ~ rep(3000, 2400), data = small)
  for (each in list(design, subset(design, age >= 55), subset(unstratified, age >= 55))) {
    model <- survey::svyglm(y ~ dose + age, each)
    expect_slope(quick(y ~ dose | age, each), coef(model)[["dose"]], survey::SE(model)[["dose"]])
  }
  by_name <- quick(y ~ dose, small, strata = stratum, clusters = psu, weights = w, fpc = size)
  expect_same_fit(quick(y ~ dose, design), by_name)
  expect_same_fit(quick(y ~ dose, unstratified), quick(y ~ dose, small, fpc = 3000))
})

test_that("each kind of replicate gives svyglm's error and at most its degrees of freedom", {
  skip_if_not_installed("survey")
  api <- new.env()
  utils::data("api", package = "survey", envir = api)
  schools <- transform(api$apiclus1, y = api00, dose = ell, age = meals)
  districts <- survey::svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = schools)
  fay <- survey::as.svrepdesign(design_of(), "Fay", fay.rho = 0.3)
  signs <- survey::hadamard(39)[, -1] * 2 - 1
  differences <- (signs[, sampled$row %% 39 + 1] - signs[, (sampled$row + 1) %% 39 + 1]) / 2^1.5
  replicated <- withr::with_seed(1, list(
    survey::as.svrepdesign(districts, "JK1"),
    survey::as.svrepdesign(districts, "bootstrap"),
    survey::as.svrepdesign(design_of(), "JKn"),
    survey::as.svrepdesign(design_of(), "BRR"),
    subset(fay, age >= 55),
    survey::calibrate(fay, ~age, c(6000, 3e5), compress = FALSE),
    survey::svrepdesign(
      data = sampled, weights = ~w, repweights = sampled$w * (1 + t(differences)),
      type = "successive-difference"
    )
  ))
  for (design in replicated) {
    model <- survey::svyglm(y ~ dose + age, design)
    fit <- quick(y ~ dose | age, design, doses = 2)
    expect_slope(fit, coef(model)[["dose"]], survey::SE(model)[["dose"]])
    expect_lte(calmly(dose_effect(fit, gamma = 1))$df, survey::degf(design))
  }
})

test_that("replicates can be given as arguments, and a dot leaves them out", {
  design <- survey::as.svrepdesign(design_of(), "BRR")
  columns <- stats::weights(design, "analysis")
  colnames(columns) <- paste0("r", seq_len(ncol(columns)))
  table <- cbind(sampled[c("y", "dose", "age", "w")], columns)
  fit_with <- function(given, scale = design$scale, formula = y ~ dose | .) {
    quick(formula, table, weights = w, replicate_weights = given, replicate_scale = scale)
  }
  expected <- quick(y ~ dose | age, design)
  for (given in list(colnames(columns), reformulate(colnames(columns)), columns, table[-(1:4)])) {
    expect_same_fit(fit_with(given), expected)
  }
  expect_refusal(fit_with(columns, NULL), "need a `replicate_scale`")
  expect_refusal(fit_with(columns[-1, ]), "`replicate_weights` has 2399 values")
  expect_refusal(fit_with(replace(columns, 1, NA)), "'r1' are missing")
  expect_refusal(quick(y ~ dose, design, replicate_scale = 1), "sets any replicates")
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
