skip_without_core()

cases <- withr::with_seed(2, {
  years <- runif(nrow(people), 0.5, 4)
  count <- rpois(nrow(people), years * exp(0.2 * people$dose + 0.01 * people$age))
  data.frame(count, people[c("dose", "age")], years)
})
rates <- quick(count ~ dose | age + offset(log(years)), cases)

test_that("an offset reads the same in the formula and beside it, and a dot leaves it out", {
  expect_same_fit(quick(count ~ dose | ., cases, offset = log(years)), rates)
  expect_equal(model.frame(rates)$count, cases$count)
  expect_equal(model.frame(rates)[["(offset)"]], log(cases$years))
  expect_output(print(rates), "Offset: +log\\(years\\)")
})

test_that("a wrong offset is named", {
  expect_refusal(quick(count ~ dose | offset(log(years)), cases, offset = age), "not both")
  cases$years[3] <- 0
  expect_refusal(quick(count ~ dose | offset(log(years)), cases), "'log\\(years\\)' is not finite")
})
