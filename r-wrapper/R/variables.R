# Evaluating a formula's variables, as R does: in the data first, then where it was written.
#
# A variable is a list of its `label`, its `code`, and the `sources` that the code names: vectors
# with a value per row. model.frame() would not tell the sources, which the core checks and
# predict() asks for, and would let rows that are left out move a spline's knots.

# The `variables` (the outcome, the doses and the covariates) and any `status`, evaluated; their
# `terms`, their `raw` columns, and the rows `used`. Imputed tables take their constants from the
# model `like`, so that all share one coding.
evaluate_formula <- function(formula, table, beside, has_direction, missing, like = NULL) {
  env <- environment(formula)
  parts <- formula_parts(formula, has_direction)
  outcome <- bind_outcome(parts$outcome, table, formula)
  label <- if (!is.null(outcome$status)) code_text(parts$outcome)
  table$columns[label] <- NULL # a column of class Surv is no covariate
  main <- c(list(outcome$variable), lapply(parts$doses, bind_variable, table, env))
  taken <- c(
    names(sources_of(c(main, list(outcome$status)))), outcome$taken, beside$offset$sources,
    lapply(Filter(function(column) column$role != "time", beside), `[[`, "name")
  )
  others <- setdiff(names(table$columns), c(taken, ""))
  covariates <- covariate_terms(parts$covariates, others, table$columns)
  # A misspelt name in `. - name` would leave in what was meant to go.
  for (code in Filter(is.name, covariates$subtracted)) {
    if (!code_text(code) %in% names(table$columns)) bind_variable(code, table, env)
  }
  variables <- c(main, lapply(covariates$used, bind_variable, table, env))
  for (i in seq_along(like$variables)) {
    variables[[i]]$code <- like$variables[[i]]$predvars
  }
  sources <- sources_of(c(variables, list(outcome$status)))
  variables <- lapply(variables, with_answers, table$columns)
  complete <- used <- used_rows(sources, beside, table)
  if (identical(missing, "weight")) { # rows that lack only the outcome stay
    used <- used_rows(sources_of(variables[-1]), beside, table)
  }
  variables <- c(
    list(evaluate_variable(variables[[1]], complete, env)),
    lapply(variables[-1], evaluate_variable, used, env)
  )
  list(
    variables = variables,
    n_doses = length(parts$doses),
    status = if (!is.null(label)) evaluate_variable(outcome$status, used, env),
    label = label,
    terms = covariates$terms,
    raw = raw_columns(sources, variables[-seq_along(main)], beside, table$columns),
    used = used
  )
}

# A code for no answer must not move a median or a knot. The core itself sees to a plain column, and
# to one that is only made a factor.
with_answers <- function(variable, columns) {
  code <- variable$code
  if (is.call(code) && !head_name(code) %in% c("factor", "as.factor", "as_factor")) {
    variable$sources <- Map(answers_of, variable$sources, columns[names(variable$sources)])
  }
  variable
}

sources_of <- function(variables) {
  sources <- do.call(c, lapply(variables, `[[`, "sources"))
  sources[!duplicated(names(sources))]
}

# The outcome's `variable`. For a time to an event that is the time, and there is a `status` too.
bind_outcome <- function(code, table, formula) {
  env <- environment(formula)
  if (head_name(code) == "Surv") {
    return(bind_surv_call(code, table, formula))
  }
  label <- code_text(code)
  maker <- if (is.call(code) && is_foreign_call(code, env)) bind_variable(code, table, env)
  values <- if (!is.null(maker)) {
    evaluate(maker$code, maker$sources, env, label)
  } else {
    table$columns[[label]] %||% if (is.name(code)) get0(as.character(code), env)
  }
  if (!inherits(values, "Surv")) {
    return(list(variable = maker %||% bind_variable(code, table, env)))
  }
  if (!attr(values, "type") %in% c("right", "mright")) {
    refuse_as_core("surv", label, code_text(formula))
  }
  status <- unclass(values)[, "status"]
  states <- attr(values, "states")
  if (!is.null(states)) {
    censored <- attr(values, "inputAttributes")$event$levels[1] %||% "censored"
    status <- factor(status, seq(0, length(states)), c(censored, states))
  }
  names <- paste0(label, c("[time]", "[status]"))
  table$columns[names] <- list(unclass(values)[, "time"], status)
  both <- lapply(lapply(names, as_symbol), bind_variable, table, env)
  list(variable = both[[1]], status = both[[2]], taken = names(maker$sources))
}

