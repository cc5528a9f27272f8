library(testthat)
library(sharpbounds)

results <- as.data.frame(test_check("sharpbounds", stop_on_warning = TRUE))
if (tolower(Sys.getenv("CI")) %in% c("true", "1") && any(results$skipped)) {
  stop("CI may skip no test.")
}
