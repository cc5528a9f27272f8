#' Plot a fit
#'
#' `plot()` draws with base graphics, and `ggplot2::autoplot()` gives the same picture as a ggplot.
#' Doses with little support are marked with a red cross, and point masses stand apart from the
#' curve.
#' A logged dose has ticks in its own units, while `xlim` and added layers take the log.
#' Axes use the `label` attributes of the outcome and the dose, as haven reads them.
#'
#' @eval python_help("plot", "kind effect gamma by reference color")
#' @param ... For `plot()`, graphical parameters such as `las`, `cex.lab`, `col` and `lwd`, and
#'   `sub` and `log`. For `autoplot()` it must be empty.
#' @param groups,times As in [benchmark_covariates()].
#' @param main,xlab,ylab,xlim,ylim As in [plot.default()].
#' @returns `plot()` gives the fit, invisibly, and `autoplot()` a ggplot.
#' @template question
#' @examplesIf asNamespace("sharpbounds")$has_core()
#' plot(fit)
#' plot(fit, effect = dose_slope())
#' if (requireNamespace("ggplot2", quietly = TRUE)) ggplot2::autoplot(fit, "support")
#' @export
plot.sharpbounds_fit <- function(x, kind = "bounds", ..., gamma = NULL, doses = NULL, alpha = NULL,
                                 uniform = FALSE, effect = NULL, contrast = NULL,
                                 scale = "difference", groups = NULL, times = 1, by = NULL,
                                 breaks = NULL, reference = NULL, color = NULL, main = NULL,
                                 xlab = NULL, ylab = NULL, xlim = NULL, ylim = NULL) {
  refuse_dots(..., .allowed = c(settable_parameters, "col", "sub", "log"))
  given <- list(...)
  options <- own_options(.except = c("color", "main", "xlab", "ylab", "xlim", "ylim"))
  scene <- make_scene(x, options, color %||% given[["col"]])
  scene$x_label <- xlab %||% scene$x_label
  scene$y_label <- ylab %||% scene$y_label
  scene$caption <- caption_lines(scene)
  parameters <- list(mar = margins(scene, main, given[["sub"]]), bty = "l")
  parameters <- utils::modifyList(parameters, given[names(given) %in% settable_parameters])
  old <- graphics::par(parameters)
  on.exit(graphics::par(old))

  graphics::plot.new()
  legend <- legend_layout(scene$entries)
  log <- paste(given[["log"]] %||% c("x", "y")[c(scene$log_x, scene$log_y)], collapse = "")
  ylim <- ylim %||% with_headroom(unlist(scene$y_range), legend$share, grepl("y", log))
  graphics::plot.window(xlim %||% unlist(scene$x_range), ylim, log = log)
  lapply(scene$drawn, draw_layer)
  draw_axes(scene, main, given[["sub"]])
  if (nrow(scene$entries) > 0) {
    draw_legend(scene$entries, legend)
  }
  invisible(x)
}

settable_parameters <- c(
  outer(c("cex", "col", "font"), c("axis", "lab", "main", "sub"), paste, sep = "."),
  "bty", "cex", "family", "fg", "font", "lab", "las", "lend", "lwd", "mar", "mgp", "tck", "tcl",
  "xaxs", "xaxt", "yaxs", "yaxt"
)

n_lines <- function(label) {
  if (is.character(label)) lengths(strsplit(label, "\n", fixed = TRUE)) else 1
}

# The margin's lines that the y axis takes, with its numbers or its names.
y_axis_lines <- function(scene) {
  widths <- graphics::strwidth(as.character(scene$y_names), "inches")
  if (is.null(scene$y_names)) 2.3 else 1.2 + max(widths) / graphics::par("csi")
}

caption_size <- 0.75

# As many letters as fit between the margins.
caption_lines <- function(scene) {
  inches <- graphics::par("fin")[1] - (y_axis_lines(scene) + 2) * graphics::par("csi")
  strwrap(scene$caption, max(inches / graphics::strwidth("n", "inches", caption_size), 30))
}

