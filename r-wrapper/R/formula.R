# The parts of `outcome ~ dose | covariates`. Nothing is evaluated here.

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
map_arguments <- function(code, change) {
  for (i in seq_along(code)[-1]) {
    if (!identical(code[[i]], substitute())) {
      code[i] <- list(change(code[[i]]))
    }
  }
  code
}

as_formula <- function(formula, env) {
  if (is_string(formula)) {
    formula <- tryCatch(str2lang(parsable(as_utf8(formula))), error = function(error) NULL)
  }
  if (head_name(formula) != "~") {
    refuse("The formula must have the form ", formula_shape, ".")
  }
  if (inherits(formula, "formula")) formula else eval(formula, env)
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

# The formula without its calls of `special`, and the sum of their variables as a formula, if any.
without_special <- function(formula, special) {
  found <- list()
  strip <- function(code) {
    if (head_name(code) == special && length(code) > 1) {
      found <<- c(found, as.list(code)[-1])
      return(NULL)
    }
    if (!special %in% all.names(code) || !head_name(code) %in% c("+", "-", "|", "(")) {
      return(code)
    }
    kept <- Filter(Negate(is.null), lapply(as.list(code)[-1], strip))
    if (length(kept) == length(code) - 1) as.call(c(code[[1]], kept)) else kept[1][[1]]
  }
  right <- strip(formula[[length(formula)]])
  if (length(found) == 0 || is.null(right)) {
    return(list(formula = formula))
  }
  formula[[length(formula)]] <- right
  total <- Reduce(function(left, right) call("+", left, right), found)
  list(formula = formula, found = eval(call("~", total), environment(formula)))
}

summands <- function(code) {
  code <- unbracketed(code)
  is_sum <- head_name(code) == "+" && length(code) == 3
  if (is_sum) c(summands(code[[2]]), summands(code[[3]])) else list(code)
}

formula_parts <- function(formula, has_direction) {
  parts <- lapply(split_formula(formula), unbracketed)
  parts$doses <- summands(parts$dose)
  is_one_variable <- function(code, operators) {
    is.language(code) && !"." %in% all.vars(code) && !head_name(code) %in% c(operators, "|", "~")
  }
  are_doses <- all(vapply(parts$doses, is_one_variable, TRUE, term_operators))
  is_too_many <- length(parts$doses) > 1 && !has_direction
  if (!is_one_variable(parts$outcome, NULL) || !are_doses || is_too_many) {
    refuse(
      "The formula '", code_text(formula), "' must have one outcome and one dose, in the form ",
      formula_shape, ". Wrap arithmetic in I(), as in I(after - before). To move several doses at ",
      "once, join them by + and give `direction`."
    )
  }
  parts
}

replace_dot <- function(code, replacement) {
  if (identical(code, quote(.))) {
    replacement
  } else if (is.call(code)) {
    map_arguments(code, function(part) replace_dot(part, replacement))
  } else {
    code
  }
}

# Bracketed in halves, which keeps the call shallow for a wide table.
sum_of <- function(names) {
  if (length(names) < 2) {
    return(if (length(names) == 0) 1 else as_symbol(names))
  }
  first <- seq_len(length(names) %/% 2)
  call("(", call("+", sum_of(names[first]), sum_of(names[-first])))
}

most_columns <- 2000

refuse_too_many_terms <- function() {
  refuse(
    "The formula makes more terms than the limit of 2,000 design columns. Name the covariates and ",
    "the interactions that matter."
  )
}

# An upper limit, found without expanding anything.
count_terms <- function(code) {
  total <- 0
  while (head_name(code) %in% c("+", "-", "(")) { # a loop, since a long sum is a deep call
    total <- total + if (head_name(code) == "+" && length(code) == 3) count_terms(code[[3]]) else 0
    code <- code[[2]]
  }
  if (!head_name(code) %in% term_operators) {
    return(total + 1)
  }
  left <- count_terms(code[[2]])
  right <- count_terms(code[[3]])
  total + switch(head_name(code),
    "*" = left + right + left * right,
    "^" = if (is.numeric(code[[3]])) sum(choose(left, seq_len(min(left, code[[3]], 30)))) else left,
    "/" = left + right,
    left * right
  )
}

# A power beyond the number of terms adds nothing, but R would still work through it.
with_useful_power <- function(code) {
  if (head_name(code) == "^" && is.numeric(code[[3]])) {
    code[[3]] <- min(code[[3]], max(2, count_terms(code[[2]])))
  }
  code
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
    any(as_utf8(all.vars(code[-2])) %in% names(columns)) &&
    !any(all.names(code) %in% c("match", "order"))
}

# The covariates' `variables` as code, and `terms` as positions among them.
covariate_terms <- function(code, others, columns) {
  expand <- function(part) {
    if (identical(part, quote(.))) {
      return(sum_of(others))
    }
    is_pairs <- head_name(part) == "^" && any(as_utf8(all.vars(part[[3]])) %in% names(columns))
    if (is_pairs || is_varying_slope(part, columns)) {
      ask("refuse_panel_syntax", text = code_text(part))
    }
    if (head_name(part) == "^" && is.name(part[[2]]) && !identical(part[[2]], quote(.))) {
      text <- code_text(part)
      caution("In a formula, ", text, " means the column itself. For a power, write I(", text, ").")
    }
    if (head_name(part) %in% c(term_operators, "(")) {
      return(with_useful_power(map_arguments(part, expand)))
    }
    is_special <- head_name(part) %in% c("|", "||", "~", "offset", "cluster")
    if (is_special || startsWith(head_name(part), "frailty") || "." %in% all.vars(part)) {
      refuse(
        "'", code_text(part), "' can't be a covariate. Name columns or functions of them, and ",
        "give groups of related rows as `clusters`."
      )
    }
    part
  }
  expanded <- call("~", if (is.null(code)) 1 else expand(code))
  if (count_terms(expanded[[2]]) > 10 * most_columns) {
    refuse_too_many_terms()
  }
  terms <- tryCatch(stats::terms(eval(expanded)), error = function(error) {
    refuse("Can't read the covariates '", code_text(code), "': ", conditionMessage(error), ".")
  })
  incidence <- attr(terms, "factors")
  list(
    variables = as.list(attr(terms, "variables"))[-1],
    terms = lapply(seq_along(attr(terms, "term.labels")), function(j) which(incidence[, j] > 0))
  )
}

# In `change`, a dot stands for the same part of `old`. Without a bar, `. ~ . + x` changes the
# covariates, as it would in lm().
updated_formula <- function(old, change) {
  old <- split_formula(old)
  new <- split_formula(change)
  changes_covariates <- head_name(new$dose) %in% term_operators || identical(new$dose, quote(.))
  if (is.null(new$covariates) && changes_covariates && "." %in% all.vars(new$dose)) {
    new[c("dose", "covariates")] <- list(quote(.), new$dose)
  }
  outcome <- if (is.null(new$outcome)) old$outcome else replace_dot(new$outcome, old$outcome)
  dose <- replace_dot(new$dose, old$dose)
  covariates <- if (is.null(new$covariates)) {
    old$covariates
  } else {
    replace_dot(new$covariates, if (is.null(old$covariates)) 1 else old$covariates)
  }
  call("~", outcome, if (is.null(covariates)) dose else call("|", dose, covariates))
}
