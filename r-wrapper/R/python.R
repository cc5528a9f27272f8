# Starting Python, and importing the core that this package brings.

# As in pyproject.toml, with the extras for NHEFS and the named learners. The core itself is never
# among them: its name on PyPI is not ours.
requirements <- c(
  "causaldata>=0.1.4", "formulaic>=1.1", "joblib>=1.4", "matplotlib>=3.8", "narwhals>=2.0",
  "numpy>=1.26", "pandas>=2.1", "scikit-learn>=1.6", "scipy>=1.12", "statsmodels>=0.14",
  "threadpoolctl>=3.2", "torch>=2.4", "tqdm>=4.66"
)

requirements_here <- function() {
  requirements[package_name(requirements) != "torch" | has_torch_build()]
}

core_folder <- function() {
  system.file("python", package = "sharpbounds")
}

package_name <- function(requirement) {
  sub("[^[:alnum:]_.-].*", "", requirement)
}

module_name <- function(requirement) {
  sub("scikit-learn", "sklearn", package_name(requirement))
}

is_managed <- function() {
  isTRUE(reticulate::py_config()$ephemeral)
}

# Not in .onLoad(): another package might then start Python, and fetch torch without our index.
start_python <- function() {
  is_running <- reticulate::py_available()
  is_chosen <- if (is_running) {
    !is_managed()
  } else {
    !Sys.getenv("RETICULATE_PYTHON") %in% c("", "managed")
  }
  if (!is_chosen) {
    declared <- package_name(reticulate::py_require()$packages)
    if (!"torch" %in% declared && has_torch_build() && !is.null(torch_index())) {
      # It stays set, since any later py_require() resolves torch again.
      own <- index_of_torch_alone(torch_index())
      Sys.setenv(UV_INDEX = trimws(paste(own, Sys.getenv("UV_INDEX"))))
    }
    wanted <- requirements_here()
    # A running Python refuses a second requirement on a package.
    is_new <- !is_running | !package_name(wanted) %in% declared
    reticulate::py_require(wanted[is_new], python_version = ">=3.11")
  }
  reticulate::py_config()
}

refuse_python <- function(problem, fix) {
  refuse(
    "The Python in use, ", reticulate::py_config()$python, ", ", problem, ". ", fix, "\n",
    "Or restart R and, before anything uses Python, run Sys.setenv(RETICULATE_PYTHON = ",
    "\"managed\") to have a suitable one set up for you.",
    kind = "python"
  )
}

has_module <- function(module) {
  find <- reticulate::import("importlib.util")$find_spec
  tryCatch(!is.null(find(module)), error = function(error) FALSE)
}

# Lists all that is missing, so that one round of installing is enough.
refuse_missing_module <- function(module) {
  modules <- module_name(requirements_here())
  absent <- sub("sklearn", "scikit-learn", union(module, Filter(Negate(has_module), modules)))
  pip <- paste0("\n  ", shQuote(reticulate::py_config()$python), " -m pip install")
  others <- setdiff(absent, "torch")
  commands <- c(
    if (length(others) > 0) paste(c(pip, others), collapse = " "),
    if ("torch" %in% absent) {
      paste(c(pip, "torch", sprintf("--index-url %s", torch_index())), collapse = " ")
    }
  )
  refuse_python(
    paste("lacks", toString(absent)),
    paste(c("In a terminal, run:", commands), collapse = "")
  )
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

# Whether examples and tests can run. Unattended, they fetch no Python that wasn't asked for.
has_core <- function() {
  may_start <- interactive() || nzchar(Sys.getenv("RETICULATE_PYTHON"))
  needed <- module_name(requirements)
  is_ready <- function() !is.null(core()) && all(vapply(needed, has_module, TRUE))
  may_start && tryCatch(without_seed(is_ready()), sharpbounds_python_error = function(error) FALSE)
}