margins <- function(scene, main, subtitle) {
  extras <- without_nulls(list(scene$histogram, subtitle)) # a line each
  bottom <- 2.7 + n_lines(scene$x_label) + length(extras) +
    caption_size * sum(nzchar(scene$caption))
  left <- y_axis_lines(scene) + n_lines(scene$y_label) + 0.3
  c(bottom, left, if (is.null(main)) 0.8 else 2.5, 0.8)
}

# The legend's `size` of text, its `columns`, and the `share` of the plot's height that it needs.
legend_layout <- function(entries) {
  inches <- graphics::par("pin")
  size <- if (inches[1] < 4) 0.7 else 0.85
  keys <- as.expression(lapply(sprintf("%s mmmmm", entries$key), as_math)) # with room for a line
  entry_width <- max(graphics::strwidth(keys, "inches", size), 0.1)
  rows <- ceiling(nrow(entries) / max(1, inches[1] %/% entry_width))
  height <- (rows + 1.2) * size * graphics::par("csi")
  list(size = size, columns = ceiling(nrow(entries) / rows), share = min(height / inches[2], 0.4))
}

with_headroom <- function(range, share, is_log) {
  if (is_log) {
    return(exp(with_headroom(log(range), share, FALSE)))
  }
  c(range[1], range[1] + diff(range) / (1 - share))
}

draw_axes <- function(scene, main, subtitle) {
  if (is.null(scene$histogram)) graphics::box() else draw_histogram(scene$histogram)
  line <- if (is.null(scene$histogram)) 0 else 1
  graphics::axis(1, scene$x_ticks$x, scene$x_ticks$label %||% TRUE, line = line)
  if (is.null(scene$y_names)) {
    graphics::axis(2)
  } else {
    graphics::axis(2, seq_along(scene$y_names) - 1, scene$y_names, las = 1, gap.axis = -1)
  }
  line <- line + n_lines(scene$x_label)
  label <- if (is.character(scene$x_label)) as_math(scene$x_label) else scene$x_label
  graphics::title(xlab = label, line = line + 1.3)
  for (text in Filter(nzchar, scene$caption)) {
    line <- line + caption_size
    graphics::title(xlab = text, line = line + 1.4, cex.lab = caption_size)
  }
  # In a low figure, the title shrinks rather than lose its end.
  room <- graphics::par("pin")[2] + 1.5 * graphics::par("mai")[3]
  size <- min(graphics::par("cex.lab"), room / graphics::strwidth(scene$y_label, "inches"))
  graphics::title(ylab = scene$y_label, line = y_axis_lines(scene), cex.lab = size)
  graphics::title(sub = subtitle, line = line + 2.3)
  graphics::title(main)
}

# In a strip of one line between the plot and its axis, so that it has no part in the y scale.
draw_histogram <- function(bins) {
  edges <- graphics::grconvertX(0:1, "npc")
  inside <- function(x) pmin(pmax(x, edges[1]), edges[2])
  floor_line <- graphics::grconvertY(0, "npc", "lines") - 1
  floor <- graphics::grconvertY(floor_line, "lines")
  tops <- graphics::grconvertY(floor_line + 0.9 * bins$count / max(bins$count, 1), "lines")
  graphics::rect(
    inside(bins$left), floor, inside(bins$right), tops,
    col = histogram_colour, border = NA, xpd = TRUE
  )
  graphics::segments(edges[1], floor, edges[2], floor, xpd = TRUE)
}

draw_legend <- function(entries, layout) {
  padded <- function(key) call("paste", as_math(key), quote(phantom(mm)))
  show <- function(...) {
    graphics::legend(
      "topleft", as.expression(lapply(entries$key, padded)), ..., ncol = layout$columns,
      cex = layout$size, text.width = NA, box.lty = 0, x.intersp = 0.5, inset = 0.005,
      merge = FALSE # or the keys with points would be laid out apart from the shades
    )
  }
  old <- graphics::par(lend = "butt")
  on.exit(graphics::par(old))
  # Twice, since one key can't hold both a shade, as a thick line, and the dashes of its bounds.
  shades <- ifelse(is.na(entries$fill), "blank", "solid")
  show(col = entries$fill, lty = shades, lwd = 12 * layout$size, bg = "white")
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
