# Asking the core, in the plain terms of python/sharpbounds/bridge.

# Runs a function of bridge/requests.py, and signals its warnings and any error as R's own.
ask <- function(request, ...) {
  arguments <- list(...)
  is_at_prompt <- interactive() && !isTRUE(getOption("knitr.in.progress"))
  without_seed(read_reply(core()$answer(request, arguments, is_at_prompt)))
}

# An error in the core's words. `what` is among those that bridge/requests.py lists.
refuse_as_core <- function(what, ...) {
  ask("refuse", what = what, facts = list(...))
}

# reticulate's calls create .Random.seed, which makes future warn of random numbers never drawn.
without_seed <- function(code) {
  has_seed <- function() exists(".Random.seed", globalenv(), inherits = FALSE)
  if (!has_seed()) {
    on.exit(if (has_seed()) rm(".Random.seed", envir = globalenv()))
  }
  code
}

read_reply <- function(reply) {
  for (each in reply$warnings) {
    caution(each$message, kind = each$kind)
  }
  failure <- reply$error
  if (is.null(failure)) {
    return(read_value(reply$value))
  }
  switch(failure$kind,
    module = refuse_missing_module(failure$message),
    input = refuse(failure$message),
    refuse("The Python core failed unexpectedly. ", failure$message, kind = "internal")
  )
}

write_options <- function(options) {
  Map(write_argument, options, names(options))
}

# Any NA becomes NaN, which the core refuses. reticulate would make it TRUE, "NA" or -2147483648.
write_argument <- function(value, name) {
  if (is.null(value) || inherits(value, "sharpbounds_effect")) {
    return(c(value)) # without its attributes
  }
  if (is.list(value) && !is.object(value)) {
    for (repeated in names(value)[duplicated(names(value))]) {
      refuse("`", name, "` names '", repeated, "' twice. Name each once.")
    }
    return(lapply(stats::setNames(value, in_utf8(names(value))), write_argument, name))
  }
  if (!is.atomic(value) || length(dim(value)) > 1) {
    refuse("`", name, "` can't be a ", class(value)[1], ". See the help page for what it takes.")
  }
  if (inherits(value, c("difftime", "Date", "POSIXt"))) {
    refuse("`", name, "` is a ", class(value)[1], ". Give a plain number in the units of the data.")
  }
  value <- plain_column(value, name)
  items <- as.list(if (is.numeric(value)) as.double(value) else as.vector(unname(value)))
  items[is.na(value)] <- NaN
  if (length(items) == 1) items[[1]] else items
}

write_column <- function(values, name) {
  values <- plain_column(values, name)
  crossing <- function(kind, numbers, levels = character()) {
    shape <- if (is.matrix(values)) dim(values) else length(values)
    list(kind = kind, values = array(as.double(numbers), shape), levels = as.list(levels))
  }
  if (is.factor(values)) {
    labels <- levels(values)
    labels[is.na(labels)] <- "(NA)"
    crossing("factor", match(labels, unique(labels))[as.integer(values)], unique(labels))
  } else if (is.character(values)) {
    levels <- unique(values[!is.na(values)])
    crossing("text", match(values, levels), levels)
  } else if (inherits(values, "difftime")) {
    crossing("duration", as.double(values, units = "secs"))
  } else if (inherits(values, c("Date", "POSIXt"))) {
    crossing("time", as.POSIXct(values))
  } else {
    crossing(if (is.logical(values)) "logical" else "number", values)
  }
}

# With its name, and with the labels that haven gave to the codes of the `original`.
write_named <- function(values, name, original = values) {
  codes <- value_labels(original)
  labels <- unname(Map(list, unname(codes), names(codes)))
  list(name = name, column = write_column(values, name), labels = labels)
}

write_columns <- function(columns, originals = columns) {
  unname(Map(write_named, columns, as.character(names(columns)), originals[names(columns)]))
}

read_column <- function(column) {
  numbers <- as.vector(column$values)
  numbers[is.nan(numbers)] <- NA
  levels <- as.character(column$levels)
  switch(column$kind,
    number = numbers,
    logical = as.logical(numbers),
    text = levels[numbers],
    factor = factor(levels[numbers], levels)
  )
}

read_value <- function(value) {
  if (!is.list(value)) {
    value
  } else if (identical(names(value)[1], ".columns")) {
    table <- list2DF(lapply(value$.columns, read_column))
    structure(table, assumptions = value$assumptions, brief = value$brief)
  } else {
    lapply(value, read_value)
  }
}
