# Times to an event, as the time and the status that they hold.

# The outcome's `time` and `status` as code, and the `columns` that they need. NULL for any other.
survival_parts <- function(outcome, columns, n, env) {
  label <- code_text(outcome)
  if (head_name(outcome) == "Surv") {
    return(c(surv_arguments(outcome), list(columns = columns)))
  }
  taken <- NULL
  values <- if (is.call(outcome) && is_foreign_call(outcome, env)) {
    variable <- bind_variable(outcome, columns, n, env)
    taken <- names(variable$sources)
    evaluate(variable$code, variable$sources, env, label)
  } else if (is.name(outcome) && !label %in% names(columns)) {
    get0(as.character(outcome), env)
  } else {
    columns[[label]]
  }
  if (!inherits(values, "Surv")) {
    return(NULL)
  }
  if (!attr(values, "type") %in% c("right", "mright")) {
    ask("refuse_surv", label = label)
  }
  status <- unclass(values)[, "status"]
  if (!is.null(states <- attr(values, "states"))) {
    censored <- c(attr(values, "inputAttributes")$event$levels, "censored")[1]
    status <- factor(status, seq(0, length(states)), c(censored, states))
  }
  names <- paste0(label, c("[time]", "[status]"))
  columns[names] <- list(unclass(values)[, "time"], status)
  columns[[label]] <- NULL
  list(time = as_symbol(names[1]), status = as_symbol(names[2]), columns = columns, taken = taken)
}

surv_arguments <- function(code) {
  signature <- function(time, time2, event, type, status) NULL
  given <- tryCatch(as.list(match.call(signature, code))[-1], error = function(error) NULL)
  status <- given[names(given) %in% c("time2", "event", "status")]
  is_right <- is.null(given[["type"]]) || list(given[["type"]]) %in% list("right", "mstate")
  if (is.null(given[["time"]]) || length(status) != 1 || !is_right) {
    ask("refuse_surv", label = code_text(code))
  }
  is_multistate <- identical(given[["type"]], "mstate")
  list(time = given[["time"]], status = status[[1]], is_multistate = is_multistate)
}
