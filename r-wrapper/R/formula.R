# The parts of `outcome ~ dose | covariates`, as code. Nothing is evaluated here.

formula_shape <- "outcome ~ dose | covariate + covariate"
term_operators <- c("+", "-", "*", "/", ":", "^", "%in%")

# The function that a call names, without its package; "" for anything else.
head_name <- function(code) {
  head <- if (is.call(code)) code[[1]]
  if (is.call(head) && identical(head[[1]], quote(`::`))) {
    head <- head[[3]]
  }
  if (is.name(head)) as.character(head) else ""
}

unbracketed <- function(code) {
  if (head_name(code) == "(") unbracketed(code[[2]]) else code
}

# The call with `change` applied to each argument. An argument may be empty, as in m[, 1].
map_arguments <- function(code, change, ...) {
  for (i in seq_along(code)[-1]) {
    if (!identical(code[[i]], substitute())) {
      code[i] <- list(change(code[[i]], ...))
    }
  }
  code
}

summands <- function(code) {
  code <- unbracketed(code)
  if (head_name(code) == "+") do.call(c, lapply(as.list(code)[-1], summands)) else list(code)
}

sum_of <- function(parts) {
  Reduce(function(left, right) call("+", left, right), parts)
}

as_formula <- function(formula, env) {
  if (is_string(formula)) {
    formula <- parsed(formula)
  }
  if (head_name(formula) != "~") {
    refuse("The formula must have the form ", formula_shape, ".")
  }
  eval(formula, env) # which leaves a formula its own environment
}

# `covariates` is NULL if there is no bar, and `outcome` if there is no left side.
split_formula <- function(formula) {
  right <- formula[[length(formula)]]
  has_bar <- head_name(right) == "|"
  list(
    outcome = if (length(formula) == 3) formula[[2]],
    dose = if (has_bar) right[[2]] else right,
    covariates = if (has_bar) right[[3]]
  )
}

join_formula <- function(outcome, dose, covariates) {
  call("~", outcome, if (is.null(covariates)) dose else call("|", dose, covariates))
}

# The `outcome`, a list of `doses`, and the `covariates`.
formula_parts <- function(formula, has_direction) {
  parts <- lapply(split_formula(formula), unbracketed)
  parts$doses <- summands(parts$dose)
  is_variable <- function(code, operators = NULL) {
    is.language(code) && !"." %in% all.vars(code) && !head_name(code) %in% c(operators, "|", "~")
  }
  are_doses <- all(vapply(parts$doses, is_variable, TRUE, term_operators))
  is_too_many <- length(parts$doses) > 1 && !has_direction
  if (is_too_many || sum(all.names(formula) == "~") > 1) {
    ask("check_instruments", formula = code_text(formula), has_direction = has_direction)
  }
  if (!is_variable(parts$outcome) || !are_doses || is_too_many) {
    refuse(
      "The formula '", code_text(formula), "' must have one outcome and one dose, in the form ",
      formula_shape, ". Wrap arithmetic in I(), as in I(after - before). To move several doses at ",
      "once, join them by + and give `direction`."
    )
  }
  parts
}

# The terms that stand for an argument of apo_bounds(), by that argument.
specials <- c(clusters = "cluster", offset = "offset")

# The `formula` without its special terms, and lists of those that it `adds` and `removes`.
# terms() can't see past the bar, and keeps an offset that is subtracted.
take_specials <- function(formula) {
  found <- list(adds = list(), removes = list())
  strip <- function(code, sign) {
    operator <- head_name(code)
    if (operator %in% specials && length(code) > 1) {
      found[[sign]] <<- c(found[[sign]], code)
      return(NULL)
    }
    if (!operator %in% c("+", "-", "|", "(") || !any(specials %in% all.names(code))) {
      return(code)
    }
    left <- if (length(code) == 3) strip(code[[2]], sign)
    right <- strip(code[[length(code)]], if (operator == "-") setdiff(names(found), sign) else sign)
    if (is.null(right)) {
      return(left)
    }
    if (is.null(left) && operator != "-") right else as.call(c(code[[1]], left, right))
  }
  formula[[length(formula)]] <- strip(formula[[length(formula)]], "adds") %||% 1
  c(list(formula = formula), found)
}

# The special terms that are in force, each once.
net_specials <- function(adds, removes) {
  absent <- setdiff(removes, adds)
  if (length(absent) > 0) {
    refuse(
      "The formula subtracts '", code_text(absent[[1]]), "', which it does not have. Write the ",
      "term as in the fit's formula, or give update() `offset = NULL` or `clusters = NULL`."
    )
  }
  setdiff(adds, removes)
}

