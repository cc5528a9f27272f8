# The columns that are given beside the formula. Each is a list of its `role`, `name` and `values`.

# All of them, by role. `typed` has the code of each argument of apo_bounds(), and `frame` their
# values. `formula` is what take_specials() gives.
beside_columns <- function(typed, frame, formula, table) {
  special_terms <- net_specials(formula$adds, formula$removes)
  beside <- list()
  for (role in setdiff(names(typed), "absorb")) {
    terms <- Filter(function(term) head_name(term) %in% specials[role], special_terms)
    if (length(terms) > 0 && !is.null(typed[[role]])) {
      refuse("Give ", specials[[role]], "() in the formula or `", role, "`, not both.")
    }
    found <- if (length(terms) > 0) {
      variables <- do.call(c, lapply(terms, function(term) as.list(term)[-1]))
      read_terms(role, sum_of(variables), table, environment(formula$formula))
    } else {
      read_argument(role, typed[[role]], frame[[role]], table, typed_in(role, frame))
    }
    if (length(found) > (if (role == "clusters") 2 else 1)) {
      refuse_as_core("several", role)
    }
    beside[[role]] <- if (length(found) > 0) found[[1]]
    if (length(found) == 2) {
      beside$crossed <- replace(found[[2]], "role", "crossed") # the core's word for second clusters
    }
  }
  absorbed <- read_argument("absorb", typed$absorb, frame$absorb, table, typed_in("absorb", frame))
  c(with_design(beside, table$beside), absorbed)
}

# Where an argument of the function was typed, which may be beyond other functions' dots.
typed_in <- function(argument, frame) {
  call <- as.list(do.call(sys.call, list(), envir = frame))
  env <- do.call(parent.frame, list(), envir = frame)
  if (argument %in% names(call) || !any(vapply(call, identical, TRUE, quote(...)))) {
    return(env)
  }
  while (!exists("...", env, inherits = FALSE)) env <- parent.env(env)
  typed_in(argument, env)
}

# A list of the columns that one argument gives. `code` is what the user typed, and `given` its
# value, which may not exist if the code speaks of columns.
read_argument <- function(role, code, given, table, env) {
  if (head_name(code) == "if") { # the condition is the caller's, and a branch may be a column
    is_met <- evaluate(call("if", code[[2]], TRUE, FALSE), list(), env, code_text(code))
    return(read_each(role, as.list(code)[if (is_met) 3 else 4], table, env))
  }
  columns <- table$columns
  is_callers <- head_name(code) %in% c("~", "$", "[[", "[")
  if (names_a_column(code, columns) && !is_callers || is_varying_slope(code, columns)) {
    if (is.name(code) && exists(as.character(code), env)) {
      refuse_two_meanings(role, code, tryCatch(given, error = identity), names(columns))
    }
    return(read_code(role, code, table, env))
  }
  value <- tryCatch(given, error = function(error) {
    refuse("Can't evaluate `", role, "`: ", conditionMessage(error), ". Check the column's name.")
  })
  if (is.null(value)) {
    refuse_absent_column(role, code, env)
    list()
  } else if (inherits(value, "formula")) {
    read_terms(role, one_sided(value, role), table, environment(value))
  } else if (is_string(value)) {
    name <- as_utf8(value)
    panel <- if (!name %in% names(columns)) read_panel_term(role, parsed(name), table, env)
    panel %||% list(beside_column(role, name, column_named(columns, name), table$n))
  } else if (is_several(role, value, table)) {
    read_each(role, as.list(value), table, env)
  } else {
    # A column passed as data$state is as much named as one passed as "state".
    twins <- names(Filter(function(column) identical(column, value), columns))
    list(beside_column(role, c(twins, role)[1], value, table$n))
  }
}

# Whether the value holds several columns or their names, and not a value per row.
is_several <- function(role, value, table) {
  is_list <- is.list(value) && !inherits(value, "POSIXlt")
  is_names <- is.character(value) && (role == "absorb" || any(value %in% names(table$columns)))
  (is_list || is_names) && length(value) != table$n && (role == "absorb" || length(value) > 1)
}

read_each <- function(role, parts, table, env) {
  do.call(c, lapply(unname(parts), function(x) read_argument(role, x, eval(x, env), table, env)))
}

# The right side of a formula, where + joins variables, and other operators may not be arithmetic.
read_terms <- function(role, code, table, env) {
  terms <- summands(code)
  is_arithmetic <- function(term) is.numeric(term) || head_name(term) %in% term_operators
  is_time_list <- role == "time" && !any(vapply(terms, is_arithmetic, TRUE)) # not year + month / 12
  if (!role %in% group_roles && !is_time_list) {
    terms <- list(unbracketed(code))
  }
  refused <- if (role == "weights") c("+", ":", "|")
  refused <- if (role %in% group_roles) c(term_operators, "|") else refused
  do.call(c, lapply(terms, function(term) read_code(role, term, table, env, refused)))
}

# Code that speaks of columns. Its outermost operator may be none of those `refused`.
read_code <- function(role, code, table, env, refused = NULL) {
  if (head_name(code) %in% c("c", "list", "cbind")) {
    return(read_each(role, as.list(code)[-1], table, env))
  }
  terms <- summands(code)
  are_groups <- role %in% group_roles && all(vapply(terms, is_column, TRUE, table$columns))
  is_sum <- head_name(code) %in% c("+", "(")
  if (is_sum && role == "absorb" || length(terms) > 1 && are_groups) {
    return(read_each(role, terms, table, env))
  }
  panel <- read_panel_term(role, code, table, env)
  if (!is.null(panel)) {
    return(panel)
  }
  refuse_joined_columns(role, code, table$columns)
  if (head_name(code) %in% refused) {
    refuse_formula(role)
  }
  variable <- bind_variable(code, table, env)
  sources <- Map(answers_of, variable$sources, table$columns[names(variable$sources)])
  operators <- comparisons(if (role == "subset") table$columns)
  values <- evaluate(variable$code, sources, env, variable$label, operators)
  column <- beside_column(role, variable$label, values, table$n)
  if (role == "offset" && !variable$label %in% names(table$columns)) {
    column$sources <- names(variable$sources) # which a dot leaves out
    column$values[is.nan(column$values)] <- -Inf # the log of a negative time is no gap
  }
  list(column)
}

