# What `data` may be: a table, imputed tables, or either within a survey's design.

# A list of tables. Each has its `columns`, its number of rows `n`, any `row_names`, and any
# design's `beside` columns, `notes`, and `replicates` with their `scale`.
read_data <- function(data) {
  if (is.null(data)) {
    refuse("`data` must be a data frame, a list of imputed ones, a mids or a survey design.")
  }
  if (inherits(data, "mids") && !requireNamespace("mice", quietly = TRUE)) {
    refuse("`data` is a mids. Install the package mice to use it.")
  }
  parts <- if (inherits(data, "mids")) {
    mice::complete(data, "all")
  } else if (inherits(data, "imputationList")) {
    data$imputations
  } else if (inherits(data, "svyimputationList")) {
    data$designs
  } else if (is_list_of_tables(data)) {
    data
  } else {
    list(data)
  }
  tables <- lapply(unname(unclass(parts)), read_table)
  if (length(tables) > 1) {
    names <- lapply(tables, function(table) as.list(names(table$columns)))
    ask("check_tables", counts = lapply(tables, `[[`, "n"), names = names)
  }
  tables
}

designs <- c("survey.design", "svyrep.design")

is_list_of_tables <- function(data) {
  is_table <- function(part) inherits(part, c("data.frame", designs))
  is.list(data) && !is.data.frame(data) && length(data) > 0 && all(vapply(data, is_table, TRUE))
}

read_table <- function(data) {
  if (inherits(data, designs)) {
    if (!is.data.frame(data$variables) || inherits(data, c("twophase", "twophase2"))) {
      refuse(
        "A design of two phases, or one held in a database, is not supported. Give the table ",
        "with `strata`, `clusters` and `weights`."
      )
    }
    table <- read_table(data$variables)
    if (inherits(data, "svyrep.design")) {
      return(with_replicate_design(table, data))
    }
    return(c(table, list(beside = design_columns(data), notes = unused_design_parts(data))))
  }
  columns <- table_columns(data, "data")
  if (nrow(data) < 2) {
    refuse("Too few rows: the data have ", nrow(data), ".")
  }
  has_own_names <- .row_names_info(data) > 0
  list(columns = columns, n = nrow(data), row_names = if (has_own_names) attr(data, "row.names"))
}

with_replicate_design <- function(table, design) {
  if (!requireNamespace("survey", quietly = TRUE)) {
    refuse("`data` is a svyrep.design. Install the package survey to use it.")
  }
  weights <- as.double(unlist(stats::weights(design, "sampling"), use.names = FALSE))
  is_twin <- function(column) is.numeric(column) && identical(as.double(column), weights)
  name <- c(names(Filter(is_twin, table$columns)), "design")[1]
  replicates <- stats::weights(design, "analysis")
  table <- with_replicates(table, replicates, design$scale * design$rscales)
  c(table, list(beside = list(weights = beside_column("weights", name, weights))))
}

# `given` is the columns' names, a formula of them, or the columns themselves.
with_replicates <- function(table, given, scale) {
  if (is.null(given) && is.null(scale)) {
    return(table)
  }
  if (!is.null(table$beside)) {
    refuse("`data` is a survey design, which sets any replicates. Leave those arguments out.")
  }
  if (inherits(given, "formula")) {
    given <- all.vars(given)
  }
  if (is.character(given)) {
    given <- sapply(as_utf8(given), column_named, columns = table$columns, simplify = FALSE)
  } else if (is.atomic(given) && !is.null(given)) {
    given <- apply(as.matrix(given), 2, unname, simplify = FALSE)
  }
  names <- names(given) %||% sprintf("replicate %d", seq_along(given))
  table$replicates <- unname(Map(function(name, values) {
    beside_column("replicate_weights", name, values, table$n)
  }, names, given))
  table$scale <- scale
  table
}

# With later stages, the first one's correction would leave out their variance.
has_usable_fpc <- function(design) {
  !is.null(design$fpc$popsize) && NCOL(design$cluster) == 1 && !inherits(design, "pps")
}

design_columns <- function(design) {
  units <- design$cluster[[1]]
  sizes <- design$fpc$sampsize[, 1]
  # A subset of a design drops rows, or gives them no weight, but keeps each stratum's size.
  has_lost_units <- any(sizes > length(unique(units)))
  is_inside <- unname(is.finite(design$prob))
  weights <- names(design$allprob)
  weights <- if (length(weights) == 1 && weights %in% names(design$variables)) weights else "design"
  strata <- if (design$has.strata) names(design$strata)[1] else "design"
  without_nulls(list(
    weights = if (length(unique(design$prob[is_inside])) > 1) {
      beside_column("weights", weights, unname(1 / design$prob))
    },
    clusters = if (anyDuplicated(units)) beside_column("clusters", names(design$cluster)[1], units),
    strata = if (design$has.strata || has_lost_units) {
      beside_column("strata", strata, design$strata[[1]])
    },
    fpc = if (has_usable_fpc(design)) {
      population <- design$fpc$popsize
      beside_column("fpc", colnames(population)[1] %||% "design", unname(population[, 1]))
    },
    stratum_sizes = if (!is.null(sizes)) beside_column("stratum_sizes", "sizes", as.double(sizes)),
    subset = if (!all(is_inside)) beside_column("subset", "the design's", is_inside)
  ))
}

unused_design_parts <- function(design) {
  has_fpc <- !is.null(design$fpc$popsize) || inherits(design, "pps")
  unused <- c(
    if (NCOL(design$cluster) > 1) "its later stages",
    if (has_fpc && !has_usable_fpc(design)) "its finite population correction",
    if (!is.null(design$postStrata)) "its calibration (the calibrated weights are used)"
  )
  if (length(unused) > 0) {
    paste0("The standard errors ignore these parts of the design: ", toString(unused), ".")
  }
}

# The design's columns, and those that the caller gave.
with_design <- function(given, design) {
  set_by_design <- if (!is.null(design)) c("clusters", "weights", "strata", "fpc")
  for (role in intersect(names(given), set_by_design)) {
    refuse("`data` is a survey design, which sets `", role, "`. Leave that argument out.")
  }
  if (!is.null(given$subset) && !is.null(design$subset)) {
    given$subset$values <- given$subset$values & design$subset$values
  }
  c(given, design[setdiff(names(design), names(given))])
}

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
    refuse_as_core("column", name, as.list(names(columns)))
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

take_rows <- function(values, rows) {
  if (is.matrix(values)) values[rows, , drop = FALSE] else values[rows]
}
