skip_without_core()

test_that("haven's labels reach the caller's functions, and name the groups", {
  skip_if_not_installed("haven")
  data <- people
  data$sex <- haven::labelled(2 - people$smoker, c(male = 1, female = 2))
  women <- quick(y ~ dose | age, data, subset = haven::as_factor(sex) == "female")
  expect_equal(nobs(women), sum(!people$smoker))
  fit <- quick(y ~ dose | age + haven::as_factor(sex), data)
  slopes <- calmly(dose_effect(fit, by = "sex", gamma = 1))
  expect_equal(slopes$group, c("male", "female"))
  plain <- calmly(dose_effect(quick(y ~ dose | age + smoker), by = "smoker", gamma = 1))
  expect_equal(slopes$estimate, rev(plain$estimate), tolerance = 1e-6)
  expect_equal(predicted(fit, data[1:2, ]), predicted(fit, transform(data[1:2, ], sex = c(sex))))
})

test_that("groups come in the order of their levels", {
  groups <- function(fit, by) calmly(dose_effect(fit, by = by, gamma = 1))$group
  expect_equal(groups(plain_fit, "region"), levels(people$region))
  text <- transform(people, area = as.character(region))
  fit <- quick(y ~ dose | age + factor(area, c("south", "west", "north")), text)
  expect_equal(groups(fit, "area"), c("south", "west", "north"))
})

test_that("a status is read by its labels, its type, or the function that makes it", {
  skip_if_not_installed("haven")
  skip_if_not_installed("survival")
  right <- risk(Surv(days, died) ~ dose | age)
  data <- followed[c("days", "dose", "age")]
  data$CNSR <- 1 - followed$died
  from_flag <- function(time, flag) survival::Surv(time, flag == 0)
  expect_equal(risk(from_flag(days, CNSR) ~ dose | ., data), right)
  expect_refusal(risk(Surv(days, CNSR) ~ dose | age, data), "CNSR == 0")
  data$vital <- haven::labelled(2 - followed$died, c(Dead = 1, Alive = 2))
  expect_equal(risk(Surv(days, vital) ~ dose | age, data), right)
  expect_refusal(risk(Surv(days, 5 + died, type = "mstate") ~ dose | age), "it is 5")
  data$exit <- survival::Surv(data$days, factor(ifelse(followed$died, "cancer", "censored")))
  expect_equal(risk(exit ~ dose | age, data), right)
})

test_that("durations are refused with advice that keeps time zero", {
  spans <- transform(followed, days = as.difftime(days / 7, units = "weeks"))
  expect_refusal(risk(Surv(days, died) ~ dose, spans), 'as.numeric\\(x, units = "days"\\)')
  expect_equal(
    risk(Surv(as.numeric(days, units = "days"), died) ~ dose, spans), risk(Surv(days, died) ~ dose)
  )
  weeks <- as.difftime(2, units = "weeks")
  expect_refusal(quick(Surv(days, died) ~ dose, followed, horizon = weeks), "is a difftime")
})

test_that("other packages' terms are not computed as arithmetic or subscripts", {
  expect_refusal(quick(y ~ dose | age + site[wave], followed), "absorb = ~ site\\[wave\\]")
  expect_refusal(quick(y ~ dose, followed, absorb = site[[wave]]), "varying slopes")
  expect_refusal(quick(y ~ dose | children^wave, followed), "write children:wave")
  expect_refusal(quick(y ~ dose, followed, clusters = site^children^wave), "interaction\\(")
  expect_refusal(quick(y ~ dose | survival::frailty(site)), "as `clusters`")
  expect_same_fit(
    quick(y ~ dose, followed, clusters = interaction(children, wave)),
    quick(y ~ dose, followed, clusters = 10 * children + wave)
  )
})

test_that("a condition with gaps leaves those rows out, and says so", {
  gaps <- transform(people, income = replace(income, 1:20, NA))
  expect_warning(quick(y ~ dose, gaps, subset = income > 0), "Left out 20 of 300 rows")
})

test_that("numbered imputations are noticed, and the advice parts them", {
  tables <- lapply(1:2, function(i) transform(people, age = age + i * (site < 9)))
  data <- cbind(do.call(rbind, tables), .imp = rep(1:2, each = 300))
  said <- tryCatch(quick(y ~ dose | age, data), sharpbounds_input_error = conditionMessage)
  parted <- eval(str2lang(sub(".*Give a list: (.*)[.]\n.*", "\\1", said)))
  expect_same_fit(quick(y ~ dose | age, parted), quick(y ~ dose | age, tables))
})

test_that("a doubt is refused with its code, and stated once it is accepted", {
  coded <- transform(people, age = replace(age, 1:9, -9), y = 1 + (y > median(y)))
  expect_refusal(quick(y ~ dose | age, coded), "accept = c\\(\"event_coding\", \"missing_codes")
  fit <- quick(y ~ dose | age, coded, accept = c("event_coding", "missing_codes"))
  expect_match(format(calmly(summary(reloaded(fit)))), "missing_codes", all = FALSE)
  expect_refusal(quick(y ~ dose, accept = "all"), "takes the codes")
  expect_refusal(quick(y ~ dose | age, split(people, rep(1:2, 150))), "hardly agree")
  cases <- transform(people, y = factor(ifelse(y > median(y), "case", "control")))
  expect_equal(quick(y ~ dose, cases)$labels$event, "case")
})

test_that("a design of two phases is refused, even if it holds its table", {
  skip_if_not_installed("survey")
  design <- survey::twophase(list(~1, ~1), subset = ~smoker, data = people)
  design$variables <- people[people$smoker, ] # as srvyr adds it
  expect_refusal(quick(y ~ dose, design), "two phases")
})

test_that("findings that dplyr stacks lose the first one's description", {
  skip_if_not_installed("dplyr")
  slope <- calmly(dose_effect(plain_fit))
  stacked <- dplyr::bind_rows(slope, calmly(dose_effect(plain_fit, dose_cap(3), alpha = 0.2)))
  expect_identical(class(stacked), "data.frame")
  expect_equal(format(dplyr::filter(slope, gamma == 2)), format(slope)[2])
})
