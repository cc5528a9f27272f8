skip_without_core()

expect_caution <- function(code, pattern) {
  testthat::expect_warning(code, pattern, class = "sharpbounds_warning")
}

test_that("cluster() in a formula gives the clusters, wherever it stands", {
  by_argument <- quick(y ~ dose | age, clusters = site)
  expect_same_fit(quick(y ~ dose | survival::cluster(site) + age), by_argument)
  expect_same_fit(quick(y ~ dose | . + cluster(site), people[c(1:3, 8)]), by_argument)
  expect_equal(quick(y ~ dose + cluster(site))$n_clusters, 50)
  expect_equal(update(quick(y ~ dose | cluster(site)), . ~ . | . + age)$n_clusters, 50)
  expect_equal(update(quick(y ~ dose | cluster(site)), . ~ . | age)$n_clusters, 50)
  expect_refusal(quick(y ~ dose | age + cluster(site), clusters = site), "not both")
  expect_refusal(quick(y ~ dose | cluster(site) + cluster(region) + cluster(age)), "or two")
  expect_refusal(quick(y ~ dose | age:cluster(site)), "can't be a covariate")
})

test_that("strata() in a formula is adjusted for", {
  fit <- quick(y ~ dose | age + strata(region))
  expect_same_fit(fit, quick(y ~ dose | age + region))
})

test_that("slips in giving a column are noticed", {
  expect_refusal(quick(y ~ dose, clusters = site / children), "strata = site, clusters = children")
  expect_refusal(quick(y ~ dose, strata = region:smoker), "interaction")
  expect_equal(quick(y ~ dose, clusters = site %/% 2)$n_clusters, 26)
  expect_refusal(quick(y ~ dose, weights = people$Share), "is NULL")
  expect_refusal(quick(y ~ dose, absorb = people[["Site"]]), "is NULL")
  settings <- list()
  expect_no_warning(quick(y ~ dose, weights = settings$weights))
  site <- "income"
  expect_refusal(quick(y ~ dose, clusters = site), "also a variable")
  expect_refusal(quick(y ~ dose | stats::lag(age)), "shifts no value")
})

test_that("na.action and update(formula. = ) work as in lm()", {
  gappy <- transform(people, age = replace(age, 1:3, NA))
  expect_caution(fit <- quick(y ~ dose | age, gappy, na.action = na.exclude), "Dropped 3")
  expect_equal(nobs(fit), nobs(lm(y ~ dose + age, gappy)))
  expect_refusal(quick(y ~ dose | age, gappy, na.action = "na.fail"), "Values are missing")
  expect_refusal(quick(y ~ dose, na.action = na.pass), "must be na.omit")
  expect_refusal(quick(y ~ dose, na.action = na.omit, missing = "raise"), "disagree")
  expect_same_fit(calmly(update(plain_fit, formula. = . ~ . | age)), quick(y ~ dose | age))
})

test_that("update() finds the data of a fit that was made inside a function", {
  analyse <- function(data, ...) apo_bounds(y ~ dose, data, outcome_learner = "linear", ...)
  learner <- "linear"
  fit <- calmly(analyse(people[1:200, ], clusters = site, dose_learner = learner, doses = 2))
  again <- calmly(update(update(fit, . ~ . | age), gamma = 1))
  expect_equal(c(nobs(again), again$n_clusters), c(200, 50))
  expect_equal(again$settings$dose_learner, "linear")
})

test_that("a table that is written into the call stays out of the fit, yet update() finds it", {
  table <- transform(people, secret = "not for sharing")
  options <- list(outcome_learner = "linear", dose_learner = "linear", doses = 2, folds = 2)
  holds_secret <- function(fit) length(grepRaw("not for sharing", serialize(fit, NULL))) > 0
  for (data in list(table, list(table, table), call("subset", table, quote(age > 0)))) {
    fit <- calmly(do.call(apo_bounds, c(list(y ~ dose, data), options), envir = globalenv()))
    again <- calmly(update(fit, . ~ . | age))
    expect_false(holds_secret(fit) || holds_secret(again))
    expect_contains(names(model.frame(again)), "age")
  }
  session$arguments <- list() # as in a new session
  expect_refusal(update(fit, seed = 1), "as `data`")
  expect_equal(nobs(calmly(update(fit, data = table))), 300)
})

test_that("model.frame() and weights() are those of lm()", {
  some <- transform(people, age = replace(age, 7, NA))[c(300:150, 1:60), ]
  fit <- allowing(
    quick(y ~ dose | age + smoker, some, weights = share, subset = site > 3),
    "rows with missing values"
  )
  theirs <- lm(y ~ dose + age + smoker, some, weights = share, subset = site > 3)
  expect_equal(weights(fit), unname(weights(theirs)))
  shared <- c("y", "dose", "age", "(weights)")
  expect_equal(model.frame(fit)[shared], model.frame(theirs)[shared], ignore_attr = "terms")
  expect_null(weights(plain_fit))
})

test_that("coef() and vcov() give a contrast and its standard error", {
  contrast <- calmly(dose_contrast(plain_fit, 2, 1.5, gamma = 1))
  expect_equal(unname(diff(calmly(coef(plain_fit)))), contrast$estimate)
  expect_equal(sqrt(sum(calmly(vcov(plain_fit)) * c(1, -1, -1, 1))), contrast$se_lower)
  expect_equal(names(calmly(coef(plain_fit))), rownames(calmly(confint(plain_fit, gamma = 1))))
})

