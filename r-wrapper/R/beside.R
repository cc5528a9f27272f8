# The columns that are given beside the formula.

# One of them as list(role, name, values), or NULL. `code` is what the user typed, and `given` its
# value, which is not looked at if the code speaks of columns. Second clusters are its `crossed`.
beside_table <- function(role, code, given, columns, n, env) {
  from_columns <- function(code, env) {
    variable <- bind_variable(code, columns, n, env)
    evaluate(variable$code, variable$sources, env, variable$label)
  }
  uses_columns <- any(as_utf8(all.vars(code)) %in% names(columns)) &&
    (!head_name(code) %in% c("~", "$", "[[", "[", "if") || is_varying_slope(code, columns))
  if (uses_columns && head_name(code) %in% c("c", "list", "cbind") && length(code) > 2) {
    return(two_way(role, as.list(code)[-1], columns, n, env))
  }
  if (uses_columns) {
    parts <- summands(code)
    if (role == "clusters" && length(parts) > 1 && all(vapply(parts, is_column, TRUE, columns))) {
      return(two_way(role, parts, columns, n, env))
    }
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
    if (is.list(values) || any(values %in% names(columns))) {
      return(two_way(role, unname(as.list(values)), columns, n, env))
    }
  }
  if (inherits(values, "formula")) {
    if (role == "clusters" && length(values) == 2 && length(summands(values[[2]])) > 1) {
      return(two_way(role, summands(values[[2]]), columns, n, environment(values)))
    }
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
  is_time <- role %in% c("time", "slope")
  # The core is not told whether a factor is ordered.
  values <- plain_column(if (is_time && is.ordered(values)) xtfrm(values) else values, name)
  if (length(values) != n) {
    refuse("`", role, "` has ", length(values), " values for ", n, " rows. Give one per row.")
  }
  list(role = role, name = name, values = values)
}

two_way <- function(role, parts, columns, n, env) {
  if (role != "clusters" || length(parts) > 2) {
    ask("refuse_two", role = role)
  }
  both <- lapply(parts, function(part) beside_table(role, part, eval(part, env), columns, n, env))
  both <- Filter(Negate(is.null), both)
  if (length(both) == 2) {
    both[[1]]$crossed <- utils::modifyList(both[[2]], list(role = "crossed"))
  }
  both[1][[1]]
}

summands <- function(code) {
  code <- unbracketed(code)
  if (head_name(code) == "+") do.call(c, lapply(as.list(code)[-1], summands)) else list(code)
}

# In other packages, stratum/psu nests one in the other, and a^b is a group per pair. Arithmetic
# with a number in it, such as 100 * state + county, is meant.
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
  one <- function(part, env, role = "absorb") {
    beside_table(role, part, eval(part, env), columns, n, env)
  }
  each_of <- function(parts, env, wrap = identity) {
    do.call(c, lapply(parts, function(part) {
      term <- panel_term(part, columns)
      if (length(c(term$factors, term$slopes)) < 2) {
        return(list(one(wrap(part), env)))
      }
      roles <- rep(c("absorb", "paired", "slope"), c(1, lengths(term) - 1:0))
      Map(one, c(term$factors, term$slopes), list(env), roles)
    }))
  }
  if (head_name(code) != "~" && as_utf8(c(all.vars(code), "")[1]) %in% names(columns)) {
    parts <- if (head_name(code) %in% c("c", "list")) as.list(code)[-1] else summands(code)
    return(each_of(parts, env))
  }
  values <- beside_value(given, "absorb")
  if (is.null(values)) {
    caution_if_no_such_column("absorb", code, env)
  }
  if (inherits(values, "formula")) {
    as_formula <- function(part) stats::as.formula(call("~", part), environment(values))
    each_of(summands(values[[length(values)]]), environment(values), as_formula)
  } else if (is.list(values) || is.null(values) || is.character(values) && length(values) != n) {
    each_of(unname(as.list(values)), env)
  } else {
    list(one(values, env))
  }
}

# The `factors` and `slopes` in state:year, state^year or county[year], as code or text. Else NULL.
panel_term <- function(code, columns) {
  if (is_string(code) && !as_utf8(code) %in% names(columns)) {
    code <- tryCatch(str2lang(parsable(as_utf8(code))), error = function(error) NULL)
  }
  code <- unbracketed(code)
  if (is_column(code, columns)) {
    list(factors = list(code), slopes = list())
  } else if (head_name(code) == "[" && is_varying_slope(code, columns)) {
    list(factors = list(code[[2]]), slopes = unname(as.list(code)[-(1:2)]))
  } else if (head_name(code) %in% c(":", "^")) {
    sides <- lapply(as.list(code)[-1], panel_term, columns)
    if (all(lengths(sides) > 0)) Map(c, sides[[1]], sides[[2]])
  }
}

period_name <- paste0(
  "(?i)(year|month|week)(?!s)|",
  "(^|[\\W_])(t|yr|day|date|datetime|time|timestamp|quarter|period|wave|hour)($|[\\W_\\d])"
)

# Columns that look like times, along which the core checks for correlated errors.
date_columns <- function(columns) {
  is_time <- function(values, name) {
    is_plain <- is.null(dim(values)) && (is.numeric(values) || is.character(values))
    is_named <- is_plain && !is.object(values) && grepl(period_name, name, perl = TRUE)
    is_named || inherits(values, c("Date", "POSIXt"))
  }
  found <- columns[unlist(Map(is_time, columns, names(columns)))]
  unname(Map(function(values, name) {
    # As numbers, since Python can't hold every date.
    list(role = "dates", name = name, values = if (is.object(values)) as.double(values) else values)
  }, found, as.character(names(found))))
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
