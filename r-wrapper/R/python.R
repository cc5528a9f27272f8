# Starting Python, and importing the core that this package brings.

# As in pyproject.toml, with the extras for NHEFS and the named learners. The core itself is never
# among them: its name on PyPI is not ours.
requirements <- c(
  "causaldata>=0.1.4", "formulaic>=1.1", "joblib>=1.4", "matplotlib>=3.8", "narwhals>=2.0",
  "numpy>=1.26", "pandas>=2.1.1", "scikit-learn>=1.6", "scipy>=1.12", "statsmodels>=0.14",
  "threadpoolctl>=3.2", "torch>=2.4", "tqdm>=4.66"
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

# Not in .onLoad(): another package might then start Python, and fetch torch without our index.
start_python <- function() {
  is_running <- reticulate::py_available()
  is_managed <- if (is_running) {
    isTRUE(reticulate::py_config()$ephemeral)
  } else {
    Sys.getenv("RETICULATE_PYTHON") %in% c("", "managed")
  }
  if (is_managed) {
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

# Whether examples and tests can run. Unattended, they fetch no Python that wasn't asked for.
has_core <- function() {
  may_start <- interactive() || nzchar(Sys.getenv("RETICULATE_PYTHON"))
  is_ready <- function() !is.null(core()) && length(missing_modules(requirements)) == 0
  may_start && tryCatch(without_seed(is_ready()), sharpbounds_python_error = function(error) FALSE)
}

requirements_here <- function() {
  requirements[package_name(requirements) != "torch" | has_torch_build()]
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
  absent <- sub("sklearn", "scikit-learn", union(module, missing_modules(requirements_here())))
  pip <- paste0("\n  ", shQuote(reticulate::py_config()$python), " -m pip install")
  command <- function(...) paste(c(pip, ...), collapse = " ")
  fix <- paste0(
    "In a terminal, run:",
    if (any(absent != "torch")) command(setdiff(absent, "torch")),
    if ("torch" %in% absent) command("torch", sprintf("--index-url %s", torch_index()))
  )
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

has_torch_build <- function(system = R.version) {
  is_intel_mac <- startsWith(system$os, "darwin") && system$arch == "x86_64"
  !is_intel_mac && !(startsWith(system$os, "mingw") && system$arch == "aarch64")
}

# PyPI's torch is a CPU build everywhere but on Linux, where it brings gigabytes of CUDA.
torch_index <- function() {
  chosen <- Sys.getenv("SHARPBOUNDS_TORCH_INDEX")
  if (nzchar(chosen)) {
    chosen
  } else if (Sys.info()[["sysname"]] == "Linux") {
    "https://download.pytorch.org/whl/cpu"
  }
}

# The index's page for torch, with a base that keeps its links pointing there. NULL if out of reach.
torch_page <- function(index) {
  address <- paste0(sub("/+$", "", index), "/torch/")
  is_local <- !grepl("^https?://", address)
  if (is_local && !startsWith(address, "file:")) {
    address <- paste0("file://", normalizePath(address, "/", mustWork = FALSE), "/")
  }
  source <- if (is_local) paste0(utils::URLdecode(address), "index.html") else address
  lines <- tryCatch(suppressWarnings(readLines(source, warn = FALSE)), error = function(error) NULL)
  if (any(grepl("torch-", lines, fixed = TRUE))) c(sprintf('<base href="%s">', address), lines)
}

# uv takes from an index every package that it holds, and PyTorch's holds stale ones. So uv is given
# a local index that lists torch alone. It is kept, for sessions without a network.
index_of_torch_alone <- function(index) {
  name <- gsub("[^[:alnum:]]+", "-", sub("^.*@", "", index))
  name <- substring(name, nchar(name) - 99) # file systems limit a name's length
  folder <- file.path(tools::R_user_dir("sharpbounds", "cache"), name)
  path <- file.path(folder, "torch", "index.html")
  page <- torch_page(index)
  if (!is.null(page)) {
    dir.create(dirname(path), recursive = TRUE, showWarnings = FALSE)
    partial <- tempfile(tmpdir = folder) # so that no other session reads half a page
    writeLines(page, partial)
    file.rename(partial, path)
  } else if (!file.exists(path)) {
    stop("torch's index, ", index, ", is out of reach. Set SHARPBOUNDS_TORCH_INDEX to a mirror.")
  }
  paste0("file:///", utils::URLencode(sub("^/", "", normalizePath(folder, "/"))))
}