test_that("findings are data frames that tabulate and print inline", {
  slope <- calmly(dose_effect(plain_fit))
  critical <- calmly(critical_gamma(plain_fit, effect = dose_slope()))
  expect_identical(class(slope[c("gamma", "lower")]), "data.frame")
  expect_equal(broom::tidy(slope)$conf.low, slope$ci_lower)
  expect_equal(broom::tidy(critical)$conf.low, critical$ci)
  numbers <- signif(unlist(slope[1, c("estimate", "ci_lower", "ci_upper")]), 2)
  shown <- format(slope[1, ], digits = 2)
  expect_equal(as.numeric(strsplit(shown, " \\(95% CI | to |\\)")[[1]]), unname(numbers))
  expect_equal(as.numeric(format(critical)), signif(critical$ci, 3))
  expect_output(print(critical, digits = 5), as.character(signif(critical$point, 5)))
  expect_refusal(broom::tidy(slope, conf.level = 0.9), "have the level 0.95")
  policies <- calmly(lapply(list(dose_cap(2), dose_shift(-1)), dose_effect, fit = plain_fit))
  expect_identical(class(do.call(rbind, policies)), "data.frame")

  table <- modelsummary::modelsummary(
    list(slope, critical), "data.frame", statistic = "conf.int", gof_map = NA
  )
  expect_equal(table$term[1], "slope, gamma = 1")
  expect_equal(as.numeric(table[1, 4]), round(slope$estimate[1], 3))
  expect_equal(as.numeric(table[5, 5]), round(critical$point, 3))
})

test_that("a summary knits to tables, and honours digits", {
  brief <- calmly(summary(plain_fit))
  slope <- calmly(dose_effect(plain_fit, gamma = 1))
  page <- knitr::knit(
    text = c("```{r, echo = FALSE}", "brief", "```", "It is `r slope`."), quiet = TRUE
  )
  expect_match(page, "| confounding | lower bound |", fixed = TRUE)
  expect_match(page, paste0("It is ", format(slope), "."), fixed = TRUE)
  precise <- calmly(summary(plain_fit, digits = 6))
  expect_match(precise$text, sprintf("Slope +%#.6g ", slope$estimate))
  expect_identical(format(brief, "latex", digits = 6), precise$latex)
  expect_identical(capture.output(print(brief, digits = 6)), capture.output(print(precise)))
})

test_that("no argument is ignored, and advice knows R's names", {
  expect_refusal(broom::tidy(plain_fit, exponentiate = TRUE), "not on a log scale")
  expect_caution(calmly(broom::tidy(plain_fit, gama = 2)), "Did you mean `gamma`")
  expect_refusal(dose_contrast(plain_fit, 2, 1, conf.level = 0.9), "Did you mean `alpha`")
  expect_refusal(summary(plain_fit, subset = age > 50), "belongs to the fit")
  expect_refusal(quick(y ~ dose, ncores = 2), "Did you mean `n_jobs`")
  expect_refusal(dose_diagnostics(plain_fit, family = 1), "The options are doses")
})

test_that("a large fit is closed when R drops it, and known by its bytes", {
  open <- function() names(reticulate::import("sharpbounds.bridge.cache")$`_open`)
  fit <- quick(y ~ t | ., draw_sample(paper_design(), 8000), doses = 0)
  stamp <- opened(fit)
  expect_true(identical(unserialize(serialize(fit, NULL)), fit))
  copy <- unserialize(serialize(fit, NULL))
  table <- bounds(fit)
  rm(fit)
  gc()
  expect_false(stamp %in% open())
  expect_identical(bounds(copy), table)
  expect_true(stamp %in% open())
  copy$bytes <- plain_fit$bytes
  expect_identical(bounds(copy), bounds(plain_fit))
  many <- lapply(1:7, function(seed) quick(y ~ dose, seed = seed))
  expect_match(format(calmly(compare_fits(many, gamma = 1))), "(7)", fixed = TRUE)
  expect_length(open(), 6) # small fits are closed by their number
})

test_that("a column comes before the caller's variable, within a formula or a function too", {
  skip_if_not_installed("dplyr")
  age <- rev(people$age)
  expected <- quick(y ~ dose | I(1 * (age > 40)))
  expect_same_fit(quick(y ~ dose | dplyr::case_when(age > 40 ~ 1, TRUE ~ 0)), expected)
  expect_same_fit(quick(y ~ dose | c(sapply(40, function(y) 1 * (age > y)))), expected)
})

test_that("a subset that comes through dots has the variables of where it was typed", {
  linear <- function(...) {
    limit <- 40
    calmly(apo_bounds(y ~ dose, ..., outcome_learner = "linear", dose_learner = "linear"))
  }
  limit <- 60
  expect_equal(nobs(linear(people, subset = age < limit)), sum(people$age < 60))
  each <- lapply(list(people), linear, subset = age < limit)
  expect_equal(nobs(each[[1]]), sum(people$age < 60))
})

test_that("an attributable fraction is not tidied under the name of the effect", {
  skip_if_not_installed("broom")
  share <- calmly(dose_effect(plain_fit, dose_cap(2), gamma = 1, scale = "attributable"))
  expect_equal(broom::tidy(share)$term, "share prevented by capping the dose at 2, gamma = 1")
})

test_that("a branch of if() may name a column, which comes before a variable of that name", {
  share <- rev(people$share)
  weighted <- function(flag) quick(y ~ dose, weights = if (flag) share)
  expect_same_fit(weighted(TRUE), quick(y ~ dose, weights = "share"))
  expect_same_fit(weighted(FALSE), quick(y ~ dose))
  by_site <- quick(y ~ dose, clusters = if (FALSE) "region" else if (TRUE) people$site)
  expect_same_fit(by_site, quick(y ~ dose, clusters = site))
  expect_refusal(weighted(NA), "Can't evaluate")
})
