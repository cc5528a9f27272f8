skip_without_core()

patients <- transform(people, state = ifelse(y > 14, "ill", "healthy"))
risk_fit <- quick(state ~ dose | age, patients)
ratio <- calmly(dose_effect(risk_fit, gamma = 1, scale = "ratio"))

test_that("tables of a risk name the event", {
  skip_if_not_installed("broom")
  for (x in list(risk_fit, ratio)) {
    expect_identical(unique(calmly(broom::tidy(x))$event), "ill")
    expect_identical(broom::glance(x)$event, "ill")
    expect_output(print(x), "[Ee]vent.* ill")
  }
  expect_null(broom::glance(plain_fit)$event)
})

test_that("modelsummary exponentiates only what is a log", {
  skip_if_not_installed("modelsummary")
  shown <- function(models, ...) modelsummary::modelsummary(models, "data.frame", fmt = 6, ...)
  for (x in list(ratio, risk_fit, calmly(dose_e_value(risk_fit)))) {
    expect_refusal(shown(x, exponentiate = TRUE), "not on a log scale")
  }
  models <- list(A = glm(state == "ill" ~ dose, binomial, patients), B = ratio)
  expect_refusal(shown(models, exponentiate = c(FALSE, TRUE)), "not on a log scale")
  expect_contains(shown(models, exponentiate = c(TRUE, FALSE))$B, sprintf("%.6f", ratio$estimate))
  slope <- dose_effect(quick(log(y) ~ dose | age), gamma = 1)
  antilogs <- shown(list(A = slope), exponentiate = TRUE)$A
  expect_contains(antilogs, sprintf("%.6f", exp(slope$estimate)))
})

test_that("a document for pdflatex gets no Greek letter, and a web page does", {
  skip_if_not_installed("knitr")
  text <- c(
    "`r calmly(dose_effect(risk_fit, gamma = 1.1))`",
    "```{r}", "calmly(critical_gamma(risk_fit, effect = dose_slope()))",
    "print(calmly(summary(risk_fit)))", "```"
  )
  knitted <- function(to) {
    knitr::opts_knit$set(rmarkdown.pandoc.to = to)
    withr::defer(knitr::opts_knit$delete("rmarkdown.pandoc.to"))
    knitr::knit(text = text, quiet = TRUE)
  }
  suppressWarnings(withr::local_locale(c(LC_CTYPE = "C.UTF-8"))) # where the system has it
  for_pdf <- knitted("latex")
  expect_match(for_pdf, "at Gamma = 1.1.*Critical Gamma")
  expect_true(all(utf8ToInt(for_pdf) < 128))
  expect_identical(grepl("Critical \u0393", knitted("html")), l10n_info()[["UTF-8"]])
})
