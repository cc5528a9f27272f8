# Evaluating a formula's variables, as R does: in the data first, then where it was written.

# These learn constants from their rows. As in Python, rows that are left out don't move them.
stateful_functions <- c("poly", "polym", "ns", "bs", "scale")

# As in the core's mistakes.py.
imputation_name <- "^(\\.imp|[_(]?imputation[_)]?|_mi_m|_mj|_mult_|implicate)$"

# A variable as `code` that names only its `sources`, the vectors with a value per row. The
# caller's constants are written into the code, so that changing them later changes no prediction.
bind_variable <- function(code, columns, n, env) {
  sources <- list()
  as_source <- function(name, values) {
    sources[[name]] <<- plain_column(values, name)
    as_symbol(name)
  }
  from_caller <- function(part, value) {
    if (is.atomic(value) && NROW(value) == n) {
      as_source(code_text(part), value)
    } else if (is.vector(value) && is.atomic(value)) {
      in_utf8(value)
    } else {
      part
    }
  }
  bind <- function(part) {
    if (is.name(part)) {
      name <- code_text(part)
      is_own <- name %in% names(columns) || !exists(as.character(part), env)
      if (is_own) as_source(name, column_named(columns, name)) else from_caller(part, get_in(part))
    } else if (head_name(part) == "lag" && identical(function_of(part, env), stats::lag)) {
      caution(
        "In '", code_text(code), "', stats::lag() shifts no value, so the column is used as it ",
        "is. Compute the lag as a column of the data, within each unit of a panel."
      )
      map_arguments(part, bind)
    } else if (head_name(part) == "strata" && is.null(function_of(part, env))) {
      map_arguments(as.call(c(quote(interaction), as.list(part)[-1])), bind)
    } else if (is_extraction(part, columns)) {
      from_caller(part, get_in(part))
    } else if (is.call(part) && !head_name(part) %in% c("::", ":::", "function", "~", "$", "@")) {
      map_arguments(part, if (is_foreign_call(part, env)) bind_with_labels else bind)
    } else {
      in_utf8(part)
    }
  }
  # Sources are plain, but a function such as haven::as_factor() needs their labels.
  bind_with_labels <- function(part) {
    column <- if (is.name(part)) columns[[code_text(part)]]
    if (!inherits(column, "haven_labelled")) {
      return(bind(part))
    }
    kind <- c("haven_labelled", "vctrs_vctr", typeof(column))
    call("structure", bind(part), labels = attr(column, "labels", exact = TRUE), class = kind)
  }
  get_in <- function(part) evaluate(part, list(), env, code_text(code))
  bound <- bind(code)
  if (is.name(code) && length(sources) == 0) {
    column_named(columns, code_text(code)) # such as `t` or `df`, which R has as functions
  }
  list(label = code_text(code), code = bound, sources = sources)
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
    name <- code_text(code[[2]])
    return(!name %in% names(columns) || is.atomic(columns[[name]]))
  }
  head_name(code) %in% c("[", "[[") && !any(as_utf8(all.vars(code)) %in% names(columns))
}

evaluate <- function(code, sources, env, label) {
  names(sources) <- vapply(names(sources), function(name) as.character(as_symbol(name)), "")
  tryCatch(eval(code, sources, env), error = function(error) {
    refuse(
      "Can't evaluate '", label, "': ", sub("[.]$", "", conditionMessage(error)),
      ". Correct it, or compute it as a column of the data."
    )
  })
}

# The largest size that the code gives to a basis.
largest_basis <- function(code) {
  if (!is.call(code)) {
    return(0)
  }
  parts <- as.list(code)[-1]
  is_size <- (if (is.null(names(parts))) "" else names(parts)) %in% c("", "df", "degree")
  sizes <- if (head_name(code) %in% setdiff(stateful_functions, "scale")) parts[is_size]
  max(0, unlist(Filter(is.numeric, sizes)), vapply(Filter(is.call, parts), largest_basis, 0))
}

