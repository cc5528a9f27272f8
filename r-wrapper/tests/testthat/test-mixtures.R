steps <- c(dose = 1, "log(income)" = -0.25)
delayedAssign("mixed", quick(y ~ dose + log(income) | age + region, direction = steps, doses = 0))

test_that("the slope along a direction is the sum of lm()'s, and update() keeps it", {
  skip_without_core()
  along <- function(formula) sum(coef(lm(formula, people))[names(steps)] * steps)
  slope <- function(fit) dose_effect(fit, gamma = 1)$estimate
  expect_equal(slope(mixed), along(y ~ dose + log(income) + age + region))
  expect_equal(slope(calmly(update(mixed, . ~ . | age))), along(y ~ dose + log(income) + age))
  held <- calmly(update(mixed, direction = list("log(income)" = 0, dose = "iqr")))
  plain <- lm(y ~ dose + log(income) + age + region, people)
  expect_equal(slope(held), coef(plain)[["dose"]] * IQR(people$dose))
  expect_output(print(mixed), "1 more dose and 0.25 less log(income)", fixed = TRUE)
  expect_equal(names(model.frame(mixed)), c("y", "steps", names(steps), "age", "region"))
})

test_that("predict() computes each dose, and keeps a row's mix", {
  skip_without_core()
  own <- function(x) log(x)
  fit <- quick(y ~ dose + own(income) | age, direction = unname(steps) |>
                 setNames(c("dose", "own(income)")), doses = 0)
  moved <- transform(people[1:3, ], dose = dose + 1, income = income * exp(-0.25))
  for (each in list(fit, reloaded(mixed))) {
    expect_equal(predict(each, moved), predict(each, people[1:3, ]))
  }
})

test_that("several doses need a direction, by name", {
  skip_without_core()
  expect_refusal(quick(y ~ dose + income | age), "`direction`")
  expect_refusal(quick(y ~ dose + income | age, direction = c(1, 1)), 'c\\("dose" = 1, "income"')
  expect_refusal(quick(y ~ dose + income | age, direction = c(dose = 1)), "no step for 'income'")
  expect_refusal(quick(y ~ dose + income, direction = c(dose = 1, dose = 2, income = 1)), "twice")
  expect_refusal(quick(y ~ dose * income | age, direction = "iqr"), "one outcome and one dose")
})
