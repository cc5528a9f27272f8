skip_without_core()

test_that("new rows get the fit's own constants and levels, after a load too", {
  limit <- 40
  fit <- quick(
    y ~ dose | poly(age, 2) + splines::ns(income, 2) + scale(share) + I(age > limit) +
      as.integer(region)
  )
  ready <- with(people, data.frame(
    y, dose, poly(age, 2), spline = splines::ns(income, 2), scale(share), age > limit,
    as.integer(region)
  ))
  expected <- predicted(quick(y ~ dose | ., ready), ready[5, ])
  limit <- 0
  one <- transform(people[5, ], region = factor(as.character(region)))
  expect_equal(predicted(fit, one), expected, tolerance = 1e-9)
  expect_equal(predicted(reloaded(fit), one), expected, tolerance = 1e-9)
  expect_identical(predicted(fit, people[5:6, ])$row, 1:2)
})

test_that("the caller's function works in this session, unless it has changed", {
  power <- 3
  bent <- function(x) x^power
  fit <- quick(y ~ dose | bent(age))
  expected <- predicted(quick(y ~ dose | I(age^3)), people[1:2, ])
  expect_equal(predicted(fit, people[1:2, ]), expected)
  expect_refusal(predict(reloaded(fit), people[1:2, ]), "bent\\(age\\)")
  given <- data.frame(`bent(age)` = people$age[1:2]^3, check.names = FALSE)
  expect_equal(predicted(reloaded(fit), given), expected)
  power <- 2
  expect_refusal(predict(fit, people[1:2, ]), "bent\\(age\\)")
})

test_that("a transform that depends on the other rows is not guessed", {
  expect_refusal(predict(quick(y ~ dose | I(age - mean(age))), people[1:2, ]), "can't be computed")
  expect_refusal(predict(quick(y ~ dose | cut(age, 3)), people[1:2, ]), "can't be computed")
})

test_that("a saved recipe can call only listed functions", {
  run <- function(recipe) run_plan(list(label = "x", recipe = recipe), list(x = 1))
  marker <- withr::local_tempfile()
  create <- sprintf("file.create(%s)", deparse(marker))
  recipes <- c(
    create, sprintf("log(base::%s)", create), sprintf("(function() %s)()", create),
    sub("file.create", "(file.create)", create, fixed = TRUE)
  )
  for (recipe in recipes) {
    expect_refusal(run(recipe), "may not run")
  }
  expect_false(file.exists(marker))
  expect_refusal(run("c(file.create)"), "not found")
})

test_that("faults in the new data are named", {
  fit <- quick(y ~ dose | I(age > 40) + region + smoker)
  rows <- people[1:3, ]
  expect_refusal(predict(fit, transform(rows, age = as.character(age))), "was a number")
  expect_refusal(predict(fit, transform(rows, age = c(1, NA, 3))), "'age' is missing in row 2")
  expect_refusal(predict(fit, transform(rows, smoker = c(TRUE, TRUE, NA))), "missing in row 3")
  expect_refusal(predict(fit, transform(rows, region = "east")), "did not see")
  expect_refusal(predict(fit, rows[c("age", "smoker")]), "no column 'region'")
  expect_refusal(predict(fit, rows[c("region", "smoker")]), "no column 'age'")
  expect_refusal(predict(fit, rows[0, ]), "no rows")
  expect_refusal(predict(fit), "`newdata`")
})

test_that("a matrix works as a covariate, and no covariate is needed", {
  packed <- people
  packed$both <- cbind(people$age, people$income)
  expect_equal(
    predicted(quick(y ~ dose | both + log(both[, 2]), packed), packed[1:2, ]),
    predicted(quick(y ~ dose | age + income + log(income)), people[1:2, ])
  )
  expect_equal(nrow(predicted(quick(y ~ dose), people[1:2, ])), 2)
})
