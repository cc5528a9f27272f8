# The twin of features.py, which runs it in a folder that holds table.csv.
library(sharpbounds)

n_rounds <- as.integer(commandArgs(trailingOnly = TRUE))
table <- read.csv("table.csv")
is_imputed <- seq_len(nrow(table)) %% 5 == 1
imputed <- lapply(0:4, function(i) {
  table$x8[is_imputed] <- table[[paste0("x", i)]][is_imputed]
  table
})

analyse <- function(left, data = table, ...) {
  formula <- as.formula(paste(left, "| x0 + x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + region"))
  fit <- apo_bounds(formula, data, progress = FALSE, ...)
  format(summary(fit))
  fit
}

analyses <- list(
  "A dose" = function() analyse("y ~ t"),
  "Two levels" = function() analyse("y ~ treated"),
  "Four levels" = function() analyse("y ~ quartile"),
  "A binary outcome" = function() analyse("died ~ t"),
  "Censored times" = function() analyse("survival::Surv(years, died) ~ t", horizon = 10),
  "A panel" = function() analyse("y ~ t", absorb = c("unit", "year")),
  "Five imputations" = function() analyse("y ~ t", imputed)
)
questions <- list(
  "The curve" = as.data.frame,
  "A ratio" = function(fit) dose_effect(fit, dose_slope(), scale = "ratio"),
  "A policy" = function(fit) dose_effect(fit, dose_shift(0.5)),
  "Four groups" = function(fit) dose_effect(fit, dose_slope(), by = "region"),
  "Ten benchmarks" = function(fit) benchmark_covariates(fit, effect = dose_slope()),
  "Contours" = function(fit) plot(fit, "contour"),
  "The report" = function(fit) write_report(fit, "report.html"),
  "Saving and loading" = function(fit) load_fit(save_fit(fit, "fit"))
)

# The same models, with nothing but their summary worked out.
anew <- function() {
  fit <- load_fit("first")
  summary(fit)
  fit
}

seconds <- function(work) system.time(work, gcFirst = FALSE)[["elapsed"]]
time_analysis <- function(work) median(replicate(n_rounds, seconds(work())))
time_question <- function(ask) {
  median(replicate(n_rounds, {
    fit <- anew()
    seconds(ask(fit))
  }))
}

options(warn = -1)
pdf(NULL)
# So that no round pays for imports
invisible(loadNamespace("survival"))
write_report(analyse("y ~ t", table[1:400, ]), "report.html")

times <- sapply(analyses, time_analysis)
save_fit(analyse("y ~ t"), "first")
write.csv(c(times, sapply(questions, time_question)), "times.csv")
