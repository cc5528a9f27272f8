#' Bounds on the curves of new rows
#'
#' @eval python_help("predict", "description")
#' @details
#' Transforms are computed as at the fit. A saved fit runs only arithmetic, comparisons, common
#' mathematical functions, `factor()`, `cut()`, `scale()`, `poly()`, `ns()`, `bs()` and the like;
#' your own functions work in the session that made the fit. Where a transform can't be computed,
#' or depends on the other rows as `I(x - mean(x))` does, the error asks for its values as a column
#' of `newdata`. Python, given a fit saved in R, computes arithmetic, logarithms, `factor()`,
#' `poly()` and `scale()`, and asks for the rest in that way.
#'
#' @param newdata A data frame with the covariates.
#' @returns A data frame: `row` (the position in `newdata`, from 1), `dose`, `gamma`, `estimate`,
#'   `lower` and `upper`.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' curved <- update(fit, . ~ . | poly(x0, 2) + x1)
#' predict(curved, data.frame(x0 = c(-1, 1), x1 = 0), doses = 0, gamma = 2)
#' @export
predict.sharpbounds_fit <- function(object, newdata, ..., doses = NULL, gamma = NULL) {
  options <- own_options(..., .except = "newdata")
  given <- table_columns(if (!missing(newdata)) newdata, "newdata")
  columns <- list()
  for (variable in ask("covariates", fit = opened(object))) {
    live <- Find(function(plan) plan$label == variable$label, session$live[[object$key]])
    found <- new_columns(variable, given, live, opened(object))
    columns[names(found)] <- found
  }
  # The other names are there for the core to suggest, should one be misspelt.
  columns[setdiff(names(given), c(names(columns), ""))] <- list(rep(NA, nrow(newdata)))
  table <- ask(
    "predict",
    fit = opened(object), columns = write_columns(columns), n_rows = nrow(newdata),
    options = options
  )
  table$row <- as.integer(table$row) + 1L
  table
}

# The columns from which the core gets one variable: its own values if R has them, else its sources.
new_columns <- function(variable, given, live, fit) {
  read <- function(names, is_transformed = FALSE) {
    sapply(intersect(as.character(names), names(given)), simplify = FALSE, function(name) {
      column <- write_named(column_named(given, name), name)
      ask("check_new_column", fit = fit, column = column, is_transformed = is_transformed)
      plain_column(given[[name]], name)
    })
  }
  if (all(variable$names %in% names(given))) {
    return(read(variable$names))
  }
  if (variable$label %in% names(given)) {
    return(split_matrix(read(variable$label)[[1]], variable))
  }
  # A matrix m is known to the core as its columns m[1], m[2] and so on.
  matrices <- sub("\\[[0-9]+\\]$", "", setdiff(variable$sources, names(given)))
  sources <- read(c(variable$sources, matrices), is_transformed = TRUE)
  # The caller's function may have changed since the fit, so it is tried again.
  plan <- if (!is.null(variable$recipe)) variable else if (reproduces(live, live$probes)) live
  if (is.null(plan)) {
    return(Filter(Negate(is.matrix), sources))
  }
  for (absent in setdiff(matrices, names(given))) {
    refuse("There is no column '", absent, "' in the new data. '", variable$label, "' needs it.")
  }
  split_matrix(run_plan(plan, sources), variable)
}

split_matrix <- function(values, variable) {
  if (NCOL(values) != length(variable$names)) {
    refuse("'", variable$label, "' has another number of columns in the new data than at the fit.")
  }
  parts <- if (is.matrix(values)) split(unclass(values), col(values)) else list(values)
  stats::setNames(parts, variable$names)
}

# How to compute a variable on new rows, or NULL if there is no sound way. A plan with a `recipe`,
# which is code as text, is saved with the fit. One with `code` and an `env` calls the user's own
# functions, and is live for this session only.
plan_prediction <- function(variable, used, env) {
  has_units <- vapply(variable$sources, inherits, TRUE, c("difftime", "POSIXt"))
  if (is.name(variable$code) || length(variable$sources) == 0 || any(has_units) || !any(used)) {
    return(NULL)
  }
  code <- with_fitted_types(variable$predvars, variable$sources)
  recipe <- code_text(code, control = c("keepInteger", "keepNA", "niceNames", "digits17"))
  probes <- probes_of(variable, which(used))
  saved <- list(label = variable$label, recipe = recipe)
  live <- list(label = variable$label, code = code, env = env, probes = probes)
  Find(function(plan) reproduces(plan, probes), list(saved, live))
}

