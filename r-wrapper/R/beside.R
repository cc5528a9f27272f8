# The columns that are given beside the formula.

# One of them as list(role, name, values), or NULL. `code` is what the user typed, and `given` its
# value, which is not looked at if the code speaks of columns.
beside_table <- function(role, code, given, columns, n, env) {
  from_columns <- function(code, env) {
    variable <- bind_variable(code, columns, n, env)
    evaluate(variable$code, variable$sources, env, variable$label)
  }
  uses_columns <- any(as_utf8(all.vars(code)) %in% names(columns)) &&
    !head_name(code) %in% c("~", "$", "[[", "[", "if")
  if (uses_columns && head_name(code) %in% c("c", "list", "cbind") && length(code) > 2) {
    ask("refuse_two", role = role)
  }
  values <- if (uses_columns) from_columns(code, env) else beside_value(given, role)
  if (is.null(values)) {
    return(NULL)
  }
  is_several <- if (is.list(values)) length(values) %in% 2:3 else is.character(values)
  if (is_several && !inherits(values, "POSIXlt") && !length(values) %in% c(1, n)) {
    if (is.list(values) || all(values %in% names(columns))) ask("refuse_two", role = role)
  }
  if (inherits(values, "formula")) {
    code <- one_sided(values, role)
    uses_columns <- TRUE
    values <- from_columns(code, environment(values))
  } else if (is_string(values)) {
    code <- as_symbol(as_utf8(values))
    uses_columns <- TRUE
    values <- column_named(columns, as_utf8(values))
  }
  # A column passed as data$state is as much named as one passed as "state".
  twins <- names(Filter(function(column) identical(column, values), columns))
  name <- if (uses_columns) code_text(code) else c(twins, role)[1]
  values <- plain_column(values, name)
  if (length(values) != n) {
    refuse("`", role, "` has ", length(values), " values for ", n, " rows. Give one per row.")
  }
  list(role = role, name = name, values = values)
}

beside_value <- function(given, role) {
  tryCatch(given, error = function(error) {
    refuse("Can't evaluate `", role, "`: ", conditionMessage(error), ". Check the column's name.")
  })
}

one_sided <- function(formula, role) {
  code <- unbracketed(formula[[length(formula)]])
  is_factor <- role %in% c("clusters", "strata", "absorb")
  if (is_factor && head_name(code) == "+") {
    ask("refuse_two", role = role)
  }
  joins <- if (is_factor) c(term_operators, "|") else if (role == "weights") c("+", ":", "|")
  if (length(formula) != 2 || head_name(code) %in% joins) {
    refuse("As a formula, `", role, "` must have one side and one variable, as in ~ state.")
  }
  code
}

# `absorb` as a list of such columns.
absorbed_columns <- function(code, given, columns, n, env) {
  one <- function(part, env) beside_table("absorb", part, eval(part, env), columns, n, env)
  summands <- function(part) {
    part <- unbracketed(part)
    if (head_name(part) == "+") do.call(c, lapply(as.list(part)[-1], summands)) else list(part)
  }
  if (head_name(code) != "~" && as_utf8(c(all.vars(code), "")[1]) %in% names(columns)) {
    parts <- if (head_name(code) %in% c("c", "list")) as.list(code)[-1] else summands(code)
    return(lapply(parts, one, env))
  }
  values <- beside_value(given, "absorb")
  if (inherits(values, "formula")) {
    lapply(summands(values[[length(values)]]), function(part) {
      one(stats::as.formula(call("~", part), environment(values)), env)
    })
  } else if (is.list(values) || is.null(values) || is.character(values) && length(values) != n) {
    lapply(unname(as.list(values)), one, env)
  } else {
    list(one(values, env))
  }
}
