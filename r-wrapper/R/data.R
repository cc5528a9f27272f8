# What `data` may be: a table, imputed tables, or either within a survey's design.

# A list with, for each table, its `columns`, its number of rows `n`, and any design's `beside`
# columns and `notes`.
read_data <- function(data) {
  if (is.null(data)) {
    refuse("`data` must be a data frame, a list of imputed ones, a mids or a survey design.")
  }
  parts <- if (inherits(data, "mids")) {
    require_package("mice", "a mids")
    unclass(mice::complete(data, "all"))
  } else if (inherits(data, "imputationList")) {
    data$imputations
  } else if (inherits(data, "svyimputationList")) {
    data$designs
  } else if (is_list_of_tables(data)) {
    unclass(data)
  } else {
    list(data)
  }
  tables <- lapply(unname(parts), read_table)
  if (length(tables) > 1) {
    ask(
      "check_tables",
      counts = lapply(tables, `[[`, "n"),
      names = lapply(tables, function(table) as.list(names(table$columns)))
    )
  }
  tables
}

is_list_of_tables <- function(data) {
  is_table <- function(part) is.data.frame(part) || inherits(part, "survey.design")
  is.list(data) && !is.data.frame(data) && length(data) > 0 && all(vapply(data, is_table, TRUE))
}

require_package <- function(name, what) {
  if (!requireNamespace(name, quietly = TRUE)) {
    refuse("`data` is ", what, ". Install the package ", name, " to use it.")
  }
}

read_table <- function(data) {
  if (inherits(data, "svyrep.design")) {
    refuse(
      "Replicate weights are not supported. Build the design from its strata and sampling units ",
      "with survey::svydesign(), or give the table with `strata`, `clusters` and `weights`."
    )
  }
  design <- if (inherits(data, "survey.design")) data
  if (!is.null(design)) {
    data <- design$variables
    if (!is.data.frame(data) || inherits(design, c("twophase", "twophase2"))) {
      refuse(
        "A design of two phases, or one held in a database, is not supported. Give the table ",
        "with `strata`, `clusters` and `weights`."
      )
    }
  }
  columns <- table_columns(data, "data")
  if (nrow(data) < 2) {
    refuse("Too few rows: the data have ", nrow(data), ".")
  }
  list(
    columns = columns, n = nrow(data),
    row_names = if (.row_names_info(data) > 0) attr(data, "row.names"),
    beside = if (!is.null(design)) design_columns(design), notes = unused_design_parts(design)
  )
}

design_columns <- function(design) {
  column <- function(role, name, values) {
    list(role = role, name = as_utf8(name), values = plain_column(values, name))
  }
  units <- design$cluster[[1]]
  strata <- design$strata[[1]]
  sizes <- design$fpc$sampsize[, 1]
  # A subset of a design drops rows, or gives them no weight, but keeps each stratum's size.
  has_lost_units <- any(sizes > length(unique(units)))
  is_inside <- is.finite(design$prob)
  weights <- names(design$allprob)
  weights <- if (length(weights) == 1 && weights %in% names(design$variables)) weights else "design"
  Filter(Negate(is.null), list(
    weights = if (length(unique(design$prob[is_inside])) > 1) {
      column("weights", weights, unname(1 / design$prob))
    },
    clusters = if (anyDuplicated(units)) column("clusters", names(design$cluster)[1], units),
    strata = if (design$has.strata || has_lost_units) {
      column("strata", if (design$has.strata) names(design$strata)[1] else "design", strata)
    },
    stratum_sizes = if (!is.null(sizes)) column("stratum_sizes", "sizes", as.double(sizes)),
    subset = if (!all(is_inside)) column("subset", "the design's", unname(is_inside))
  ))
}

unused_design_parts <- function(design) {
  unused <- c(
    if (NCOL(design$cluster) > 1) "its later stages",
    if (!is.null(design$fpc$popsize) || inherits(design, "pps")) "its finite population correction",
    if (!is.null(design$postStrata)) "its calibration (the calibrated weights are used)"
  )
  if (length(unused) > 0) {
    paste0("The standard errors ignore these parts of the design: ", toString(unused), ".")
  }
}

# The design's columns, and those that the caller gave.
with_design <- function(given, design) {
  for (role in intersect(names(given), if (!is.null(design)) c("clusters", "weights", "strata"))) {
    refuse("`data` is a survey design, which sets `", role, "`. Leave that argument out.")
  }
  if (!is.null(given$subset) && !is.null(design$subset)) {
    given$subset$values <- given$subset$values & design$subset$values
  }
  c(given, design[setdiff(names(design), names(given))])
}
