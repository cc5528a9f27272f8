# The R reference, as Markdown, from the help pages. Usage: Rscript reference.R r-wrapper page.md

tag_of <- function(node) c(attr(node, "Rd_tag"), "")[1]

tagged <- function(nodes, tag) Filter(function(node) tag_of(node) == tag, nodes)

joined <- function(nodes) paste(vapply(nodes, markdown, ""), collapse = "")

one_line <- function(nodes) gsub("\\s+", " ", trimws(joined(nodes)))

fenced <- function(nodes, language) paste0("```", language, "\n", trimws(joined(nodes)), "\n```")

markdown <- function(node) {
  if (!is.list(node)) {
    return(if (tag_of(node) == "COMMENT") "" else as.character(node))
  }
  switch(tag_of(node),
    "\\code" = ,
    "\\verb" = paste0("`", joined(node), "`"),
    "\\strong" = paste0("**", joined(node), "**"),
    "\\preformatted" = paste0("\n", fenced(node, "text"), "\n"),
    "\\itemize" = paste0("\n", gsub("-  ", "- ", joined(node), fixed = TRUE)),
    "\\item" = "- ",
    "\\method" = joined(node[[1]]),
    "\\if" = ,
    "\\dontshow" = "",
    "\\donttest" = trimws(joined(node), "left"),
    "\\link" = ,
    "\\email" = joined(node),
    stop("reference.R has no rule for ", tag_of(node))
  )
}

argument_row <- function(item) {
  names <- gsub("([^, ]+)", "`\\1`", one_line(item[[1]]))
  # A bar would end the cell, and its escape shows within backticks on the site.
  pieces <- strsplit(one_line(item[[2]]), "`", fixed = TRUE)[[1]]
  is_code <- seq_along(pieces) %% 2 == 0
  form <- ifelse(grepl("|", pieces, fixed = TRUE), "<code>%s</code>", ifelse(is_code, "`%s`", "%s"))
  meaning <- paste(sprintf(form, gsub("|", "&#124;", pieces, fixed = TRUE)), collapse = "")
  paste("|", names, "|", meaning, "|")
}

topic <- function(file) {
  page <- tools::parse_Rd(file, encoding = "UTF-8")
  part <- function(tag, form) vapply(tagged(page, tag), form, "")
  prose <- function(nodes) trimws(joined(nodes))
  c(
    paste0("## `", tools::file_path_sans_ext(basename(file)), "`"),
    part("\\title", function(nodes) paste0("**", one_line(nodes), "**")),
    part("\\usage", function(nodes) fenced(nodes, "r")),
    part("\\description", prose),
    part("\\arguments", function(nodes) {
      rows <- vapply(tagged(nodes, "\\item"), argument_row, "")
      paste(c("| Argument | Meaning |", "|---|---|", rows), collapse = "\n")
    }),
    part("\\details", prose),
    part("\\section", function(nodes) paste0("### ", prose(nodes[[1]]), "\n\n", prose(nodes[[2]]))),
    part("\\value", function(nodes) paste0("**Returns.**\n\n", prose(nodes))),
    part("\\examples", function(nodes) fenced(nodes, "r"))
  )
}

paths <- commandArgs(trailingOnly = TRUE)
files <- sort(list.files(file.path(paths[1], "man"), "[.]Rd$"), method = "radix")
files <- union(c("sharpbounds-package.Rd", "apo_bounds.Rd"), files)
title <- "# R reference\n\n<!-- Generated from the help pages. Edit their roxygen comments. -->"
page <- paste(c(title, unlist(lapply(file.path(paths[1], "man", files), topic))), collapse = "\n\n")
writeLines(gsub("\n{3,}", "\n\n", page), paths[2], useBytes = TRUE)
