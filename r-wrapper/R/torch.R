# Which torch a fetched Python gets, and from where.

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
  folder <- file.path(tools::R_user_dir("sharpbounds", "cache"), substring(name, nchar(name) - 99))
  path <- file.path(folder, "torch", "index.html")
  if (!is.null(page <- torch_page(index))) {
    dir.create(dirname(path), recursive = TRUE, showWarnings = FALSE)
    writeLines(page, partial <- tempfile(tmpdir = folder))
    file.rename(partial, path)
  } else if (!file.exists(path)) {
    stop("torch's index, ", index, ", is out of reach. Set SHARPBOUNDS_TORCH_INDEX to a mirror.")
  }
  paste0("file:///", utils::URLencode(sub("^/", "", normalizePath(folder, "/"))))
}
