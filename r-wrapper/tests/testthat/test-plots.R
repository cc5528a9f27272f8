skip_without_core()

heaped <- transform(people, dose = ifelse(seq_along(dose) %% 3 == 0, 0, abs(dose)))
# The largest dose has little support, on purpose.
heaped_fit <- weakly(
  quick(y ~ dose | age + region, heaped, doses = c(0, 1.5, 2, max(heaped$dose)))
)

test_that("each kind draws on a device without Greek text, and restores the margins", {
  withr::local_pdf(NULL)
  margins <- par("mar")
  for (kind in c("bounds", "contrast", "effect", "benchmark", "support")) {
    expect_no_warning(weakly(plot(heaped_fit, kind, main = "Title")))
  }
  expect_no_warning(calmly(plot(plain_fit, doses = 2, gamma = 1)))
  expect_equal(par("mar"), margins)
  expect_refusal(plot(plain_fit, "bands"), "bounds")
})

test_that("the bands are the table's intervals, and weak doses and point masses are marked", {
  skip_if_not_installed("ggplot2")
  table <- weakly(bounds(heaped_fit, gamma = 2))
  drawn <- ggplot2::ggplot_build(weakly(ggplot2::autoplot(heaped_fit, gamma = 2)))$data
  band <- Find(function(layer) all(c("x", "ymin") %in% names(layer)), drawn)
  expect_equal(band$ymin, table$ci_lower[-1])
  expect_equal(band$ymax, table$ci_upper[-1])
  marked <- function(pch) Find(function(layer) isTRUE(layer$shape[1] == pch), drawn)$x
  expect_equal(marked(19), 0)
  expect_contains(marked(4), max(heaped$dose))
  expect_equal(marked(4), table$dose[!table$supported])
})

test_that("each kind draws as a ggplot", {
  skip_if_not_installed("ggplot2")
  withr::local_pdf(NULL)
  for (kind in c("bounds", "contrast", "effect", "benchmark", "support")) {
    expect_no_warning(print(weakly(ggplot2::autoplot(heaped_fit, kind))))
  }
})

test_that("axes use the variables' labels", {
  labelled <- people
  attr(labelled$y, "label") <- "weight gain (kg)"
  attr(labelled$dose, "label") <- "Hours a week"
  labels <- calmly(ggplot2::autoplot(quick(y ~ dose, labelled)))$labels
  expect_identical(labels$x, "Hours a week")
  expect_match(labels$y, "Mean weight gain (kg)", fixed = TRUE)
})

test_that("an infinite interval runs off the plot", {
  skip_if_not_installed("ggplot2")
  withr::local_pdf(NULL)
  doses <- c(1, 2, 99)
  weakly(plot(plain_fit, doses = doses, gamma = 1))
  built <- ggplot2::ggplot_build(weakly(ggplot2::autoplot(plain_fit, doses = doses, gamma = 1)))
  band <- Find(function(layer) all(c("x", "ymin") %in% names(layer)), built$data)
  for (shown in list(par("usr")[3:4], built$layout$panel_params[[1]]$y.range)) {
    expect_true(band$ymax[3] > shown[2] && shown[2] > max(band$ymax[1:2]))
  }
})

test_that("a forest plot has one legend", {
  skip_if_not_installed("ggplot2")
  withr::local_pdf(NULL)
  forest <- ggplot2::ggplotGrob(ggplot2::autoplot(plain_fit, "effect", by = "region"))
  box <- forest$grobs[[match("guide-box-top", forest$layout$name)]]
  expect_identical(sum(box$layout$name == "guides"), 1L)
})

test_that("a logged dose has ticks in its own units, and its frames keep the log", {
  skip_if_not_installed("ggplot2")
  withr::local_pdf(NULL)
  amounts <- transform(people, lead = 2^dose)
  fit <- quick(y ~ log(lead, base = 2) | age, amounts, doses = c(1, 2, 3))
  picture <- calmly(ggplot2::autoplot(fit))
  ticks <- ggplot2::get_guide_data(picture, "x")
  expect_identical(picture$labels$x, "lead (log scale)")
  expect_equal(ticks$.value, log2(as.numeric(ticks$.label)))
  expect_no_error(calmly(plot(fit)))
  expect_equal(bounds(fit, gamma = 1)$dose, 1:3)
  expect_output(print(calmly(summary(fit, detail = TRUE))), "\n +1 +8 +3.00 ")
})
