skip_without_core()

cohort <- withr::with_seed(2, {
  n <- 3000
  dose <- rexp(n) * (runif(n) < 0.5)
  time <- round(rexp(n, 0.1 * (1 + dose)))
  lost <- sample(0:15, n, TRUE)
  cause <- ifelse(time <= lost, sample(1:2, n, TRUE), 0)
  data.frame(
    dose, time = pmin(time, lost), died = cause > 0, age = rnorm(n),
    cause = factor(cause, 0:2, c("alive", "heart", "other"))
  )
})

test_that("a point mass has the estimates of Kaplan and Meier, and of Aalen and Johansen", {
  skip_if_not_installed("survival")
  at_zero <- function(formula, ...) {
    bounds(quick(formula, cohort, horizon = 8, doses = 0, gamma = 1, folds = 5, ...))
  }
  unexposed <- cohort[cohort$dose == 0, ]
  curve <- survival::survfit(survival::Surv(time, died) ~ 1, unexposed)
  risk <- at_zero(Surv(time, died) ~ dose)
  expect_lt(abs(risk$estimate - (1 - summary(curve, times = 8)$surv)), 0.003)
  expect_equal(risk$se_lower / summary(curve, times = 8)$std.err, 1, tolerance = 0.1)
  mean_time <- at_zero(Surv(time, died) ~ dose, measure = "rmst")
  expect_lt(abs(mean_time$estimate - summary(curve, rmean = 8)$table[["rmean"]]), 0.02)
  states <- summary(survival::survfit(survival::Surv(time, cause) ~ 1, unexposed), times = 8)
  incidence <- at_zero(Surv(time, cause) ~ dose, cause = "other")
  expect_lt(abs(incidence$estimate - states$pstate[3]), 0.003)
})

test_that("every way to write a time to an event gives one fit", {
  skip_if_not_installed("survival")
  table <- cohort[1:600, c("time", "died", "dose", "age")]
  fit <- quick(Surv(time, died) ~ dose | age, table, horizon = 8)
  expect_same_fit(quick(survival::Surv(event = died + 1, time) ~ dose | ., table, horizon = 8), fit)
  held <- data.frame(y = survival::Surv(table$time, table$died), table[3:4])
  expect_same_fit(quick(y ~ dose | ., held, horizon = 8), fit)
  expect_same_fit(reloaded(fit), fit)
  expect_equal(predicted(reloaded(fit), table[1:2, ]), predicted(fit, table[1:2, ]))
  expect_refusal(quick(Surv(time, died) ~ dose, table), "needs a `horizon`")
  expect_refusal(quick(Surv(age, time, died) ~ dose, table, horizon = 8), "Delayed entry")
  expect_refusal(quick(Surv(time, died, type = "left") ~ dose, table, horizon = 8), "left or")
})

test_that("each of several horizons has the risk of Kaplan and Meier, and is plotted", {
  skip_if_not_installed("survival")
  fit <- quick(Surv(time, died) ~ dose, cohort, horizon = c(2, 5, 8), doses = 0, folds = 5)
  early <- reloaded(at_horizon(fit, 2))
  risks <- vapply(list(early, at_horizon(early, 5), fit), function(x) bounds(x)$estimate[1], 1)
  curve <- survival::survfit(survival::Surv(time, died) ~ 1, cohort[cohort$dose == 0, ])
  expect_lt(max(abs(risks - (1 - summary(curve, times = c(2, 5, 8))$surv))), 0.003)
  expect_refusal(at_horizon(fit, 3), "only 2, 5, 8")
  skip_if_not_installed("ggplot2")
  drawn <- ggplot2::ggplot_build(ggplot2::autoplot(fit, "over_time"))$data
  expect_true(any(vapply(drawn, function(layer) isTRUE(all.equal(layer$y, risks)), TRUE)))
})

test_that("Cox's row is coxph's, with weights and clusters", {
  skip_if_not_installed("survival")
  table <- transform(cohort[1:900, ], site = rep(1:90, 10), w = 1 + (dose > 0.5 & died))
  fit <- quick(Surv(time, died) ~ dose | age, table, horizon = 8, weights = w, clusters = site)
  cox <- survival::coxph(
    survival::Surv(pmin(time, 8), died & time <= 8) ~ dose + age, table,
    weights = w, cluster = site, ties = "breslow"
  )
  text <- capture.output(print(calmly(summary(fit, scale = "ratio", digits = 5))))
  figures <- sub("Cox hazard ratio", "", grep("^Cox hazard", text, value = TRUE))
  shown <- scan(text = figures, n = 2, quiet = TRUE)
  expect_equal(shown[1], exp(coef(cox))[[1]], tolerance = 1e-4)
  expect_equal(shown[2] / shown[1] / sqrt(vcov(cox)[1, 1]), 1, tolerance = 0.01)
})