beside_column <- function(role, name, values, n = length(values)) {
  # The core is not told whether a factor is ordered.
  if (role %in% c("time", "slope") && is.ordered(values)) values <- xtfrm(values)
  values <- answers_of(plain_column(values, name), values)
  if (role == "fpc" && length(values) == 1) {
    values <- rep(values, n)
  }
  if (length(values) != n) {
    refuse("`", role, "` has ", length(values), " values for ", n, " rows. Give one per row.")
  }
  list(role = role, name = as_utf8(name), values = values)
}

# The plain `values` of a `column`, with gaps for the codes that haven labels as no answer.
answers_of <- function(values, column) {
  if (is.numeric(values)) replace(values, lacks(values, column), NA) else values
}

# Which of them the core takes as no answer, by their text or by haven's labels.
lacks <- function(values, column) {
  if (!is_text(values) && is.null(value_labels(column))) {
    return(FALSE)
  }
  distinct <- unique(values)
  values %in% distinct[unlist(ask("no_answers", column = write_named(distinct, "", column)))]
}

group_roles <- c("clusters", "strata", "absorb")

# In other packages, stratum/psu nests one in the other, and a^b is a group per pair. Arithmetic
# with a number in it, such as 100 * state + county, is meant, and so is a time of end - start.
refuse_joined_columns <- function(role, code, columns) {
  is_of_columns <- function(part) is_column(part, columns) || joins_columns(unbracketed(part))
  joins_columns <- function(part) {
    head_name(part) %in% term_operators && length(part) == 3 &&
      is_of_columns(part[[2]]) && is_of_columns(part[[3]])
  }
  operator <- head_name(unbracketed(code))
  is_joined <- joins_columns(unbracketed(code))
  means_several <- if (role == "time") operator != "-" else role %in% group_roles && operator == "+"
  if (is_joined && means_several) {
    refuse_as_core("several", role)
  }
  if (role %in% group_roles && (is_joined || is_varying_slope(code, columns))) {
    refuse_as_core("panel_syntax", code_text(code), role)
  }
}

one_sided <- function(formula, argument) {
  if (length(formula) != 2) {
    refuse_formula(argument)
  }
  unbracketed(formula[[2]])
}

refuse_formula <- function(argument) {
  refuse("As a formula, `", argument, "` must have one side and one variable, as in ~ state.")
}

# The columns of an absorbed state:year, state^year or county[year]. NULL for any other code.
read_panel_term <- function(role, code, table, env) {
  term <- if (role == "absorb") panel_term(code, table$columns)
  if (length(c(term$factors, term$slopes)) > 1) {
    c(
      read_each("absorb", term$factors[1], table, env),
      read_each("paired", term$factors[-1], table, env),
      read_each("slope", term$slopes, table, env)
    )
  }
}

panel_term <- function(code, columns) {
  code <- unbracketed(code)
  if (is_column(code, columns)) {
    list(factors = list(code), slopes = list())
  } else if (head_name(code) == "[" && is_varying_slope(code, columns)) {
    list(factors = list(code[[2]]), slopes = as.list(code)[-(1:2)])
  } else if (head_name(code) %in% c(":", "^")) {
    sides <- lapply(as.list(code)[-1], panel_term, columns)
    if (all(lengths(sides) > 0)) Map(c, sides[[1]], sides[[2]])
  }
}

refuse_absent_column <- function(role, code, env) {
  is_of_name <- head_name(code) %in% c("$", "[[") && is.name(code[[2]])
  if (is_of_name && is.data.frame(get0(as.character(code[[2]]), env))) {
    refuse(
      "`", role, " = ", code_text(code), "` is NULL, since there is no such column. Correct its ",
      "name, or leave out `", role, "`."
    )
  }
}

# `symbol` names a column. As the caller's variable its `value` may be one of the `others`.
refuse_two_meanings <- function(argument, symbol, value, others = value) {
  name <- code_text(symbol)
  if (is_string(value) && value != name && value %in% others) {
    refuse(
      "In `", argument, " = ", name, "`, ", name, " is a column, and also a variable that holds \"",
      value, "\". Give the name of the column that you mean in quotes."
    )
  }
}

# The table's columns in which the core looks for dependence: dates, or if there is a `time`, any
# that might be a panel's units. Of those it needs only to tell the values apart.
other_columns <- function(columns, beside) {
  as_other <- function(values, name) {
    if (!is.atomic(values) || !is.null(dim(values))) {
      NULL
    } else if (!is.null(beside$time)) {
      beside_column("others", name, match(values, unique(values)))
    } else if (inherits(values, c("Date", "POSIXt"))) {
      beside_column("others", name, as.double(values)) # since Python can't hold every date
    } else if (grepl("^[0-9]{4}-[0-9]{2}", values[1], useBytes = TRUE)) {
      beside_column("others", name, values)
    }
  }
  if (is.null(beside$clusters)) without_nulls(Map(as_other, columns, as.character(names(columns))))
}