run_plan <- function(plan, sources) {
  n <- NROW(sources[[1]])
  rows <- if (n == 1) c(1, 1) else seq_len(n) # poly(x, z) fails on a single row
  sources <- lapply(sources, take_rows, rows)
  code <- if (is.null(plan$recipe)) plan$code else read_recipe(plan$recipe, plan$label)
  values <- plain_column(evaluate(code, sources, plan$env %||% emptyenv(), plan$label), plan$label)
  if (NROW(values) != length(rows)) {
    refuse("'", plan$label, "' does not give one value per row of the new data.")
  }
  take_rows(values, seq_len(n))
}

# Three small samples of the fit's rows: the lowest value alone, the highest alone, and a spread.
probes_of <- function(variable, rows) {
  values <- variable$values
  ranks <- xtfrm(unclass(if (is.matrix(values)) values[rows, 1] else values[rows]))
  spread <- unique(round(seq(1, length(rows), length.out = 25)))
  lapply(c(rows[which.min(ranks)], rows[which.max(ranks)], list(rows[spread])), function(at) {
    list(sources = lapply(variable$sources, take_rows, at), values = take_rows(values, at))
  })
}

# Whether the plan gives rows their values at the fit, whichever rows come with them.
# I(x - mean(x)) does not, and on new data would give wrong numbers without a sign of it.
reproduces <- function(plan, probes) {
  comparable <- function(x) if (is.numeric(x)) as.double(x) else as.character(x)
  agrees <- function(probe) {
    again <- suppressWarnings(run_plan(plan, probe$sources))
    isTRUE(all.equal(comparable(probe$values), comparable(again), tolerance = 1e-10))
  }
  !is.null(plan) && tryCatch(all(vapply(probes, agrees, TRUE)), error = function(error) FALSE)
}

# as.integer(f) depends on a factor's levels, and as.numeric(d) on a date's class. New rows get
# those of the fit.
with_fitted_types <- function(code, sources) {
  values <- if (is.name(code)) sources[[code_text(code)]]
  if (is.factor(values)) {
    call("factor", code, levels = levels(values), ordered = is.ordered(values))
  } else if (is.character(values)) {
    call("as.character", code)
  } else if (inherits(values, "Date")) {
    call("as.Date", code)
  } else if (is.call(code)) {
    map_arguments(code, with_fitted_types, sources)
  } else {
    code
  }
}

# A recipe may come from a stranger's file, so it can call these and nothing else. None of them
# takes a function, or reaches outside its arguments.
listed_functions <- list(
  base = c(
    "(", "+", "-", "*", "/", "^", "%%", "%/%", ":", "[", "==", "!=", "<", "<=", ">", ">=", "&", "|",
    "!", "%in%", "I", "c", "list", "cbind", "abs", "sign", "sqrt", "exp", "expm1", "log", "log2",
    "log10", "log1p", "sin", "cos", "tan", "asinh", "tanh", "floor", "ceiling", "round", "trunc",
    "pmin", "pmax", "ifelse", "is.na", "as.numeric", "as.double", "as.integer", "as.logical",
    "as.character", "as.Date", "factor", "ordered", "as.factor", "as.ordered", "interaction", "cut",
    "scale"
  ),
  stats = c("poly", "polym", "relevel", "qlogis", "plogis", "qnorm", "pnorm"),
  splines = c("ns", "bs")
)

# The code with each function in place of its name, so that it needs no environment to run.
with_listed_functions <- function(code) {
  if (!is.call(code)) {
    return(in_utf8(code))
  }
  name <- head_name(code)
  home <- names(Filter(function(functions) name %in% functions, listed_functions))
  if (length(home) == 0) {
    stop("it calls ", code_text(code[[1]]), ", which a saved fit may not run")
  }
  code[[1]] <- comparisons()[[name]] %||% getExportedValue(home, name)
  map_arguments(code, with_listed_functions)
}

read_recipe <- function(recipe, label) {
  tryCatch(with_listed_functions(str2lang(parsable(recipe))), error = function(error) {
    refuse("'", label, "' can't be computed for new rows: ", conditionMessage(error), ".")
  })
}
