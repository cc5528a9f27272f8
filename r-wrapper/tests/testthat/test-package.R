test_that("the citation names the paper", {
  expect_match(format(utils::citation("sharpbounds"), "text")[1], "Baitairian")
})
