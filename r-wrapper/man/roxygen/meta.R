# roxygen2 runs this file first. Help that is the same in both languages is written once, in the
# Python docstring, and `@eval python_help(...)` brings it into an R page.
local({
  read_core <- function() {
    files <- c("model.py", "results.py", "comparing.py", "effects/*.py", "datasets/*.py")
    package <- roxygen2::roxy_meta_get("current_package_dir")
    paths <- Sys.glob(file.path(package, "../python/sharpbounds", files))
    unlist(lapply(paths, readLines, encoding = "UTF-8"))
  }

  twins <- c(
    summary_frame = "as.data.frame.sharpbounds_fit", summary = "summary.sharpbounds_fit",
    Results.summary = "summary.sharpbounds_fit", critical_gamma = "critical_gamma",
    at_horizon = "at_horizon", r2_bounds = "dose_r2_bounds", benchmark = "benchmark_covariates",
    Slope = "dose_slope", Difference = "dose_difference", Interaction = "dose_interaction",
    Shift = "dose_shift", Cap = "dose_cap", load_nhefs = "load_nhefs", load_pm25 = "load_pm25",
    NHEFS_FORMULA = "nhefs_formula", PM25_FORMULA = "pm25_formula"
  )
  # Regular expressions, in the order in which they are replaced.
  spellings <- c(
    "\\bIn Python,.*?\\.( |$)" = "", # a sentence that is not for R
    "`[[(]([^`]+, [^`]+)[])]`" = "`c(\\1)`", # a tuple or a list
    "\\{\"(\\w+)\": (\\d+), \"(\\w+)\": (\\d+)\\}" = "c(\\1 = \\2, \\3 = \\4)", # a dict
    "np\\.log\\(\\[(.*?)\\]\\)" = "log(c(\\1))",
    "`(\\w+)=" = "`\\1 = ", # an argument
    "`\\.(\\w)" = "`\\1", # an attribute
    "an `Interaction`" = "a `Interaction`",
    "A record that" = "A list that",
    "are categoricals" = "are factors",
    "the package `" = "the Python package `",
    "either may be None" = "either may be `NA`",
    "\\bNone\\b" = "`NULL`",
    "E\\[(.*?)\\]" = "E\\\\[\\1\\\\]", # an expectation, which Markdown would take for a link
    "\\b(in|of) `(effect|contrast)`" = "\\1 [dose_\\2()]", # elsewhere these two are arguments
    "(\\(\\)\\] and) `contrast`" = "\\1 [dose_contrast()]",
    "`[^`]*`(*SKIP)(*FAIL)|(\"\\w+\")" = "`\\1`", # a string, unless it is in code already
    stats::setNames(sprintf("[%s()]", twins), sprintf("`%s`", names(twins))),
    "R\u00b2" = "R-squared", "\u00b2" = "^2", "\u0393" = "Gamma", "\u03b1" = "`alpha`",
    "\u03c1" = "rho", "\u03a3" = "sum", "\u2212" = "-", " ?[\u00b7\u00d7] ?" = " * ",
    "\u00b5g/m\u00b3" = "micrograms per cubic metre"
  )

  in_r <- function(text) {
    for (pattern in names(spellings)) {
      text <- gsub(pattern, spellings[[pattern]], text, perl = TRUE)
    }
    if (anyNA(iconv(text, "UTF-8", "ASCII"))) stop("Add a spelling in ASCII for: ", text)
    text
  }

  # Its paragraphs, each as lines without the docstring's own indent.
  docstring <- function(name) {
    source_lines <- read_core()
    start <- grep(sprintf("^ *(def|class) %s\\(", name), source_lines)[1]
    quotes <- Filter(function(line) line > start, grep('"""', source_lines))[1:2]
    lines <- sub('"""', "", source_lines[quotes[1]:quotes[2]])
    lines <- substring(lines, regexpr("\\S", lines[1]))
    Filter(length, lapply(split(lines, cumsum(!nzchar(lines))), Filter, f = nzchar))
  }

  joined <- function(lines, starts_item) {
    vapply(split(trimws(lines), cumsum(starts_item)), paste, "", collapse = " ")
  }

  # `parts` are the first names of arguments' entries, or "returns", "description" for the prose,
  # or "section" for the prose under the name of the R function.
  python_help <- function(name, parts) {
    paragraphs <- docstring(name)
    heads <- vapply(paragraphs, `[`, "", 1)
    prose <- vapply(paragraphs[!endsWith(heads, ":")], joined, "", starts_item = FALSE)
    body <- function(is_wanted) unlist(lapply(paragraphs[is_wanted], `[`, -1))
    listed <- body(endsWith(heads, ":") & !heads %in% c("Returns:", "Raises:", "Example:"))
    entries <- if (length(listed) > 0) joined(listed, grepl("^ {4}\\S", listed))

    tag <- function(part) {
      if (part == "description") {
        return(c("@description", rbind(prose, "")))
      }
      if (part == "section") {
        return(c(sprintf("@section `%s()`:", twins[[name]]), rbind(prose, "")))
      }
      if (part == "returns") {
        lines <- body(heads == "Returns:")
        items <- joined(lines, grepl("^ *`[^:.]*:", lines))
        return(c(paste("@returns", items[1]), sprintf("* %s", items[-1])))
      }
      entry <- grep(sprintf("^%s[,:]", part), entries, value = TRUE)
      if (length(entry) != 1) stop("The docstring of ", name, " has no entry for ", part)
      paste("@param", gsub(" ", "", sub(":.*", "", entry)), sub("^[^:]*: ", "", entry))
    }
    in_r(unlist(lapply(strsplit(parts, " ")[[1]], tag), use.names = FALSE))
  }
  assign("python_help", python_help, globalenv())
})

list() # roxygen2's options, which DESCRIPTION gives
