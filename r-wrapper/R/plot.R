#' Plot a fit
#'
#' `plot()` draws with base graphics, and `ggplot2::autoplot()` gives the same picture as a ggplot.
#' Doses with little support are marked with a red cross, and point masses stand apart from the
#' curve.
#' Axes use the `label` attributes of the outcome and the dose, as haven reads them.
#'
#' @param x,object A fit from [apo_bounds()] or [load_fit()].
#' @param kind `"bounds"` for the curve, with a band per Gamma. `"effect"` or `"contrast"` for one
#'   finding against Gamma: by default the slope, or the highest dose against the lowest.
#'   `"benchmark"` for the equivalent Gammas beside the critical Gamma. `"contour"` for the bound
#'   nearest the null, over Gamma and `r2_outcome`, and `"r2_contour"` for the slope's, over two
#'   partial R-squared. On both, covariates named in `groups` are points. `"support"` for the
#'   effective rows.
#' @param ... For `plot()`, graphical parameters such as `las`, `cex.lab`, `col` and `lwd`, and
#'   `sub` and `log`. For `autoplot()` it must be empty.
#' @param gamma,doses,alpha As in [apo_bounds()]. By default, the values given at the fit, but only
#'   the two least values of Gamma, and only the least for the curves of groups.
#' @param uniform Make the intervals a band that holds at all the doses at once.
#' @param effect,contrast,scale The finding, as in [critical_gamma()]. Given one, `"bounds"` plots
#'   it against Gamma.
#' @param groups,times As in [benchmark_covariates()].
#' @param by,breaks As in [dose_effect()], for a curve in each level, or a forest plot of the
#'   finding.
#' @param reference A dose. The curve is then the difference from it, or the ratio to it.
#' @param color A colour, or one for each level of `by`.
#' @param main,xlab,ylab,xlim,ylim As in [plot.default()].
#' @returns `plot()` gives the fit, invisibly, and `autoplot()` a ggplot.
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' patients <- draw_sample(paper_design(), 400)
#' fit <- apo_bounds(y ~ t | ., patients, outcome_learner = "linear", dose_learner = "linear")
#' plot(fit)
#' plot(fit, effect = dose_slope())
#' if (requireNamespace("ggplot2", quietly = TRUE)) ggplot2::autoplot(fit, "support")
#' @export
plot.sharpbounds_fit <- function(x, kind = "bounds", ..., gamma = NULL, doses = NULL, alpha = NULL,
                                 uniform = FALSE, effect = NULL, contrast = NULL,
                                 scale = "difference", groups = NULL, times = 1, by = NULL,
                                 breaks = NULL, reference = NULL, color = NULL, main = NULL,
                                 xlab = NULL, ylab = NULL, xlim = NULL, ylim = NULL) {
  refuse_dots(..., allowed = c(settable_parameters, "col", "sub", "log"))
  given <- list(...)
  scene <- make_scene(
    x, kind, groups, if (is.null(color)) given[["col"]] else color,
    gamma = gamma, doses = doses, alpha = alpha, uniform = uniform, effect = effect,
    contrast = contrast, scale = scale, by = covariate_name(substitute(by), by, x),
    breaks = breaks, reference = reference, times = times
  )
  chosen <- list(
    x_label = xlab, y_label = ylab, x_range = xlim, y_range = ylim, main = main,
    subtitle = given[["sub"]], log = given[["log"]]
  )
  chosen <- Filter(Negate(is.null), chosen)
  scene[names(chosen)] <- chosen
  old <- graphics::par(utils::modifyList(
    list(mar = margins(scene), bty = "l"), given[names(given) %in% settable_parameters]
  ))
  on.exit(graphics::par(old))
  draw_scene(scene)
  invisible(x)
}

settable_parameters <- c(
  outer(c("cex", "col", "font"), c("axis", "lab", "main", "sub"), paste, sep = "."),
  "bty", "cex", "family", "fg", "font", "lab", "las", "lend", "lwd", "mar", "mgp", "tck", "tcl",
  "xaxs", "xaxt", "yaxs", "yaxt"
)
histogram_lines <- 1

n_lines <- function(label) {
  if (is.character(label)) length(strsplit(label, "\n", fixed = TRUE)[[1]]) else 1
}

name_lines <- function(scene) {
  widths <- graphics::strwidth(as.character(scene$y_names), "inches")
  if (is.null(scene$y_names)) 2.3 else 1.2 + max(widths) / graphics::par("csi")
}

margins <- function(scene) {
  bottom <- 2.5 + n_lines(scene$x_label) + histogram_lines * !is.null(scene$histogram)
  left <- name_lines(scene) + n_lines(scene$y_label) + 0.3
  c(bottom + !is.null(scene$subtitle), left, if (is.null(scene$main)) 0.8 else 2.5, 0.8)
}

