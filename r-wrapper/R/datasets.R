#' Real tables to try the package on
#'
#' @eval python_help("load_nhefs", "section")
#' @eval python_help("load_pm25", "section")
#' @param folder The folder with the three files named below.
#' @returns A data frame, or a formula for [apo_bounds()].
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' nhefs <- load_nhefs()
#' summary(nhefs[all.vars(nhefs_formula())])
#' pm25_formula()
#' if (dir.exists("pm25")) head(load_pm25("pm25"))
#' @export
load_nhefs <- function() {
  ask("dataset", name = "load_nhefs")
}

#' @rdname load_nhefs
#' @export
load_pm25 <- function(folder) {
  ask("dataset", name = "load_pm25", options = list(folder = file_name(folder, "folder")))
}

#' @rdname load_nhefs
#' @export
nhefs_formula <- function() {
  as_formula(ask("dataset", name = "NHEFS_FORMULA"), parent.frame())
}

#' @rdname load_nhefs
#' @export
pm25_formula <- function() {
  as_formula(ask("dataset", name = "PM25_FORMULA"), parent.frame())
}

#' Simulation designs, samples from them, and their true bounds
#'
#' `paper_design()` is the simulation of Baitairian et al., with the paper's defaults. Measured
#' confounders X and hidden ones U are Gaussian, and with `s = <gamma_x, X>`:
#' ```
#' T    = <beta_x, X> + <beta_u, U> + noise
#' Y(t) = t + zeta * s * exp(-t * s) - <gamma_u, U> * s + noise
#' ```
#' `skewed_design()` has six covariates, a skewed dose, skewed noise and a curve that bends.
#'
#' @param ... Must be empty: options go by their full names.
#' @eval python_help("PaperDesign", "p_x rho_x beta_x")
#' @param lambda_xu Sets the correlation of each X with each U, `lambda_xu * (1 - rho_x) / p_u`.
#' @param zeta The weight of the term that bends the curve.
#' @param sigma_t,sigma_y The sds of the noise in the dose and in the outcome.
#' @param design From `paper_design()`. `draw_sample()` and `true_bounds()` take either design.
#' @param n The number of rows to draw.
#' @param seed The same seed gives the same table as in Python. R's random state is not used.
#' @param doses,gamma The doses, and the values of Gamma.
#' @param share The share of the ratios f(T | X, U) / f(T | X) that must lie from 1 / Gamma to
#'   Gamma.
#' @param two_sided If `FALSE`, only ratios above Gamma count as outside.
#' @returns A design has its `name`, its `parameters`, and as text the `formula` for [apo_bounds()].
#' * `draw_sample()`: the outcome `y`, the dose `t` and covariates `x0`, `x1` and so on.
#' * `draw_sample_with_hidden()`: the same, with U in `u0`, `u1` and so on, and the `ratio`.
#' * `true_bounds()`: the population's sharp bounds, as `dose`, `gamma`, `lower` and `upper`.
#' * `true_curve()`: the average potential outcome at each dose.
#' * `oracle_gamma()`: the least Gamma that holds `share` of the ratios.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' head(draw_sample(skewed_design(), 100))
#' design <- paper_design(beta_u = 0.4)
#' head(draw_sample_with_hidden(design, 100, seed = 1))
#' true_curve(design, c(0, 1))
#' true_bounds(design, c(0, 1), gamma = oracle_gamma(design, n = 10000))
#' @export
paper_design <- function(..., p_x = 5, p_u = 3, rho_x = 0.3, rho_u = 0.3, lambda_xu = 0.5,
                         beta_x = 0.3, beta_u = 0.2, gamma_x = 0.2, gamma_u = c(0.4, 0.7, 0.7),
                         zeta = -0.3, sigma_t = 0.5, sigma_y = 0.7) {
  refuse_dots(...)
  new_design("PaperDesign", mget(setdiff(names(formals()), "...")))
}

#' @rdname paper_design
#' @export
skewed_design <- function() {
  new_design("SkewedDesign", list())
}

new_design <- function(name, parameters) {
  design <- structure(list(name = name, parameters = parameters), class = "sharpbounds_design")
  design$formula <- ask_design(design, "formula", list())
  design
}

ask_design <- function(design, member, options) {
  needs_paper <- member %in% c("sample_with_hidden", "true_curve", "oracle_gamma")
  if (!inherits(design, "sharpbounds_design") || needs_paper && design$name != "PaperDesign") {
    refuse("`design` must come from paper_design()", if (!needs_paper) " or skewed_design()", ".")
  }
  parameters <- write_options(design$parameters)
  ask("design", name = design$name, parameters = parameters, member = member, options = options)
}

#' @rdname paper_design
#' @export
draw_sample <- function(design, n, ..., seed = 0) {
  ask_design(design, "sample", own_options(...))
}

#' @rdname paper_design
#' @export
draw_sample_with_hidden <- function(design, n, ..., seed = 0) {
  ask_design(design, "sample_with_hidden", own_options(...))
}

#' @rdname paper_design
#' @export
true_bounds <- function(design, doses, ..., gamma = 1) {
  ask_design(design, "true_bounds", own_options(...))
}

#' @rdname paper_design
#' @export
true_curve <- function(design, doses) {
  ask_design(design, "true_curve", own_options())
}

#' @rdname paper_design
#' @export
oracle_gamma <- function(design, ..., share = 0.99, n = 100000, seed = 0, two_sided = TRUE) {
  ask_design(design, "oracle_gamma", own_options(...))
}
