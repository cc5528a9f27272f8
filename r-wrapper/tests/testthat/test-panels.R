skip_without_core()

firms <- withr::with_seed(4, {
  rows <- expand.grid(year = 2001:2020, firm = 1:40)
  shared <- function() rnorm(40)[rows$firm] * (rows$year - 2010) / 10 + rnorm(20)[rows$year - 2000]
  x <- rnorm(800)
  dose <- 2 + x / 2 + shared() / 2 + rnorm(800)
  cbind(rows, x, dose, y = dose + x + shared() + rnorm(800), sector = rows$firm %% 4)
})

test_that("two-way clusters are sandwich's, however they are written", {
  skip_if_not_installed("sandwich")
  utils::data("PetersenCL", package = "sandwich", envir = environment())
  petersen <- quick(y ~ x, PetersenCL, clusters = ~ firm + year, doses = 0)
  expect_slope(petersen, 1.0348, 0.0536)
  expect_output(print(petersen), "500 \\(firm\\) and 10 \\(year\\)")
  fit <- quick(y ~ dose | x, firms, clusters = c("firm", "year"))
  expect_same_fit(quick(y ~ dose | x, firms, clusters = c(year, firm)), fit)
  expect_same_fit(quick(y ~ dose | x + cluster(firm) + cluster(year), firms), fit)
  expect_refusal(quick(y ~ dose, firms, clusters = ~ firm + year + sector), "one variable or two")
})

test_that("a series has sandwich's Newey-West error, also without its time", {
  skip_if_not_installed("sandwich")
  days <- withr::with_seed(5, data.frame(
    date = as.Date("2020-01-01") + 1:600,
    dose = 2 + c(arima.sim(list(ar = 0.8), 600)), y = c(arima.sim(list(ar = 0.8), 600))
  ))
  model <- lm(y ~ dose, days)
  se <- sqrt(sandwich::NeweyWest(model, lag = 8, prewhite = FALSE)[2, 2])
  days <- days[order(days$date > "2020-05-01", sin(1:600)), ]
  days$end_date <- as.Date(c("9999-12-31", NA)) + c(0, 0, Inf, 0)
  fit <- quick(y ~ dose, days, time = date, lags = 8)
  expect_slope(reloaded(fit), coef(model)[["dose"]], se)
  expect_output(print(fit), "West over date, 8 lags")
  expect_same_fit(quick(y ~ dose, days), quick(y ~ dose, days, time = date))
  expect_output(print(quick(y ~ dose, transform(days, date = format(date)))), "West over date")
  expect_refusal(quick(y ~ dose, days, time = format(date, "%d %b %Y")), "can't be put in order")
})

test_that("two columns are not added up to make a time, but arithmetic that is meant is done", {
  for (time in expression(~ firm + year, ~ firm + I(year), ~ firm:year, firm + year, firm * year)) {
    expect_refusal(eval(bquote(quick(y ~ dose, firms, time = .(time)))), "`time` takes one")
  }
  expect_refusal(quick(y ~ dose | x, firms, time = year), 'clusters = "firm"')
  pooled <- firms[c("y", "dose", "x", "year")]
  by_year <- quick(y ~ dose | x, pooled, time = year)
  halves <- transform(pooled, whole = year %/% 2, half = year %% 2, start = 2000)
  expect_same_fit(quick(y ~ dose | x, halves, time = ~ whole + half / 2), by_year)
  expect_same_fit(quick(y ~ dose | x, halves, time = year - start), by_year)
})

test_that("trends and pairs are those of lm, and predict from their columns", {
  skip_if_not_installed("sandwich")
  model <- lm(y ~ dose + x + factor(firm) * year + factor(sector):factor(year), firms)
  se <- sqrt(sandwich::vcovCL(model, firms$firm, type = "HC0")["dose", "dose"])
  fit <- quick(y ~ dose | x, firms, absorb = ~ firm[year] + sector^year, time = year)
  expect_slope(fit, coef(model)[["dose"]], se * sqrt(10 / 9)) # a pair's effect rests on ten rows
  expect_same_fit(quick(y ~ dose | x, firms, absorb = c("firm[year]", "sector:year")), fit)
  expected <- suppressWarnings(predict(model, transform(firms[1:30, ], dose = 2)))
  expect_equal(predicted(fit, firms[1:30, ])$estimate, unname(expected), tolerance = 0.05)
})

test_that("a dot has the time, and not what is absorbed or clustered by", {
  fit <- quick(
    y ~ dose | ., firms,
    time = year, clusters = firm, absorb = sector[x], accept = "strict_exogeneity"
  )
  expect_named(model.frame(fit), c("y", "dose", "year", "sector", "x"))
})

test_that("a lag is taken before the subset, as in lm(), and never across units", {
  before <- function(x) c(0, x[-length(x)])
  days <- transform(firms[c("y", "dose", "x")], day = 1:800, lag = before(x))
  slope <- function(formula) {
    calmly(dose_effect(quick(formula, days, time = day, subset = day %% 7 < 5)))$estimate[1]
  }
  expected <- coef(lm(y ~ dose + poly(lag, 2), days, subset = day %% 7 < 5))[["dose"]]
  expect_equal(slope(y ~ dose | poly(before(x), 2)), expected)
  for (formula in c(y ~ dose | before(x), y ~ dose | splines::ns(cumsum(x), 3))) {
    expect_refusal(quick(formula, firms, absorb = firm, subset = year > 2001), "from other rows")
  }
  expect_no_error(quick(y ~ dose | ave(x, firm, FUN = cumsum), firms, clusters = firm))
})
