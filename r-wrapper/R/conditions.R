# Errors and warnings, as classed conditions without a call.

new_condition <- function(message, kind, type) {
  classes <- c(paste0("sharpbounds_", c(sprintf("%s_", kind), ""), type), type, "condition")
  structure(list(message = printable(message), call = NULL), class = classes)
}

refuse <- function(..., kind = "input") {
  stop(new_condition(paste0(...), kind, "error"))
}

caution <- function(..., kind = "data") {
  warning(new_condition(paste0(...), kind, "warning"))
}

# A misspelt option would otherwise vanish into the dots, and leave the default's numbers.
refuse_dots <- function(..., allowed = NULL) {
  given <- names(substitute(list(...)))[-1]
  if (...length() == sum(given %in% allowed)) {
    return(invisible())
  }
  known <- setdiff(names(formals(sys.function(sys.parent()))), "...")
  named <- setdiff(given, c("", allowed))
  if (length(named) == 0) {
    refuse("Too many arguments are given by position. Name the options, as in `gamma = 2`.")
  }
  nearest <- known[which.min(utils::adist(named[1], known))]
  refuse("There is no argument `", named[1], "`. Did you mean `", nearest, "`?")
}
