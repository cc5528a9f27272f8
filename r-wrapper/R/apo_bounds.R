#' Bound the effect of a dose or a treatment under unmeasured confounding
#'
#' @description
#' Bounds the average potential outcome at each dose, if unmeasured confounders can change the
#' density of the dose by a factor of at most Gamma. The fit answers for any Gamma, and any dose in
#' the data's range, without training again.
#'
#' Most analyses need only `formula` and `data`, and `clusters` or `weights` if the rows have them.
#' Then read `summary(fit)`. `gamma` and `doses` choose what is shown. The other options are for:
#'
#' * Surveys, panels and series: `strata` to `lags`.
#' * Rates, times to an event and several doses: `offset` to `direction`.
#' * Gaps, doubts and intervals: `missing` to `n_doses`.
#' * Models and computing, which seldom need a change: `outcome_learner` to `progress`.
#' * Only reproducing the paper: `method` to `tune`.
#'
#' @section The formula:
#' Variables are looked up in `data`, then where the formula was written. Factors, logicals, `I()`,
#' `poly()`, `splines::ns()` and interactions work as in [lm()]. `.` stands for all other columns,
#' less those that other arguments name, but for `time`.
#' A transformed dose, such as `log(packyears)`, is the dose.
#' For a time to an event, the outcome is `Surv(time, status)`, with a `horizon`. As in `coxph()`,
#' `cluster(id)` gives the clusters, and `strata(sex)` is adjusted for, as a factor.
#'
#' A row is incomplete if a column that the formula names is missing in it, even inside a function
#' such as `ifelse(is.na(x), 0, x)`: fill gaps in `data` itself. `poly()`, `ns()`, `bs()` and
#' `scale()` learn their constants from the rows used. Factors have one coding, so contrasts and the
#' order of terms change nothing. Labelled columns from haven are numbers unless wrapped in
#' `factor()`, and their user-defined missing values are missing.
#'
#' @param formula `outcome ~ dose | covariates`. A dose of two values, or of up to 12 labels, is a
#'   treatment in categories, whose labels `doses`, `contrast` and `reference` then take.
#' @param data A data frame, tibble or data.table, which is never changed. Imputed tables, as a list
#'   or a `mids`, give one fit pooled by Rubin's rules. A `survey.design` or a `svyimputationList`
#'   brings its weights, strata, first-stage units and finite population, and a `svyrep.design` its
#'   replicates.
#' @param ... Must be empty: options go by their full names.
#' @param clusters Groups of rows that may be dependent: a column's name, quoted or not, a one-sided
#'   formula, or a vector. `~ firm + year` clusters both ways. The default is the absorbed factor
#'   with most levels, or wider errors where the rows clearly depend on each other.
#' @param weights Sampling weights, given like `clusters`. Their scale doesn't matter.
#' @param strata A survey's strata, given like `clusters`, which are nested in them.
#' @param replicate_weights A survey's replicates of `weights`, in place of `strata` and `clusters`:
#'   columns' names, a formula of them, a data frame or a matrix.
#' @param subset A condition that picks a subpopulation, evaluated in `data`. The other rows still
#'   count in the design.
#' @param absorb Factors of any number of levels, as fixed effects: `~ county + year`, or names.
#'   `state:year` or `state^year` gives one to each pair of levels, and `county[year]` adds a trend
#'   to each.
#' @param offset The log of each row's person-time or population, as in [glm()]: `log(years)`, or
#'   `offset(log(years))` in the formula. Every answer is then about the rate.
#' @param na.action The same choice, as `na.omit`, `na.exclude` or `na.fail`.
#' @param seed The same table and seed give the same numbers. R's own random state, which
#'   [set.seed()] sets, is neither read nor changed.
#' @eval python_help("apo_bounds", "gamma doses fpc replicate_scale time lags horizon")
#' @eval python_help("apo_bounds", "missing accept alpha n_doses folds repeats inference n_boot")
#' @eval python_help("apo_bounds", "measure cause direction bandwidth kernel clip device limits")
#' @eval python_help("apo_bounds", "outcome_learner dose_learner n_jobs progress")
#' @eval python_help("apo_bounds", "method form stabilized augmented trim tune")
#' @returns A `sharpbounds_fit`. It is plain R data, so [saveRDS()] works on it, and it holds
#'   row-level data: see [save_fit()].
#' @references Baitairian, J.-B., Sebastien, B., Jreich, R., Katsahian, S. and Guilloux, A. (2024).
#'   Sharp Bounds for Continuous-Valued Treatment Effects with Unobserved Confounders.
#'   \doi{10.48550/arXiv.2411.02231}
#' @seealso [summary.sharpbounds_fit()], [as.data.frame.sharpbounds_fit()],
#'   [plot.sharpbounds_fit()], [dose_contrast()], [critical_gamma()], [benchmark_covariates()], and
#'   [sharpbounds-package] for Python and for conditions.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' \donttest{
#' fit <- apo_bounds(y ~ t | ., patients, gamma = c(1, 2), n_doses = 5)
#' summary(fit)
#' }
#' @export
apo_bounds <- function(formula, data, ..., clusters = NULL, weights = NULL, gamma = NULL,
                       doses = NULL,
                       strata = NULL, fpc = NULL, replicate_weights = NULL, replicate_scale = NULL,
                       subset = NULL, absorb = NULL, time = NULL, lags = NULL,
                       offset = NULL, horizon = NULL, measure = NULL, cause = NULL,
                       direction = NULL,
                       missing = "drop", na.action = NULL, accept = NULL, limits = NULL,
                       alpha = 0.05, n_doses = 15,
                       outcome_learner = "network", dose_learner = "network", folds = NULL,
                       repeats = NULL, inference = NULL, n_boot = 100, bandwidth = NULL,
                       kernel = NULL, clip = NULL, seed = 0, n_jobs = NULL, device = NULL,
                       progress = NULL,
                       method = "calibrated", form = NULL, stabilized = NULL, augmented = NULL,
                       trim = NULL, tune = NULL) {
  refuse_dots(...)
  caller <- parent.frame()
  formula <- as_formula(formula, caller)
  tables <- read_data(if (!base::missing(data)) data)
  typed <- as.list(substitute(list(
    clusters = clusters, weights = weights, strata = strata, subset = subset, absorb = absorb,
    offset = offset, time = time, fpc = fpc
  )))[-1]
  missing <- missing_from(na.action, missing, base::missing(missing))
  direction <- steps_by_name(direction)
  is_mix <- !is.null(direction)
  of_design <- c("lags", "replicate_weights", "replicate_scale")
  not_options <- c("formula", "data", "...", "missing", "na.action", of_design, names(typed))
  options <- mget(setdiff(names(formals()), not_options))

  split <- take_specials(formula)
  written <- list()
  first <- NULL
  for (table in tables) {
    table <- with_replicates(table, replicate_weights, replicate_scale)
    beside <- c(beside_columns(typed, environment(), split, table), table$replicates)
    model <- evaluate_formula(split$formula, table, beside, is_mix, missing, like = first)
    if (is.null(first)) {
      first <- model
      plans <- lapply(model$variables, plan_prediction, model$used, environment(formula))
    }
    written <- c(written, list(write_table(table, model, plans, beside, lags)))
  }
  if (!is.null(device) && !identical(device, "cpu")) {
    require_packages("torch")
  }
  fit <- ask(
    "train",
    tables = written, formula = code_text(formula), missing = write_argument(missing, "missing"),
    options = write_options(options)
  )

  # New rows bring the covariates, and the doses too if they are a mix.
  main <- if (is_mix) "outcome" else c("outcome", "dose")
  session$live[[fit$key]] <- Filter(function(plan) !is.null(plan$env), plans[-seq_along(main)])
  fit$row_names <- tables[[1]]$row_names
  fit$titles <- variable_labels(tables[[1]]$columns, fit$labels[main])
  fit <- new_fit(fit, portable_call(match.call(), formula, typed))
  # update() can't find a function's variables later, nor a table that has no name.
  if (!identical(caller, globalenv()) || identical(fit$call$data, quote(data_of_fit))) {
    session$arguments[[find_fit(fit)$stamp]] <- c(list(data = data), mget(of_design), options)
    session$arguments <- utils::tail(session$arguments, 6) # as many fits as the core keeps open
  }
  fit
}

