#' @rdname plot.sharpbounds_fit
#' @exportS3Method ggplot2::autoplot
autoplot.sharpbounds_fit <- function(object, kind = "bounds", ..., gamma = NULL, doses = NULL,
                                     alpha = NULL, uniform = FALSE, effect = NULL, contrast = NULL,
                                     scale = "difference", groups = NULL, times = 1, by = NULL,
                                     breaks = NULL, reference = NULL, color = NULL) {
  scene <- make_scene(object, own_options(..., .except = "color"), color)
  entries <- scene$entries
  # Along the dose, a Gamma is listed by its value, under a title, so that any other scale labels
  # it as well. Other plots have one legend.
  if (is.null(scene$histogram)) entries$gamma[] <- ""
  entries$id <- ifelse(nzchar(entries$gamma), entries$gamma, entries$key)
  ggplot2::ggplot(scene$table) +
    ggplot_key_order(entries) +
    lapply(scene$drawn, ggplot_layer, entries) +
    ggplot_histogram(scene$histogram) +
    ggplot_legends(entries) +
    ggplot_axes(scene) +
    ggplot2::theme_classic(base_size = 9) +
    ggplot2::theme(
      legend.position = "top", legend.justification = "left", legend.box = "vertical",
      legend.box.just = "left", legend.spacing = ggplot2::unit(0, "pt"),
      legend.margin = ggplot2::margin(), legend.box.spacing = ggplot2::unit(2, "pt"),
      legend.key.height = ggplot2::unit(9, "pt"), plot.caption.position = "plot"
    )
}

# Shades are drawn widest first, which any other scale would take for their order.
ggplot_key_order <- function(entries) {
  ids <- entries$id[!is.na(entries$fill)]
  if (length(ids) > 0) {
    ggplot2::geom_blank(ggplot2::aes(fill = !!quote(key)), data.frame(key = factor(ids, ids)))
  }
}

histogram_share <- 0.08

# Its heights are shares of the panel, so it has no part in the y scale.
ggplot_histogram <- function(bins) {
  if (!is.null(bins)) {
    bins$top <- histogram_share * bins$count / max(bins$count, 1)
    mapping <- ggplot2::aes(
      xmin = !!quote(left), xmax = !!quote(right), ymin = I(0), ymax = I(!!quote(top))
    )
    ggplot2::geom_rect(mapping, bins, fill = histogram_colour)
  }
}

ggplot_axes <- function(scene) {
  below <- if (is.null(scene$histogram)) 0 else histogram_share
  room <- ggplot2::expansion(c(0.05 + below, 0.05))
  least <- scene$y_range[[1]]
  # The room for the histogram gets no tick, which could be a negative risk.
  ticks <- function(limits) Filter(function(y) y >= 0 || least < 0, pretty(limits))
  y_scale <- if (!is.null(scene$y_names)) {
    ggplot2::scale_y_continuous(breaks = seq_along(scene$y_names) - 1, labels = scene$y_names)
  } else if (scene$log_y) {
    ggplot2::scale_y_log10(expand = room)
  } else {
    ggplot2::scale_y_continuous(breaks = ticks, expand = room)
  }
  x_scale <- if (!is.null(scene$x_ticks)) {
    ggplot2::scale_x_continuous(breaks = scene$x_ticks$x, labels = scene$x_ticks$label)
  } else if (scene$log_x) {
    ggplot2::scale_x_log10()
  }
  view <- if (!is.null(c(scene$x_limits, scene$y_limits))) {
    ggplot2::coord_cartesian(unlist(scene$x_limits), unlist(scene$y_limits))
  }
  caption <- if (nzchar(scene$caption)) paste(strwrap(scene$caption, 70), collapse = "\n")
  titles <- ggplot2::labs(x = as_math(scene$x_label), y = scene$y_label, caption = caption)
  list(x_scale, y_scale, view, titles)
}

ggplot_legends <- function(entries) {
  is_gamma <- nzchar(entries$gamma)
  is_shade <- !is.na(entries$fill)
  is_mark <- !is_shade & !is_gamma
  mark_order <- 2
  if (any(is_shade) && !any(is_gamma)) { # ggplot2 merges legends that have the same entries
    is_shade <- is_mark <- rep(TRUE, nrow(entries))
    mark_order <- 1
  }
  legend <- function(scale, rows, values, order) {
    if (any(rows)) {
      ids <- entries$id[rows]
      n_rows <- ceiling(sum(nchar(ids) + 6) / 50) # to fit a journal's column
      scale(
        values = stats::setNames(values[rows], ids), limits = ids,
        labels = as.expression(lapply(ids, as_math)),
        guide = ggplot2::guide_legend(order = order, nrow = n_rows)
      )
    }
  }
  title <- if (any(is_gamma)) expression(Gamma)
  has_dashes <- any(entries$lty[is_gamma] != "blank")
  scales <- without_nulls(list(
    fill = legend(ggplot2::scale_fill_manual, is_shade, entries$fill, 1),
    linetype = legend(ggplot2::scale_linetype_manual, is_gamma & has_dashes, entries$lty, 1),
    colour = legend(ggplot2::scale_colour_manual, is_mark, entries$colour, mark_order)
  ))
  titles <- list(fill = title, linetype = title, colour = NULL)
  list(unname(scales), do.call(ggplot2::labs, titles[names(scales)]))
}

ggplot_layer <- function(layer, entries) {
  data <- layer$data
  painted <- if (layer$shape %in% filled_shapes) "fill" else "colour"
  style <- stats::setNames(list(layer$colour), painted)
  if (layer$shape %in% line_shapes) {
    style <- c(style, list(linetype = layer$lty, linewidth = 0.45 * layer$width))
  }
  # A layer in the legend takes one part of its style from a scale.
  keyed <- list()
  if (nzchar(layer$key)) {
    data$key <- factor(entries$id[entries$key == layer$key], entries$id)
    is_gamma <- nzchar(entries$gamma[entries$key == layer$key])
    aesthetic <- if (painted == "colour" && is_gamma) "linetype" else painted
    keyed[[aesthetic]] <- "key"
    style[[aesthetic]] <- NULL
  }
  # Each argument in `...` maps an aesthetic to a column of the layer's data.
  geom <- function(make, ..., more = list()) {
    mapping <- do.call(ggplot2::aes, lapply(c(list(...), keyed), as.name))
    do.call(make, c(list(mapping = mapping, data = data), style, more))
  }
  point <- list(shape = layer$pch, fill = "white", size = 2 * layer$width)
  words <- list(hjust = -0.2, vjust = -0.4, size = 2.6)
  switch(layer$shape,
    text = geom(ggplot2::geom_text, x = "x", y = "y", label = "label", more = words),
    band = geom(ggplot2::geom_ribbon, x = "x", ymin = "low", ymax = "high"),
    boxes = geom(ggplot2::geom_rect, xmin = "left", xmax = "right", ymin = "low", ymax = "high"),
    line = geom(ggplot2::geom_line, x = "x", y = "y"),
    spans = geom(ggplot2::geom_segment, x = "left", xend = "right", y = "y", yend = "y"),
    vertical = geom(ggplot2::geom_vline, xintercept = "x"),
    horizontal = geom(ggplot2::geom_hline, yintercept = "y"),
    points = geom(ggplot2::geom_point, x = "x", y = "y", more = point)
  )
}