# Adds the variable's `values` on every row, and its `predvars`: code for new rows.
evaluate_variable <- function(variable, used, env) {
  rows <- seq_along(used)
  is_stateful <- any(setdiff(all.names(variable$code), all.vars(variable$code)) %in%
                       stateful_functions)
  if (is_stateful && largest_basis(variable$code) > most_columns) {
    refuse_too_many_terms()
  }
  if (is_stateful && any(used) && length(variable$sources) > 0) {
    rows <- which(used)
  }
  values <- evaluate(variable$code, lapply(variable$sources, take_rows, rows), env, variable$label)
  if (NROW(values) != length(rows)) {
    refuse(
      "'", variable$label, "' has ", NROW(values), " values for ", length(rows),
      " rows. Give one value per row."
    )
  }
  variable$predvars <- tryCatch(
    stats::makepredictcall(values, variable$code),
    error = function(error) variable$code
  )
  variable$values <- take_rows(plain_column(values, variable$label), match(seq_along(used), rows))
  variable
}

# The rows that the core will keep. It decides for itself, and reports on the others.
used_rows <- function(sources, beside, n) {
  used <- rep(TRUE, n)
  for (values in c(sources, lapply(beside, `[[`, "values"))) {
    is_blank <- if (is.character(values) || is.factor(values)) !nzchar(trimws(values)) else FALSE
    used <- used & stats::complete.cases(values) & !is_blank
  }
  if (!is.null(beside$subset)) {
    used <- used & beside$subset$values %in% TRUE
  }
  if (is.null(beside$weights)) used else used & !beside$weights$values %in% 0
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
  others <- c(
    Filter(function(name) length(labels_of(name)) > 0, unlist(lapply(beside, `[[`, "name"))),
    grep(imputation_name, names(columns), ignore.case = TRUE, value = TRUE)
  )
  lapply(write_columns(c(sources, columns[setdiff(others, names(sources))])), function(each) {
    labels <- labels_of(each$name)
    c(each, list(labels = unname(Map(list, unname(labels), names(labels)))))
  })
}

# The outcome, the doses and the covariates, evaluated; their `terms`, and their `raw` columns.
# Imputed tables take their constants from the model `like`, so that all share one coding.
evaluate_formula <- function(formula, columns, n, beside, has_direction, like = NULL) {
  env <- environment(formula)
  parts <- formula_parts(formula, has_direction)
  survival <- survival_parts(parts$outcome, columns, n, env)
  if (!is.null(survival)) {
    columns <- survival$columns
  }
  bind <- function(code) bind_variable(code, columns, n, env)
  main <- lapply(c(if (is.null(survival)) parts$outcome else survival$time, parts$doses), bind)
  status <- if (!is.null(survival)) list(bind(survival$status))
  if (isTRUE(survival$is_multistate)) {
    status[[1]]$code <- call("as.factor", status[[1]]$code)
  }
  taken <- c(
    unlist(lapply(c(main, status), function(variable) names(variable$sources))),
    lapply(Filter(function(each) !identical(each$role, "time"), beside), `[[`, "name"),
    beside$offset$sources, survival$taken
  )
  model <- covariate_terms(parts$covariates, setdiff(names(columns), c(taken, "")), columns)
  in_terms <- seq_along(model$variables) %in% unlist(model$terms)
  # A misspelt name in `. - name` would leave in what was meant to go.
  for (code in Filter(is.name, model$variables[!in_terms])) {
    if (!code_text(code) %in% names(columns)) bind(code)
  }
  for (name in vapply(Filter(is.name, model$variables[in_terms]), code_text, "")) {
    caution_if_categories(columns[[name]], name)
  }
  for (code in model$variables[in_terms]) {
    if (head_name(code) == "strata" && is.null(beside$strata)) {
      caution(
        "'", code_text(code), "' is adjusted for, as a factor, much as in coxph(). For a survey's ",
        "strata, give the argument `strata`. To adjust without this warning, write factor()."
      )
    }
  }
  variables <- c(main, lapply(model$variables[in_terms], bind))
  for (i in seq_along(like$variables)) {
    variables[[i]]$code <- like$variables[[i]]$predvars
  }
  sources <- do.call(c, lapply(c(variables, status), `[[`, "sources"))
  sources <- sources[!duplicated(names(sources))]
  used <- used_rows(sources, beside, n)
  variables <- lapply(variables, evaluate_variable, used, env)
  list(
    variables = variables,
    n_doses = length(parts$doses),
    status = if (!is.null(status)) evaluate_variable(status[[1]], used, env),
    label = if (!is.null(status)) code_text(parts$outcome),
    terms = lapply(model$terms, function(term) lapply(model$variables[term], code_text)),
    raw = raw_columns(sources, variables[-seq_along(main)], beside, columns),
    used = used
  )
}
