# Errors and warnings, as classed conditions without a call.

new_condition <- function(message, kind, type) {
  classes <- c(paste0("sharpbounds_", c(sprintf("%s_", kind), ""), type), type, "condition")
  structure(list(message = printable(message), call = NULL), class = classes)
}

refuse <- function(..., kind = "input") {
  stop(new_condition(paste0(...), kind, "error"))
}

caution <- function(..., kind = "data") {
  warning(new_condition(paste0(...), kind, "warning"))
}

# R's usual names for what is named otherwise here.
usual_names <- list(
  alpha = c("conf.level", "conf_level", "level", "ci"),
  clusters = c("cluster", "id", "ids", "psu", "vcov"),
  absorb = c("fixef", "fe"),
  color = c("col", "colour", "fill"),
  missing = c("na.rm", "na.action"),
  n_boot = c("B", "R", "nboot", "sims"),
  n_jobs = c("cores", "mc.cores", "ncores", "ncpus", "workers"),
  progress = "verbose",
  folds = c("nfolds", "n_folds"),
  gamma = "Gamma",
  doses = c("at", "dose"),
  newdata = "data",
  by = "group",
  reference = c("ref", "baseline")
)

advice_on_argument <- function(name, known) {
  usual <- intersect(names(Filter(function(others) name %in% others, usual_names)), known)
  distances <- utils::adist(name, known, ignore.case = TRUE)
  if (name %in% c("subset", "weights", "clusters", "strata", "data") && !"newdata" %in% known) {
    return("It belongs to the fit: give it to apo_bounds(), or to update().")
  }
  if (identical(usual, "alpha")) {
    return("Did you mean `alpha`? It is 1 less the level, such as 0.1 for 90% intervals.")
  }
  nearest <- c(usual, if (min(distances) <= max(2, nchar(name) / 3)) known[which.min(distances)])
  if (length(nearest) > 0) {
    return(paste0("Did you mean `", nearest[1], "`?"))
  }
  if (length(known) < 2) "Leave it out." else paste0("The options are ", toString(known[-1]), ".")
}

# What is wrong with the code in a function's dots, or NULL.
problem_with_dots <- function(dots, allowed, caller) {
  if (length(dots) == sum(names(dots) %in% allowed)) {
    return(NULL)
  }
  named <- setdiff(names(dots), c("", allowed))
  if (length(named) == 0) {
    return("Too many arguments are given by position. Name the options, as in `gamma = 2`.")
  }
  known <- setdiff(names(formals(caller)), "...")
  paste0("There is no argument `", named[1], "`. ", advice_on_argument(named[1], known))
}

# A misspelt option would otherwise vanish into the dots, and leave the default's numbers.
refuse_dots <- function(..., .allowed = NULL, .caller = sys.function(sys.parent())) {
  problem <- problem_with_dots(substitute(list(...))[-1], .allowed, .caller)
  if (!is.null(problem)) refuse(problem)
}

# print() passes these on to the elements of a list.
print_options <- c("digits", "quote", "right", "max", "width", "na.print", "print.gap", "useSource")

# For generics that other packages call with arguments of their own. `.unused` ones do nothing.
caution_of_dots <- function(..., .unused = NULL) {
  problem <- problem_with_dots(substitute(list(...))[-1], .unused, sys.function(sys.parent()))
  if (!is.null(problem) && !any(calling_packages() %in% table_makers)) {
    caution(problem, " It was ignored.", kind = NULL)
  }
}

table_makers <- c(
  "broom.helpers", "gtsummary", "huxtable", "insight", "jtools", "mice", "modelsummary", "texreg"
)

calling_packages <- function() {
  vapply(sys.frames(), function(frame) environmentName(topenv(frame)), "")
}
