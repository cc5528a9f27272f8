# The user's table, read one column at a time.

# A list of the columns, with names in UTF-8.
table_columns <- function(data, argument) {
  if (!is.data.frame(data)) {
    refuse("`", argument, "` must be a data frame, not a ", class(data)[1], ".")
  }
  stats::setNames(lapply(seq_along(data), function(i) .subset2(data, i)), as_utf8(names(data)))
}

column_named <- function(columns, name) {
  copies <- sum(names(columns) == name)
  if (copies == 0) {
    ask("refuse_column", name = name, names = as.list(names(columns)))
  }
  if (copies > 1) {
    refuse(copies, " columns are named '", name, "'. Rename or remove all but one.")
  }
  columns[[name]]
}

# Undoes the classes whose stored numbers are not their values.
plain_column <- function(values, name) {
  if (inherits(values, "POSIXlt")) {
    return(as.POSIXct(values))
  }
  is_usable <- typeof(values) %in% c("logical", "integer", "double", "character")
  if (!is_usable || length(dim(values)) > 2 || is.matrix(values) && is.character(values)) {
    refuse("'", name, "' holds neither numbers nor labels. Give each row a single one of those.")
  }
  if (inherits(values, "integer64")) {
    from_integer64(values, name)
  } else if (inherits(values, "haven_labelled")) {
    in_utf8(from_labelled(values))
  } else if (is.matrix(values) && ncol(values) == 1) {
    as.vector(values)
  } else {
    in_utf8(values)
  }
}

from_integer64 <- function(values, name) {
  if (!requireNamespace("bit64", quietly = TRUE)) {
    refuse("'", name, "' holds 64-bit integers. Install the package bit64 to use it.")
  }
  digits <- as.character(values)
  # As doubles, long identifiers that differ in their last digits would become one.
  if (any(abs(as.double(digits)) >= 2^53, na.rm = TRUE)) digits else as.double(digits)
}

# SPSS marks codes such as 999 as missing in attributes. Stata's tagged NAs are NA already.
from_labelled <- function(values) {
  codes <- as.vector(unclass(values))
  codes[codes %in% attr(values, "na_values")] <- NA
  range <- attr(values, "na_range")
  if (!is.null(range)) {
    codes[which(codes >= range[1] & codes <= range[2])] <- NA
  }
  codes
}

# The codes, named by their labels.
value_labels <- function(values) {
  labels <- if (inherits(values, "haven_labelled")) attr(values, "labels", exact = TRUE)
  labels <- labels[!is.na(labels)]
  if (length(labels) > 0) stats::setNames(labels, as_utf8(names(labels)))
}

caution_if_categories <- function(values, name) {
  if (inherits(values, "haven_labelled") && !is.character(values)) {
    codes <- unique(stats::na.omit(from_labelled(values)))
    if (length(codes) > 2 && all(codes %in% attr(values, "labels", exact = TRUE))) {
      caution(
        "Every value of '", name, "' has a label, but it is used as a number, as in lm(). If its ",
        "values are categories, write factor(", name, ") in the formula; if not, I(", name, ")."
      )
    }
  }
}

take_rows <- function(values, rows) {
  if (is.matrix(values)) values[rows, , drop = FALSE] else values[rows]
}

# What haven and Hmisc call the columns that have these names, or NULL if nothing.
variable_labels <- function(columns, names) {
  found <- lapply(names, function(name) attr(columns[[name]], "label", exact = TRUE))
  found <- Filter(function(label) is_string(label) && nzchar(label), found)
  if (length(found) > 0) lapply(found, as_utf8)
}
