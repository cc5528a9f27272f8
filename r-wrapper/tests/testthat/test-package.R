test_that("the citation names the paper", {
  expect_match(format(utils::citation("sharpbounds"), "text")[1], "Baitairian")
})

test_that("torch is asked for only where it is built", {
  has <- function(os, arch) has_torch_build(list(os = os, arch = arch))
  expect_true(has("darwin20", "aarch64") && has("mingw32", "x86_64") && has("linux-gnu", "aarch64"))
  expect_false(has("darwin20", "x86_64") || has("mingw32", "aarch64"))
})

test_that("torch's page is kept for a session in which its index is out of reach", {
  withr::local_envvar(R_USER_CACHE_DIR = withr::local_tempdir())
  index <- withr::local_tempdir()
  expect_error(index_of_torch_alone(index), "out of reach")
  dir.create(file.path(index, "torch"))
  writeLines('<a href="torch-9.whl">torch-9.whl</a>', file.path(index, "torch", "index.html"))
  own <- index_of_torch_alone(index)
  unlink(file.path(index, "torch"), recursive = TRUE)
  expect_identical(index_of_torch_alone(index), own)
})