# In `change`, a dot stands for the same part of `old`. Without a bar, `. ~ . + x` changes the
# covariates, as it would in lm(). `replaced` are the specials that update() has as arguments.
updated_formula <- function(old, change, replaced) {
  has_dot <- function(code) "." %in% all.vars(code)
  fill <- function(code, dot) do.call(substitute, list(code, list(. = dot)))
  old <- take_specials(old)
  was <- split_formula(old$formula)
  new <- split_formula(change)
  is_sum <- head_name(new$dose) %in% term_operators || identical(new$dose, quote(.))
  if (is.null(new$covariates) && is_sum && has_dot(new$dose)) {
    new$covariates <- new$dose
    new$dose <- quote(.)
  }
  updated <- take_specials(join_formula(
    outcome = fill(new$outcome, was$outcome) %||% was$outcome,
    dose = fill(new$dose, was$dose),
    covariates = fill(new$covariates, was$covariates %||% 1) %||% was$covariates
  ))

  # An offset or a cluster is no covariate, so it stays until the change says otherwise.
  if (!is.null(new$covariates) && !has_dot(new$covariates)) {
    replaced <- c(replaced, if (has_dot(new$dose)) lapply(updated$adds, head_name) else specials)
  }
  kept <- Filter(function(term) !head_name(term) %in% replaced, setdiff(old$adds, old$removes))
  parts <- split_formula(updated$formula)
  special_terms <- net_specials(c(kept, updated$adds), updated$removes)
  join_formula(parts$outcome, parts$dose, sum_of(c(parts$covariates, special_terms)))
}

# The core's limit on the columns of the design.
most_columns <- 2000

# An upper limit, found without expanding anything, which terms() would not finish.
count_terms <- function(code) {
  total <- 0
  while (head_name(code) %in% c("+", "-", "(")) { # a loop, since a long sum is a deep call
    if (head_name(code) == "+" && length(code) == 3) {
      total <- total + count_terms(code[[3]])
    }
    code <- code[[2]]
  }
  if (!head_name(code) %in% term_operators) {
    return(total + 1)
  }
  left <- count_terms(code[[2]])
  right <- count_terms(code[[3]])
  power <- if (is.numeric(code[[3]])) min(code[[3]], 30) else 1 # 30 is far past any limit
  total + switch(head_name(code),
    "*" = left + right + left * right,
    "^" = sum(choose(left, seq_len(max(power, 1)))),
    "/" = left + right,
    left * right
  )
}

names_a_column <- function(code, columns) {
  any(as_utf8(all.vars(code)) %in% names(columns))
}

# A column that is no matrix, bare or made a factor.
is_column <- function(code, columns) {
  if (head_name(code) %in% c("factor", "as.factor") && length(code) == 2) {
    code <- code[[2]]
  }
  is.name(code) && code_text(code) %in% names(columns) && is.null(dim(columns[[code_text(code)]]))
}

# fixest's county[year], which R would take for a subscript. x[match(id, id)] is one.
is_varying_slope <- function(code, columns) {
  head_name(code) %in% c("[", "[[") && is_column(code[[2]], columns) &&
    names_a_column(code[-2], columns) && !any(all.names(code) %in% c("match", "order"))
}

# The covariates with `dot` written out, once each term is known to mean what it seems to.
checked_covariates <- function(code, dot, columns) {
  operator <- head_name(code)
  if (identical(code, quote(.))) {
    return(dot)
  }
  if (operator == "^" && names_a_column(code[[3]], columns) || is_varying_slope(code, columns)) {
    refuse_as_core("panel_syntax", code_text(code))
  }
  base <- if (operator == "^") unbracketed(code[[2]])
  if (!is.null(base) && !head_name(base) %in% term_operators && !identical(base, quote(.))) {
    text <- code_text(code)
    refuse("In a formula, ", text, " means the column itself. For a power, write I(", text, ").")
  }
  if (operator %in% c(term_operators, "(")) {
    code <- map_arguments(code, checked_covariates, dot, columns)
  } else if (operator %in% c("|", "||", "~", specials) || startsWith(operator, "frailty") ||
               "." %in% all.vars(code)) {
    refuse(
      "'", code_text(code), "' can't be a covariate. Name columns or functions of them, and ",
      "give groups of related rows as `clusters`."
    )
  }
  # A power beyond the number of terms adds nothing, but R would still work through it.
  if (operator == "^" && is.numeric(code[[3]])) {
    code[[3]] <- min(code[[3]], max(2, count_terms(code[[2]])))
  }
  code
}

# The code of the covariates that are `used`, and of those that are only `subtracted`, and the
# `terms` as lists of labels. `others` are the names that a dot stands for.
covariate_terms <- function(code, others, columns) {
  dot <- call("(", sum_of(lapply(others, as_symbol)) %||% 1)
  expanded <- checked_covariates(code %||% 1, dot, columns)
  if (count_terms(expanded) > 10 * most_columns) { # the count includes terms that repeat or cancel
    refuse_as_core("too_many_terms")
  }
  terms <- tryCatch(stats::terms(eval(call("~", expanded))), error = function(error) {
    refuse("Can't read the covariates '", code_text(code), "': ", conditionMessage(error), ".")
  })
  variables <- as.list(attr(terms, "variables"))[-1]
  members <- lapply(seq_along(labels(terms)), function(j) which(attr(terms, "factors")[, j] > 0))
  is_used <- seq_along(variables) %in% unlist(members)
  list(
    used = variables[is_used],
    subtracted = variables[!is_used],
    terms = lapply(members, function(term) lapply(variables[term], code_text))
  )
}