# A list keeps its names on the way to the core. c(a = "iqr", b = 1) has made text of the number.
steps_by_name <- function(direction) {
  as_step <- function(x) if (is.character(x)) utils::type.convert(x, as.is = TRUE) else x
  if (is.null(names(direction))) direction else lapply(direction, as_step)
}

missing_from <- function(action, missing, is_default) {
  if (is.null(action)) {
    return(missing)
  }
  meanings <- c(na.omit = "drop", na.exclude = "drop", na.fail = "raise")
  is_given <- function(name) {
    identical(action, name) || identical(action, getExportedValue("stats", name))
  }
  meant <- unname(meanings[Filter(is_given, names(meanings))])
  if (length(meant) == 0) {
    refuse(
      "`na.action` must be na.omit, na.exclude or na.fail. To keep incomplete rows, impute the ",
      "gaps, and give the completed tables as `data`."
    )
  }
  if (!is_default && !identical(missing, meant)) {
    refuse("`na.action` and `missing` disagree. Give only one.")
  }
  meant
}

# One table of the request "train".
write_table <- function(table, model, plans, beside, lags) {
  write_beside <- function(each) c(write_named(each$values, each$name), role = each$role)
  list(
    variables = Map(write_variable, model$variables, plans),
    status = if (!is.null(model$status)) write_variable(model$status, NULL),
    label = model$label,
    n_doses = model$n_doses,
    terms = model$terms,
    raw = model$raw,
    beside = lapply(unname(c(beside, other_columns(table$columns, beside))), write_beside),
    notes = as.list(table$notes),
    replicate_scale = write_argument(table$scale, "replicate_scale"),
    lags = write_argument(lags, "lags")
  )
}

