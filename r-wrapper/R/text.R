# Text between R's locale and Python's Unicode.

# In the C locale R can't tell what a file's bytes mean, and enc2utf8() would escape them.
as_utf8 <- function(text) {
  if (!l10n_info()[["MBCS"]] && !l10n_info()[["Latin-1"]] && length(text) > 0) {
    Encoding(text)[Encoding(text) == "unknown" & validUTF8(text)] <- "UTF-8"
  }
  enc2utf8(text)
}

# Labels in one encoding, so that equal ones compare as equal in any locale.
in_utf8 <- function(values) {
  if (is.character(values)) {
    values[] <- as_utf8(values)
  } else if (is.factor(values)) {
    attr(values, "levels") <- as_utf8(levels(values))
  }
  values
}

# Spells out the core's own symbols where the locale would print them as <U+0393>, or where
# they would stop pdflatex.
printable <- function(text) {
  is_for_latex <- isTRUE(getOption("knitr.in.progress")) && knitr::is_latex_output()
  if (l10n_info()[["UTF-8"]] && !is_for_latex) {
    return(text)
  }
  symbols <- c("\u0393", "\u00b2", "\u2212", "\u2013", "\u2264", "\u2265", "\u00d7", "\u2026")
  spellings <- c("Gamma", "^2", "-", "-", "<=", ">=", "x", "...")
  for (i in seq_along(symbols)) {
    text <- gsub(symbols[i], spellings[i], text, fixed = TRUE)
  }
  text
}

# The name of a symbol, or code as one line.
code_text <- function(code, ...) {
  if (is.name(code)) {
    return(as_utf8(as.character(code)))
  }
  text <- paste(trimws(deparse(code, width.cutoff = 500, ...)), collapse = " ")
  as_utf8(if (l10n_info()[["UTF-8"]]) text else unescaped(text))
}

# Undoes how deparse() writes what the locale lacks: as octal bytes, or as <U+00FC>.
unescaped <- function(text) {
  restore <- function(escape) {
    if (startsWith(escape, "<")) {
      return(intToUtf8(strtoi(gsub("[<U+>]", "", escape), 16L)))
    }
    bytes <- strtoi(strsplit(escape, "\\", fixed = TRUE)[[1]][-1], 8L)
    as_utf8(rawToChar(as.raw(bytes)))
  }
  found <- gregexpr("\\\\\\\\(*SKIP)(*FAIL)|(\\\\[23][0-7]{2})+|<U\\+[0-9A-F]+>", text, perl = TRUE)
  regmatches(text, found) <- list(vapply(regmatches(text, found)[[1]], restore, ""))
  text
}

# Text for R's parser, as bytes where the locale can't hold it.
parsable <- function(text) {
  if (is.na(iconv(text, "UTF-8", ""))) {
    Encoding(text) <- "unknown"
  }
  text
}

# The code that the text holds, or NULL if it is not R.
parsed <- function(text) {
  tryCatch(str2lang(parsable(as_utf8(text))), error = function(error) NULL)
}

# A symbol that code_text() turns back into `name` in any locale.
as_symbol <- function(name) {
  as.name(parsable(name))
}

is_string <- function(x) {
  is.character(x) && length(x) == 1 && !is.na(x)
}

is_text <- function(x) {
  is.character(x) || is.factor(x)
}

tidy_text <- function(values) {
  column <- write_column(values, "")
  as.character(ask("tidy_labels", labels = column$levels))[column$values]
}
