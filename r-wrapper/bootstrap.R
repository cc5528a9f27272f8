# Copies the Python core and the rendered tutorials into the package, from the repository around it.
# pkgbuild runs this before it builds, and so do remotes, pak and devtools. Git ignores the copies.

copy_afresh <- function(from, to) {
  files <- grep("__pycache__", list.files(from, recursive = TRUE), value = TRUE, invert = TRUE)
  if (length(files) == 0) {
    return(invisible())
  }
  unlink(to, recursive = TRUE)
  for (folder in unique(dirname(file.path(to, files)))) {
    dir.create(folder, recursive = TRUE, showWarnings = FALSE)
  }
  stopifnot(file.copy(file.path(from, files), file.path(to, files)))
}

copy_afresh("../python/sharpbounds", "inst/python/sharpbounds")
copy_afresh("../vignettes/r", "vignettes/rendered")
if (!file.exists("inst/python/sharpbounds/__init__.py")) {
  stop(
    "The Python core is missing. It lies beside this folder, and renv copies only the folder. ",
    "In a whole clone, run pkgbuild::build(\"r-wrapper\"), and install that tarball. For renv, ",
    "put it in the project's renv/cellar.",
    call. = FALSE
  )
}
