skip_without_core()

test_that("every kind of NA is missing, and its row counts from 1", {
  for (name in c("children", "smoker", "region", "age", "site")) {
    holed <- people
    holed[7, name] <- NA
    formula <- y ~ dose | children + smoker + region + age
    expect_warning(
      fit <- quick(formula, holed, clusters = "site"), name,
      class = "sharpbounds_data_warning"
    )
    expect_same_fit(fit, quick(formula, people[-7, ], clusters = "site"))
    expect_refusal(quick(formula, holed, clusters = site, missing = "raise"), "row 7 .*missing = ")
  }
})

test_that("a missing string differs from the string NA", {
  coded <- transform(people, place = ifelse(smoker, "NA", "EU"))
  coded$place[1:2] <- NA
  expect_warning(fit <- quick(y ~ dose | place, coded), "Dropped 2")
  expect_equal(nobs(fit), 298)
})

test_that("tibbles and data.tables give the data frame's numbers", {
  skip_if_not_installed("tibble")
  skip_if_not_installed("data.table")
  expect_same_fit(quick(formula(plain_fit), tibble::as_tibble(people)), plain_fit)
  expect_same_fit(quick(formula(plain_fit), data.table::as.data.table(people)), plain_fit)
})

test_that("haven's tagged and user-defined missing values are missing", {
  skip_if_not_installed("haven")
  survey <- people
  survey$age <- haven::labelled(replace(people$age, 1, haven::tagged_na("a")), c(old = 70))
  survey$children <- haven::labelled_spss(
    replace(people$children, 2:3, c(99L, -5L)), c(refused = 99L),
    na_values = 99L, na_range = c(-9, -1)
  )
  formula <- y ~ dose | log(age) + children
  expect_warning(fit <- quick(formula, survey), class = "sharpbounds_data_warning")
  expect_same_fit(fit, quick(formula, people[-(1:3), ]))
})

test_that("labelled categories can be made a factor", {
  skip_if_not_installed("haven")
  survey <- people
  survey$children <- haven::labelled(people$children, c(a = 0L, b = 1L, c = 2L, d = 3L))
  expect_same_fit(
    quick(y ~ dose | haven::as_factor(children), survey), quick(y ~ dose | factor(children))
  )
})

test_that("64-bit integers keep their values, and long identifiers stay distinct", {
  skip_if_not_installed("bit64")
  wide <- people
  wide$children <- bit64::as.integer64(people$children)
  wide$site <- bit64::as.integer64("90071992547409920") + people$site
  fit <- quick(y ~ dose | children, wide, clusters = "site")
  expect_same_fit(fit, quick(y ~ dose | children, clusters = "site"))
})

test_that("a date must be made a number, but can mark clusters", {
  dated <- transform(people, day = as.Date("2020-01-01") + site)
  expect_refusal(quick(y ~ dose | day, dated), "as.numeric")
  expect_same_fit(quick(y ~ dose, dated, clusters = day), quick(y ~ dose, clusters = site))
  fit <- quick(y ~ dose | as.numeric(day), dated)
  timed <- data.frame(day = as.POSIXct(dated$day[1:2]))
  expect_equal(calmly(predict(fit, timed)), calmly(predict(fit, dated[1:2, ])))
})

test_that("an ordered factor is a factor, and a factor's second level is the event", {
  expect_same_fit(quick(y ~ dose | age + as.ordered(region) + smoker), plain_fit)
  labelled <- transform(people, high = factor(y > 14, c(FALSE, TRUE), c("well", "ill")))
  expect_same_fit(quick(high ~ dose | age, labelled), quick(as.numeric(y > 14) ~ dose | age))
})

test_that("columns that hold no single value per row are refused by name", {
  nested <- people
  nested$visits <- as.list(people$age)
  expect_refusal(quick(y ~ dose | visits, nested), "'visits'")
  expect_refusal(quick(y ~ dose | age, as.matrix(people)), "data frame")
  expect_refusal(quick(y ~ dose | age, cbind(people, age = 1)), "2 columns are named 'age'")
})

test_that("values that haven labels as no answer are missing, in the outcome too", {
  skip_if_not_installed("haven")
  table <- people
  table$y <- haven::labelled(replace(table$y, 1:4, 14), c(Refused = 14, High = 20))
  expect_warning(fit <- quick(y ~ dose, table), "Dropped 4.*14 .Refused")
  expect_same_fit(fit, quick(y ~ dose, people[-(1:4), ]))
})

test_that("they move no median and no knot", {
  skip_if_not_installed("haven")
  table <- people
  table$age <- haven::labelled(replace(table$age, 1:40, 999), c(Refused = 999))
  for (formula in c(y ~ dose | I(age > median(age, TRUE)), y ~ dose | splines::ns(age, 3))) {
    expect_warning(fit <- quick(formula, table), "Dropped 40.*999 .Refused")
    expect_same_fit(fit, quick(formula, people[-(1:40), ]))
  }
})

