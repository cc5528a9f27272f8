# The tutorials are run beforehand, so that building the package needs no Python and no data.
# bootstrap.R copies `rendered` from vignettes/r in the repository.

show_rendered <- function(name) {
  if (!dir.exists("rendered")) {
    stop("The Python core is missing, and so are the tutorials. Build with pkgbuild::build().")
  }
  lines <- readLines(file.path("rendered", paste0(name, ".md")), encoding = "UTF-8")
  page <- paste(lines[-seq_len(grep("^[*]In R[.]", lines))], collapse = "\n")
  page <- gsub("](figures/", "](rendered/figures/", page, fixed = TRUE)
  page <- gsub("]\\(([a-z-]+)[.]md\\)", "](\\1.html)", page)
  # The manual is not installed with the package, so its pages are named and not linked.
  manual <- "\\[([^]]+)]\\([.][.]/[.][.]/([^)#]+)[^)]*\\)"
  cat(gsub(manual, "\\1 (`\\2` in the repository)", page), "\n")
}