# Surv() itself is not run, so that the core sees the status as it was coded.
bind_surv_call <- function(code, table, formula) {
  env <- environment(formula)
  signature <- function(time, time2, event, type, status) NULL
  given <- tryCatch(as.list(match.call(signature, code))[-1], error = function(error) NULL)
  status <- given[names(given) %in% c("time2", "event", "status")]
  is_right_censored <- list(given[["type"]] %||% "right") %in% list("right", "mstate")
  if (is.null(given[["time"]]) || length(status) != 1 || !is_right_censored) {
    refuse_as_core("surv", code_text(code), code_text(formula))
  }
  time <- bind_variable(given[["time"]], table, env)
  status <- bind_variable(status[[1]], table, env)
  if (identical(given[["type"]], "mstate")) {
    status$code <- call("as.factor", status$code)
  }
  list(variable = time, status = status)
}

# The code as a variable. The caller's constants are written into it, so that changing them later
# changes no prediction.
bind_variable <- function(code, table, env) {
  label <- code_text(code)
  columns <- table$columns
  sources <- list()
  as_source <- function(name, values) {
    sources[[name]] <<- plain_column(values, name)
    as_symbol(name)
  }
  from_caller <- function(part) {
    value <- evaluate(part, list(), env, label)
    if (is.atomic(value) && NROW(value) == table$n) {
      return(as_source(code_text(part), value))
    }
    if (is.atomic(value) && is.vector(value)) in_utf8(value) else part
  }
  bind <- function(part, needs_labels = FALSE) {
    if (is.name(part)) {
      name <- code_text(part)
      if (!name %in% names(columns) && exists(as.character(part), env)) {
        return(from_caller(part))
      }
      symbol <- as_source(name, column_named(columns, name))
      if (needs_labels) with_labels(symbol, columns[[name]]) else symbol
    } else if (is_extraction(part, columns)) {
      from_caller(part)
    } else if (head_name(part) %in% c("function", "~")) { # which may have names of their own
      named <- intersect(setdiff(all.vars(part), names(part[[2]])), names(columns))
      lapply(lapply(named, as_symbol), bind)
      part
    } else if (is.call(part) && !head_name(part) %in% c("::", ":::", "$", "@")) {
      part <- checked_call(part, env, label)
      map_arguments(part, bind, needs_labels = is_foreign_call(part, env))
    } else {
      in_utf8(part)
    }
  }
  bound <- bind(code)
  if (is.name(code) && length(sources) == 0) {
    column_named(columns, label) # refuses a name such as `t` or `df`, which R has as a function
  }
  list(label = label, code = bound, sources = sources)
}

# Sources are plain, but a function such as haven::as_factor() needs their labels.
with_labels <- function(symbol, column) {
  if (!inherits(column, "haven_labelled")) {
    return(symbol)
  }
  classes <- c("haven_labelled", "vctrs_vctr", typeof(column))
  call("structure", symbol, labels = attr(column, "labels", exact = TRUE), class = classes)
}

# For two functions that may not be the ones that the user has in mind.
checked_call <- function(call, env, label) {
  if (head_name(call) == "lag" && identical(function_of(call, env), stats::lag)) {
    refuse(
      "In '", label, "', stats::lag() shifts no value, so it is no lag. ",
      "Compute the lag as a column of the data, within each unit of a panel."
    )
  }
  if (head_name(call) == "strata" && is.null(function_of(call, env))) { # survival is not attached
    call[[1]] <- quote(interaction)
  }
  call
}

function_of <- function(call, env) {
  head <- call[[1]]
  if (is.name(head)) get0(as.character(head), env, mode = "function") else eval(head, env)
}

# Whether the function is the user's own, or from a package that R does not come with.
is_foreign_call <- function(call, env) {
  found <- tryCatch(function_of(call, env), error = function(error) NULL)
  is.function(found) && !is.primitive(found) &&
    !environmentName(topenv(environment(found))) %in% names(listed_functions)
}

# Such as other$x or other[, "x"], which take a vector from the caller's own table.
is_extraction <- function(code, columns) {
  if (head_name(code) %in% c("$", "@")) {
    return(!is.recursive(columns[[code_text(code[[2]])]]))
  }
  head_name(code) %in% c("[", "[[") && !names_a_column(code, columns)
}

evaluate <- function(code, sources, env, label, operators = comparisons()) {
  names(sources) <- vapply(names(sources), function(name) as.character(as_symbol(name)), "")
  tryCatch(eval(code, c(sources, operators), env), error = function(error) {
    refuse(
      "Can't evaluate '", label, "': ", sub("[.]$", "", conditionMessage(error)),
      ". Correct it, or compute it as a column of the data."
    )
  })
}

# R's own, but stray spaces make no new label, and empty text is neither "yes" nor anything else.
# Given the table's `columns`, they also see to the slips in a `subset` that nothing would show.
comparisons <- function(columns = NULL) {
  lapply(c("==" = `==`, "!=" = `!=`, "%in%" = `%in%`), function(operator) {
    function(x, y) {
      name <- if (is.name(substitute(x))) code_text(substitute(x)) else ""
      if (identical(operator, `%in%`) && inherits(columns[[name]], "haven_labelled")) {
        return(x %in% y | unclass(columns[[name]]) %in% y) # which may list the codes for no answer
      }
      if (!is_text(x) || !is_text(y)) {
        return(operator(x, y))
      }
      if (is_text(columns[[name]]) && (length(y) == 1 || head_name(substitute(y)) == "c")) {
        ask("check_labels", column = write_named(x, name), labels = write_column(y, name)$levels)
      }
      x <- tidy_text(x)
      y <- tidy_text(y)
      operator(if (is_string(y) && nzchar(y)) replace(x, !nzchar(x), NA) else x, y)
    }
  })
}