test_that("they are missing in the columns beside the formula too", {
  skip_if_not_installed("haven")
  table <- people
  table$share <- haven::labelled(replace(table$share, 1:4, 1.25), c(Refused = 1.25))
  rest <- people[-(1:4), ]
  expect_warning(fit <- quick(y ~ dose, table, weights = "share"), "Dropped 4")
  expect_same_fit(fit, quick(y ~ dose, rest, weights = "share"))
  expect_warning(fit <- quick(y ~ dose + offset(log(share)), table), "Dropped 4")
  expect_same_fit(fit, quick(y ~ dose + offset(log(share)), rest))
  expect_warning(fit <- quick(y ~ dose, table, subset = share > 1), "Left out 4")
  expect_equal(nobs(fit), sum(rest$share > 1))
})

test_that("a power that the algebra of terms would lose is refused", {
  expect_refusal(quick(y ~ dose | log(age)^2), "means the column itself")
  expect_refusal(quick(y ~ dose | income * (age)^2), "means the column itself")
})

test_that("stray spaces, empty text and the order of rows change nothing", {
  table <- transform(people, region = paste0(region, c("", " ")))
  fit <- quick(y ~ dose | age + region + smoker, table[300:1, ])
  expect_same_fit(fit, plain_fit)
  table$region <- replace(as.character(people$region), 1:5, "")
  expect_warning(fit <- quick(y ~ dose | region + poly(age, 2), table), "Dropped 5")
  expect_same_fit(fit, quick(y ~ dose | region + poly(age, 2), people[-(1:5), ]))
})

test_that("a formula is measured before it is expanded", {
  expect_same_fit(quick(y ~ dose | (age + income)^1000000), quick(y ~ dose | age * income))
  wide <- paste("y ~ dose |", paste0("I(age + ", 1:20, ")", collapse = "*"))
  expect_refusal(quick(wide), "more terms than the limit")
  expect_refusal(quick(y ~ dose | splines::bs(age, df = 1000000)), "more terms than the limit")
})

test_that("a comparison takes no notice of stray spaces, in new rows too", {
  spaced <- transform(people, region = paste0(region, c("", " ")))
  fit <- quick(y ~ dose | I(region == "north"), spaced, subset = region %in% c("north", "west "))
  tidy <- quick(y ~ dose | I(region == "north"), people[people$region != "south", ])
  expect_equal(bounds(fit)$estimate, bounds(tidy)$estimate)
  expect_equal(
    predicted(reloaded(fit), data.frame(region = "north ")),
    predicted(tidy, data.frame(region = "north"))
  )
  spaced$region <- factor(spaced$region)
  others <- quick(y ~ dose, spaced, subset = region != "north")
  expect_equal(nobs(others), sum(people$region != "north"))
})

test_that("a subset knows nothing of empty text, and refuses a misspelt label", {
  blank <- transform(people, region = replace(as.character(region), 1:20, ""))
  expect_warning(fit <- quick(y ~ dose, blank, subset = region != "north"), "Left out 20")
  expect_equal(nobs(fit), sum(people$region[-(1:20)] != "north"))
  expect_equal(nobs(quick(y ~ dose, blank, subset = region != "")), 280)
  expect_equal(nobs(quick(y ~ dose, blank, subset = !region %in% c("", "Refused"))), 280)
  expect_refusal(quick(y ~ dose, subset = region != "North"), "'North', which no row has")
  either <- quick(y ~ dose, subset = region %in% c("north", "North"))
  expect_equal(nobs(either), sum(people$region == "north"))
})

test_that("a subset can list the codes for no answer, and no new row may have one", {
  skip_if_not_installed("haven")
  table <- people
  table$age <- haven::labelled(replace(table$age, 1:40, 999), c(Refused = 999))
  expect_equal(nobs(quick(y ~ dose, table, subset = !age %in% c(998, 999))), 260)
  for (formula in c(y ~ dose | age, y ~ dose | log(age))) {
    expect_warning(fit <- quick(formula, table), "Dropped 40")
    expect_refusal(predict(fit, table[1, ]), "'age' is missing in row 1")
    expect_equal(predicted(fit, table[41, ]), predicted(fit, people[41, ]))
  }
})

test_that("rows that another column's refusals take out move no scale", {
  table <- transform(people, region = ifelse(dose > 3, "Refused", as.character(region)))
  expect_warning(fit <- quick(y ~ scale(dose) | region, table, doses = 0.5), "Dropped")
  expect_same_fit(fit, quick(y ~ scale(dose) | region, people[people$dose <= 3, ], doses = 0.5))
})
