# Starting Python, and importing the core that this package brings.

# As in pyproject.toml, with the extras for NHEFS and the named learners. The core itself is never
# among them: its name on PyPI is not ours.
requirements <- c(
  "causaldata>=0.1.4", "formulaic>=1.1", "joblib>=1.4", "matplotlib>=3.8", "narwhals>=2.0",
  "numpy>=1.26", "pandas>=2.1.1", "scikit-learn>=1.6", "scipy>=1.12", "threadpoolctl>=3.2",
  "tqdm>=4.66"
)

core <- function() {
  if (is.null(session$bridge)) {
    config <- tryCatch(start_python(), error = function(error) {
      chosen <- Sys.getenv("RETICULATE_PYTHON")
      refuse(
        "Python can't start: ", conditionMessage(error), "\n",
        if (nzchar(chosen)) paste0("RETICULATE_PYTHON is '", chosen, "'. "),
        "Set RETICULATE_PYTHON to a Python of version 3.11 or later, or to \"managed\" to have ",
        "one downloaded, which needs the internet. Then restart R.",
        kind = "python"
      )
    })
    if (config$version < "3.11") {
      refuse_python(paste("is version", config$version), "Choose version 3.11 or later.")
    }
    session$bridge <- import_core()
  }
  session$bridge
}

import_core <- function() {
  sys <- reticulate::import("sys", convert = FALSE)
  # First, ahead of any other package of this name; and for good, since workers import it too.
  sys$path$insert(0L, core_folder())
  bridge <- tryCatch(reticulate::import("sharpbounds.bridge"), error = function(error) {
    if (inherits(error, "python.builtin.ModuleNotFoundError")) {
      refuse_missing_module(sub("[.].*", "", as.character(error$name)))
    }
    reason <- sub("\n.*", "", conditionMessage(error))
    refuse_python(paste0("can't import the core (", reason, ")"), "Upgrade its packages.")
  })
  version <- reticulate::import("sharpbounds")$`__version__`
  if (version != getNamespaceVersion("sharpbounds")) {
    refuse_python(
      paste("has already imported version", version, "of sharpbounds, which is not this package's"),
      "Restart R, and call this package first."
    )
  }
  bridge
}

start_python <- function() {
  require_packages(requirements, python_version = ">=3.11")
  reticulate::py_config()
}

# Of a Python that reticulate manages. Nothing is installed into the user's own.
require_packages <- function(wanted, ...) {
  is_running <- reticulate::py_available()
  is_managed <- if (is_running) {
    isTRUE(reticulate::py_config()$ephemeral)
  } else {
    Sys.getenv("RETICULATE_PYTHON") %in% c("", "managed")
  }
  if (is_managed) {
    # A running Python refuses a second requirement on a package.
    declared <- package_name(reticulate::py_require()$packages)
    is_new <- !is_running | !package_name(wanted) %in% declared
    reticulate::py_require(wanted[is_new], ...)
  }
}

# Whether examples and tests can run. Unattended, they fetch no Python that wasn't asked for.
has_core <- function() {
  may_start <- interactive() || nzchar(Sys.getenv("RETICULATE_PYTHON"))
  is_ready <- function() !is.null(core()) && length(missing_modules(requirements)) == 0
  may_start && tryCatch(without_seed(is_ready()), sharpbounds_python_error = function(error) FALSE)
}

core_folder <- function() {
  system.file("python", package = "sharpbounds")
}

package_name <- function(requirement) {
  sub("[^[:alnum:]_.-].*", "", requirement)
}

missing_modules <- function(requirements) {
  find <- reticulate::import("importlib.util")$find_spec
  is_missing <- function(module) tryCatch(is.null(find(module)), error = function(error) TRUE)
  Filter(is_missing, sub("scikit-learn", "sklearn", package_name(requirements)))
}

# Lists all that is missing, so that one round of installing is enough.
refuse_missing_module <- function(module) {
  absent <- sub("sklearn", "scikit-learn", union(module, missing_modules(requirements)))
  install <- c(shQuote(reticulate::py_config()$python), "-m pip install", absent)
  fix <- paste0("In a terminal, run:\n  ", paste(install, collapse = " "))
  refuse_python(paste("lacks", toString(absent)), fix)
}

refuse_python <- function(problem, fix) {
  refuse(
    "The Python in use, ", reticulate::py_config()$python, ", ", problem, ". ", fix, "\n",
    "Or restart R and, before anything uses Python, run Sys.setenv(RETICULATE_PYTHON = ",
    "\"managed\") to have a suitable one set up for you.",
    kind = "python"
  )
}