test_that("delayed entry, instruments and matched sets are pointed elsewhere", {
  expect_refusal(
    quick(Surv(age, time, died) ~ dose | cause, cohort, horizon = 8),
    "Surv\\(time - age, died\\) ~ dose \\| age \\+ cause"
  )
  expect_refusal(quick(y ~ age | dose ~ income), "instruments are not supported")
  expect_refusal(quick(y ~ dose + age | income + age), "instruments are not supported")
  expect_refusal(quick(case ~ spontaneous | induced, infert, absorb = stratum), "clogit")
})

test_that("rows that lack only the outcome stay, and place a spline's knots", {
  table <- transform(people, y = replace(y, seq(1, 300, 4), NA))
  fit <- quick(y ~ dose | splines::ns(age, 2), table, missing = "weight")
  expect_equal(nobs(fit), 300)
  expect_equal(model.frame(reloaded(fit))$y, table$y)
  table[c("first", "second")] <- as.data.frame(unclass(splines::ns(table$age, 2)))
  expect_same_fit(fit, quick(y ~ dose | first + second, table, missing = "weight"))
  expect_warning(quick(y ~ dose, table), 'give missing = "weight"')
})

test_that("a mids is pooled as mice::pool.scalar pools the separate fits", {
  skip_if_not_installed("mice")
  table <- people[c("y", "dose", "age", "income")]
  table$age[1:100] <- NA
  imputed <- mice::mice(table, m = 4, method = "norm", seed = 1, printFlag = FALSE)
  tables <- mice::complete(imputed, "all")
  fits <- lapply(tables, function(each) quick(y ~ dose | age + income, each))
  slopes <- do.call(rbind, lapply(fits, function(fit) calmly(dose_effect(fit, gamma = 1))))
  pooled <- quick(y ~ dose | age + income, imputed)
  slope <- calmly(dose_effect(pooled, gamma = 1))
  degrees <- function(x) {
    uniroot(function(df) qt(0.975, df) * x$se_upper - (x$ci_upper - x$upper), c(1, 1e6))$root
  }
  complete <- mean(vapply(1:4, function(i) degrees(slopes[i, ]), 0))
  expected <- mice::pool.scalar(slopes$estimate, slopes$se_lower^2, n = complete, k = 0)
  expect_equal(c(slope$estimate, slope$se_lower^2), c(expected$qbar, expected$t))
  expect_equal(degrees(slope), expected$df, tolerance = 1e-3)
  expect_same_fit(quick(y ~ dose | age + income, tables), pooled)
  expect_same_fit(reloaded(pooled), pooled)
  expect_refusal(mice::pool(fits), "Give the mids")
  expect_refusal(quick(y ~ dose, list(people, people[-1, ])), "Table 2 has 299 rows")
})

test_that("imputed tables share the first one's basis", {
  tables <- list(people, transform(people, age = age + 5 * (site < 10)))
  centre <- mean(people$age)
  spread <- sd(people$age)
  expect_same_fit(
    quick(y ~ dose | I(scale(age)^2) + poly(income, 2), list(people, people)),
    quick(y ~ dose | I(scale(age)^2) + poly(income, 2))
  )
  new <- data.frame(age = c(30, 60))
  expect_equal(
    predicted(quick(y ~ dose | scale(age), tables), new),
    predicted(quick(y ~ dose | I((age - centre) / spread), tables), new)
  )
})

test_that("update() stays at the horizon that was read", {
  set.seed(1)
  cohort <- data.frame(x = rnorm(300), given = rep(0:1, 150), years = rexp(300, 0.2))
  fit <- apo_bounds(
    Surv(years, years < 9) ~ given | x, cohort,
    horizon = c(2, 5), gamma = 1, outcome_learner = "linear", dose_learner = "linear"
  )
  early <- assuming(at_horizon(fit, 2), r2_outcome = 0.5)
  expect_equal(coef(update(early, . ~ .)), coef(early))
  expect_equal(coef(update(early, horizon = c(2, 5))), coef(fit))
})