draw_scene <- function(scene) {
  graphics::plot.new()
  entries <- legend_entries(scene$layers)
  size <- if (graphics::par("pin")[1] < 4) 0.7 else 0.85
  keys <- as.expression(lapply(sprintf("%s mmmmm", entries$key), as_math))
  entry_width <- max(graphics::strwidth(keys, "inches", size), 0.1)
  columns <- max(1, min(nrow(entries), graphics::par("pin")[1] %/% entry_width))
  rows <- ceiling(nrow(entries) / columns)
  height <- (rows + 1.2) * size * graphics::par("csi")
  open_window(scene, min(height / graphics::par("pin")[2], 0.4))
  for (layer in drawn_layers(scene)) {
    draw_layer(layer)
  }
  draw_axes(scene)
  draw_legend(entries, ceiling(nrow(entries) / rows), size)
}

# The legend is inside the plot, in a `share` of its height that is made for it.
open_window <- function(scene, share) {
  log <- if (is.null(scene[["log"]])) c("x", "y")[c(scene$log_x, scene$log_y)] else scene[["log"]]
  log <- paste(log, collapse = "")
  y_range <- scene$y_range
  if (is.null(y_range)) {
    is_log <- grepl("y", log, fixed = TRUE)
    ends <- if (is_log) base::log(scene_range(scene, "y")) else scene_range(scene, "y")
    ends[2] <- ends[1] + diff(ends) / (1 - share)
    y_range <- if (is_log) exp(ends) else ends
  }
  x_range <- if (is.null(scene$x_range)) scene_range(scene, "x") else scene$x_range
  graphics::plot.window(x_range, y_range, log = log)
}

draw_axes <- function(scene) {
  drop <- histogram_lines * !is.null(scene$histogram)
  if (drop > 0) {
    draw_histogram(scene$histogram)
  } else {
    graphics::box()
  }
  graphics::axis(1, line = drop)
  if (is.null(scene$y_names)) {
    graphics::axis(2)
  } else {
    graphics::axis(2, seq_along(scene$y_names) - 1, scene$y_names, las = 1, gap.axis = -1)
  }
  label <- function(text) if (is.character(text)) as.expression(as_math(text)) else text
  below <- drop + 1.3 + n_lines(scene$x_label)
  # Line by line, since plotmath can't break one.
  lines <- list(scene$x_label)
  lines <- if (is.character(scene$x_label)) strsplit(scene$x_label, "\n")[[1]] else lines
  for (i in seq_along(lines)) {
    graphics::title(xlab = label(lines[[i]]), line = drop + 1.3 + i)
  }
  graphics::title(ylab = scene$y_label, line = name_lines(scene))
  graphics::title(sub = scene$subtitle, line = below + 1)
  graphics::title(scene$main)
}

# In a strip between the plot and its axis, so that it has no part in the y scale.
draw_histogram <- function(bins) {
  edges <- graphics::grconvertX(0:1, "npc")
  top <- graphics::grconvertY(0, "npc", "lines")
  heights <- top - histogram_lines * (1 - 0.9 * bins$count / max(bins$count, 1))
  inside <- function(x) pmin(pmax(x, edges[1]), edges[2])
  floor <- graphics::grconvertY(top - histogram_lines, "lines")
  graphics::rect(
    inside(bins$left), floor, inside(bins$right), graphics::grconvertY(heights, "lines"),
    col = histogram_colour, border = NA, xpd = TRUE
  )
  graphics::segments(edges[1], floor, edges[2], floor, xpd = TRUE)
}

draw_legend <- function(entries, columns, size) {
  if (nrow(entries) == 0) {
    return(invisible())
  }
  is_fill <- !is.na(entries$fill)
  padded <- function(key) call("paste", as_math(key), quote(phantom(mm)))
  show <- function(...) {
    graphics::legend(
      "topleft", as.expression(lapply(entries$key, padded)), ...,
      ncol = columns, text.width = NA, box.lty = 0, cex = size, x.intersp = 0.5, inset = 0.005,
      merge = FALSE # or the keys with points would be laid out apart from the shades
    )
  }
  # Twice, since one key can't hold both a shade and the dashes of its bounds.
  old <- graphics::par(lend = "butt")
  on.exit(graphics::par(old))
  show(col = entries$fill, lty = ifelse(is_fill, "solid", "blank"), lwd = 12 * size, bg = "white")
  show(
    col = entries$colour, lty = entries$lty, lwd = entries$lwd, pch = entries$pch, pt.bg = "white",
    bty = "n", text.col = "transparent"
  )
}

draw_layer <- function(layer) {
  data <- layer$data
  width <- layer$width * graphics::par("lwd")
  stroke <- function(draw, ...) draw(..., col = layer$colour, lty = layer$lty, lwd = width)
  fill <- function(draw, ...) draw(..., col = layer$colour, border = NA)
  switch(layer$shape,
    band = fill(graphics::polygon, c(data$x, rev(data$x)), c(data$low, rev(data$high))),
    boxes = fill(graphics::rect, data$left, data$low, data$right, data$high),
    line = stroke(graphics::lines, data$x, data$y),
    spans = stroke(graphics::segments, data$left, data$y, data$right, data$y),
    text = graphics::text(data$x, data$y, data$label, c(-0.25, -0.4), cex = 0.75,
                          col = layer$colour, xpd = NA),
    vertical = stroke(graphics::abline, v = data$x),
    horizontal = stroke(graphics::abline, h = data$y),
    points = stroke(graphics::points, data$x, data$y, pch = layer$pch, bg = "white",
                    cex = layer$width)
  )
}