write_variable <- function(variable, plan) {
  predvars <- variable$predvars
  list(
    label = variable$label,
    column = write_column(variable$values, variable$label),
    sources = as.list(names(variable$sources)),
    explicit_factor = is.call(variable$code) && is.factor(variable$values),
    uses_order = variable$uses_order,
    recipe = plan$recipe,
    code = code_text(variable$code, control = "digits17"),
    # Python has these two transforms too, and with their constants it can predict from an R fit.
    constants = switch(head_name(predvars),
      poly = if (!is.null(predvars$coefs$alpha)) predvars$coefs,
      scale = Filter(is.numeric, as.list(predvars)[c("center", "scale")])
    )
  )
}

# What haven and Hmisc call the columns that have these names, or NULL if nothing.
variable_labels <- function(columns, names) {
  found <- lapply(names, function(name) attr(columns[[name]], "label", exact = TRUE))
  found <- Filter(function(label) is_string(label) && nzchar(label), found)
  if (length(found) > 0) lapply(found, as_utf8)
}

# The call without the tables and environments that would drag the caller's data into saveRDS().
portable_call <- function(call, formula, typed) {
  call[[1]] <- quote(sharpbounds::apo_bounds)
  call$formula <- formula
  given <- intersect(names(call), names(typed))
  call[given] <- typed[given] # in place of ..1, if they came through another function's dots
  if (holds_table(call$data)) {
    call$data <- quote(data_of_fit)
  }
  map_arguments(call, function(part) {
    if (inherits(part, "formula")) attributes(part) <- NULL
    part
  })
}

# do.call() and bquote() put the table itself in a call, where a name would be.
holds_table <- function(code) {
  if (is.call(code)) any(vapply(as.list(code), holds_table, TRUE)) else typeof(code) == "list"
}
