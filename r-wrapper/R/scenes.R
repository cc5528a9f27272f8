# A scene is the core's list of layers, which base graphics and ggplot2 both draw.

palette_colours <- c("#08458c", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
named_colours <- c(alert = "#b2182b", grey = "#8c8c8c", black = "#000000")
markers <- c(
  circle = 19, square = 15, triangle = 17, diamond = 18, "open circle" = 21, plus = 3, cross = 4
)
histogram_colour <- "#c8c8c8"

make_scene <- function(fit, kind, groups, color, ...) {
  is_colour <- !inherits(try(grDevices::col2rgb(color), silent = TRUE), "try-error")
  if (!is_colour || anyNA(color)) {
    refuse("`color` must be a colour, or one for each group; got ", deparse1(color), ".")
  }
  palette <- c(color, utils::tail(palette_colours, max(length(palette_colours) - length(color), 0)))
  scene <- query(
    fit, "_scene", kind = kind, groups = named_groups(groups), titles = fit$titles, ...
  )
  scene$y_names <- unlist(scene$y_names)
  scene$layers <- lapply(scene$layers, function(layer) {
    paint <- layer$paint
    full <- if (is.character(paint)) named_colours[paint] else palette[paint %% length(palette) + 1]
    mixed <- 1 - layer$strength * (1 - grDevices::col2rgb(full)[, 1] / 255)
    c(layer, list(
      colour = grDevices::rgb(mixed[1], mixed[2], mixed[3], layer$opacity),
      lty = if (nzchar(layer$dashes)) layer$dashes else "solid",
      pch = markers[[layer$marker]]
    ))
  })
  scene
}

# The layers from the back to the front.
drawn_layers <- function(scene) {
  layers <- Filter(function(layer) NROW(layer$data) > 0, scene$layers)
  layers[order(vapply(layers, `[[`, 1, "depth"))]
}

is_filled <- function(layer) {
  layer$shape %in% c("band", "boxes")
}

# Plotmath draws Gamma on any device and in any locale, but can't break a line.
as_math <- function(text) {
  if (!grepl("\u0393", text, fixed = TRUE) || grepl("\n", text, fixed = TRUE)) {
    return(text)
  }
  pieces <- as.list(strsplit(paste0(text, " "), "\u0393", fixed = TRUE)[[1]])
  joined <- utils::head(c(rbind(pieces, list(quote(Gamma)))), -1)
  as.call(c(quote(paste), joined))
}

# What the layers span along "x" or "y".
scene_range <- function(scene, axis) {
  columns <- if (axis == "x") c("x", "left", "right") else c("y", "low", "high")
  values <- lapply(scene$layers, function(layer) layer$data[intersect(columns, names(layer$data))])
  if (axis == "x" && !is.null(scene$histogram)) {
    values <- scene$histogram[c("left", "right")]
  }
  range(unlist(values), finite = TRUE) + c(-0.3, 0.3) * (axis == "y" && !is.null(scene$y_names))
}

# A row for each key, with the fill, the line and the point of the layers that have it.
legend_entries <- function(layers) {
  keys <- setdiff(vapply(layers, `[[`, "", "key"), "")
  first <- function(key, shapes, field, otherwise) {
    layer <- Find(function(each) each$key == key && each$shape %in% shapes, layers)
    if (is.null(layer)) otherwise else layer[[field]]
  }
  field <- function(shapes, name, otherwise) {
    vapply(keys, first, otherwise, shapes, name, otherwise, USE.NAMES = FALSE)
  }
  lines <- c("line", "spans", "vertical", "horizontal")
  data.frame(
    key = keys,
    gamma = field(c("band", "boxes", lines), "gamma", ""),
    fill = field(c("band", "boxes"), "colour", NA_character_),
    colour = field(c(lines, "points"), "colour", "transparent"),
    lty = field(lines, "lty", "blank"),
    lwd = field(lines, "width", 1),
    pch = field("points", "pch", NA_real_)
  )
}
