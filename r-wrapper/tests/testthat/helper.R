skip_without_core <- function() {
  testthat::skip_if_not(has_core(), "needs Python: set RETICULATE_PYTHON")
}

people <- withr::with_seed(1, {
  n <- 300
  age <- runif(n, 20, 70)
  income <- exp(rnorm(n, sd = 0.4))
  dose <- age / 25 + rnorm(n)
  data.frame(
    y = 10 + dose + age / 20 + rnorm(n), dose, age, income,
    region = factor(sample(c("north", "south", "west"), n, TRUE), c("west", "north", "south")),
    smoker = runif(n) < 0.4, children = sample(0:3, n, TRUE), site = rep(1:50, 6),
    share = runif(n, 0.5, 2)
  )
})

# Hides the warnings whose messages match one of the patterns. Any other fails the check.
allowing <- function(code, ...) {
  withCallingHandlers(code, sharpbounds_warning = function(warning) {
    if (grepl(paste(..., sep = "|"), conditionMessage(warning))) invokeRestart("muffleWarning")
  })
}

# What a linear learner on 300 rows may draw at any question.
calmly <- function(code) {
  allowing(code, "Few rows lie in the tail", "The outcome model fits poorly")
}

# apo_bounds() with the fastest learners, called from where this is called.
quick <- function(formula, data = people, ...) {
  call <- match.call()
  call[[1]] <- quote(apo_bounds)
  defaults <- list(
    data = quote(people), outcome_learner = "linear", dose_learner = "linear", doses = c(1.5, 2),
    gamma = c(1, 2), folds = 2, progress = FALSE
  )
  absent <- setdiff(names(defaults), names(call))
  call[absent] <- defaults[absent]
  calmly(eval(call, parent.frame()))
}

bounds <- function(fit, ...) {
  calmly(as.data.frame(fit, ...))
}

predicted <- function(fit, newdata) {
  calmly(predict(fit, newdata, doses = 2, gamma = 2))
}

expect_same_fit <- function(fit, other) {
  testthat::expect_equal(bounds(fit), bounds(other), tolerance = 1e-9)
}

expect_refusal <- function(code, pattern) {
  testthat::expect_error(code, pattern, class = "sharpbounds_input_error")
}

# As a new session would have it.
reloaded <- function(fit) {
  loaded <- load_fit(save_fit(fit, withr::local_tempfile()))
  loaded$key <- "not made in this session"
  loaded
}

delayedAssign("plain_fit", quick(y ~ dose | age + region + smoker))

weakly <- function(code) allowing(calmly(code), "has little support")

followed <- transform(people, days = 10 * share, died = 1 * smoker, wave = rep(1:6, each = 50))
risk <- function(formula, data = followed, ...) {
  bounds(quick(formula, data, horizon = 12, ...))$estimate
}

# Beside another package's estimate and standard error.
expect_slope <- function(fit, estimate, se) {
  slope <- calmly(dose_effect(fit, gamma = 1))
  testthat::expect_lt(abs(slope$estimate - estimate), 0.2 * se)
  testthat::expect_equal(slope$se_lower / unname(se), 1, tolerance = 0.1)
}