# These learn constants from their rows. As in Python, rows that are left out don't move them.
stateful_functions <- c("poly", "polym", "ns", "bs", "scale")

# The most columns that the code asks of a basis.
largest_basis <- function(code) {
  arguments <- if (is.call(code)) as.list(code)[-1]
  is_size <- (names(arguments) %||% "") %in% c("", "df", "degree")
  sizes <- if (head_name(code) %in% setdiff(stateful_functions, "scale")) arguments[is_size]
  max(0, unlist(Filter(is.numeric, sizes)), vapply(Filter(is.call, arguments), largest_basis, 0))
}

# Adds the variable's `values` on every row, and its `predvars`: code for new rows.
evaluate_variable <- function(variable, used, env) {
  code <- variable$code
  if (largest_basis(code) > most_columns) {
    refuse_as_core("too_many_terms")
  }
  is_stateful <- any(setdiff(all.names(code), all.vars(code)) %in% stateful_functions)
  rows <- seq_along(used)
  if (is_stateful && any(used) && length(variable$sources) > 0) {
    rows <- which(used)
  }
  variable$uses_order <- uses_order(variable, rows, env)
  if (variable$uses_order) {
    rows <- seq_along(used) # a lag must not jump over the rows that are left out
  }
  values <- evaluate(code, lapply(variable$sources, take_rows, rows), env, variable$label)
  if (NROW(values) != length(rows)) {
    refuse(
      "'", variable$label, "' has ", NROW(values), " values for ", length(rows),
      " rows. Give one value per row."
    )
  }
  variable$predvars <- tryCatch(stats::makepredictcall(values, code), error = function(error) code)
  variable$values <- take_rows(plain_column(values, variable$label), match(seq_along(used), rows))
  variable
}

# Whether a row gets another value when the rows are shuffled, as it does from a lag.
uses_order <- function(variable, rows, env) {
  functions <- setdiff(all.names(variable$code), all.vars(variable$code))
  order_free <- setdiff(unlist(listed_functions), c("[", "c"))
  if (length(variable$sources) == 0 || all(functions %in% order_free)) {
    return(FALSE)
  }
  values_at <- function(rows) {
    values <- evaluate(variable$code, lapply(variable$sources, take_rows, rows), env, "")
    values <- plain_column(values, "")
    if (is.factor(values)) as.character(values) else values
  }
  differs <- function() {
    shuffle <- order(sin(seq_along(rows)))
    expected <- take_rows(values_at(rows), shuffle)
    !isTRUE(all.equal(as.vector(values_at(rows[shuffle])), as.vector(expected)))
  }
  tryCatch(suppressWarnings(differs()), error = function(error) FALSE)
}

# The rows that the core will keep. It decides for itself, and reports on the others.
used_rows <- function(sources, beside, table) {
  is_complete <- function(values, column) stats::complete.cases(values) & !lacks(values, column)
  design <- lapply(beside, `[[`, "values")
  complete <- Map(is_complete, c(sources, design), c(table$columns[names(sources)], design))
  is_chosen <- (beside$subset$values %||% TRUE) %in% TRUE
  has_weight <- !(beside$weights$values %||% 1) %in% 0
  Reduce(`&`, complete, rep(TRUE, table$n)) & is_chosen & has_weight
}

# Whether the factor holds a column's text, or the labels of its codes.
spells_out <- function(factor, source, labels) {
  if (!is.character(source) && is.null(labels)) {
    return(FALSE)
  }
  text <- as.character(source)
  is_labelled <- source %in% labels
  text[is_labelled] <- names(labels)[match(source[is_labelled], labels)]
  (is.character(source) || any(is_labelled)) && identical(text, as.character(factor))
}

# The sources, and other columns that the core checks, each with haven's codes and labels.
raw_columns <- function(sources, covariates, beside, columns) {
  labels_of <- function(name) value_labels(columns[[name]])
  for (variable in Filter(function(each) is.factor(each$values), covariates)) {
    name <- names(variable$sources)
    if (length(name) == 1 && spells_out(variable$values, sources[[name]], labels_of(name))) {
      sources[[name]] <- variable$values # which gives groups their names and their order
    }
  }
  labelled <- Filter(function(name) !is.null(labels_of(name)), vapply(beside, `[[`, "", "name"))
  others <- c(labelled, unlist(ask("imputation_columns", names = as.list(names(columns)))))
  write_columns(c(sources, columns[setdiff(others, names(sources))]), columns)
}
