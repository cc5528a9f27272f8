# The columns that are given beside the formula.

# One of them as list(role, name, values), or NULL. `code` is what the user typed, and `given` its
# value, which is not looked at if the code speaks of columns.
beside_table <- function(role, code, given, columns, n, env) {
  from_columns <- function(code, env) {
    variable <- bind_variable(code, columns, n, env)
    evaluate(variable$code, variable$sources, env, variable$label)
  }
  uses_columns <- any(as_utf8(all.vars(code)) %in% names(columns)) &&
    (!head_name(code) %in% c("~", "$", "[[", "[", "if") || is_varying_slope(code, columns))
  if (uses_columns && head_name(code) %in% c("c", "list", "cbind") && length(code) > 2) {
    ask("refuse_two", role = role)
  }
  if (uses_columns) {
    refuse_arithmetic_on_groups(role, code, columns)
    caution_if_also_a_name(role, code, given, columns, env)
  }
  values <- if (uses_columns) from_columns(code, env) else beside_value(given, role)
  if (is.null(values)) {
    caution_if_no_such_column(role, code, env)
    return(NULL)
  }
  is_several <- if (is.list(values)) length(values) %in% 2:3 else is.character(values)
  if (is_several && !inherits(values, "POSIXlt") && !length(values) %in% c(1, n)) {
    if (is.list(values) || all(values %in% names(columns))) ask("refuse_two", role = role)
  }
  if (inherits(values, "formula")) {
    refuse_arithmetic_on_groups(role, values[[length(values)]], columns)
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

# In other packages, stratum/psu nests one in the other, a + b clusters both ways, and a^b is a
# group per pair. Arithmetic with a number in it, such as 100 * state + county, is meant.
refuse_arithmetic_on_groups <- function(role, code, columns) {
  joins_columns <- function(part) {
    part <- unbracketed(part)
    is_of_columns <- function(side) is_column(side, columns) || joins_columns(side)
    head_name(part) %in% term_operators && length(part) == 3 &&
      all(vapply(as.list(part)[-1], is_of_columns, TRUE))
  }
  is_misread <- joins_columns(code) || is_varying_slope(code, columns)
  if (is_misread && role %in% c("clusters", "strata", "absorb")) {
    if (head_name(unbracketed(code)) == "+") ask("refuse_two", role = role)
    ask("refuse_panel_syntax", text = code_text(code), role = role)
  }
}

caution_if_also_a_name <- function(role, code, given, columns, env) {
  if (is.name(code) && exists(as.character(code), env)) {
    value <- tryCatch(given, error = function(error) NULL)
    if (is_string(value) && value != code_text(code) && value %in% names(columns)) {
      caution_of_two_meanings(role, code_text(code), value)
    }
  }
}

caution_if_no_such_column <- function(role, code, env) {
  if (head_name(code) %in% c("$", "[[") && is.name(code[[2]])) {
    if (is.data.frame(get0(as.character(code[[2]]), env))) {
      caution(
        "`", role, " = ", code_text(code), "` is NULL, since there is no such column, so the fit ",
        "has no `", role, "`. Check the column's name."
      )
    }
  }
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
  if (is.null(values)) {
    caution_if_no_such_column("absorb", code, env)
  }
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

# `by` as a string, from a string, a bare name or a one-sided formula. `code` is what was typed.
covariate_name <- function(code, given, fit) {
  if (is.name(code) && inherits(fit, "sharpbounds_fit")) {
    name <- code_text(code)
    value <- tryCatch(given, error = identity)
    if (name %in% unlist(lapply(ask("covariates", fit = opened(fit)), `[[`, "sources"))) {
      if (is_string(value) && value != name) {
        caution_of_two_meanings("by", name, value)
      }
      return(name)
    }
    if (!is.null(value) && !is_string(value) && !inherits(value, "formula")) {
      return(name)
    }
  }
  if (inherits(given, "formula")) code_text(one_sided(given, "by")) else given
}

caution_of_two_meanings <- function(argument, name, value) {
  caution(
    "In `", argument, " = ", name, "`, ", name, " is a column, and also a variable that holds \"",
    value, "\". The column was used. For the other, write `", argument, " = \"", value, "\"`."
  )
}
