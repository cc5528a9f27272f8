# A scene is the core's list of layers, which base graphics and ggplot2 both draw.

markers <- c(
  circle = 19, square = 15, triangle = 17, diamond = 18, "open circle" = 21, plus = 3, cross = 4
)
histogram_colour <- "#c8c8c8"

# The scene, with its layers as they are `drawn`, from back to front, and its legend's `entries`.
make_scene <- function(fit, options, color) {
  is_colour <- !inherits(try(grDevices::col2rgb(color), silent = TRUE), "try-error")
  if (!is_colour || anyNA(color)) {
    refuse("`color` must be a colour, or one for each group; got ", deparse1(color), ".")
  }
  colours <- lapply(color, function(x) grDevices::rgb(t(grDevices::col2rgb(x) / 255)))
  options <- c(options, write_options(list(titles = fit$titles)))
  scene <- ask("scene", fit = opened(fit), options = options, colours = unname(colours))
  scene$y_names <- unlist(scene$y_names)
  scene$caption <- gsub("\u0393", "Gamma", scene$caption, fixed = TRUE) # which pdf() can't draw
  layers <- lapply(scene$layers, with_style)
  drawn <- Filter(function(layer) NROW(layer$data) > 0, layers)
  scene$drawn <- drawn[order(vapply(drawn, `[[`, 1, "depth"))]
  scene$entries <- legend_entries(layers)
  scene
}

with_style <- function(layer) {
  layer$lty <- if (nzchar(layer$dashes)) layer$dashes else "solid"
  layer$pch <- markers[[layer$marker]]
  layer
}

filled_shapes <- c("band", "boxes")
line_shapes <- c("line", "spans", "vertical", "horizontal")

# Plotmath draws Gamma on any device and in any locale, but can't break a line.
as_math <- function(text) {
  if (!grepl("\u0393", text, fixed = TRUE) || grepl("\n", text, fixed = TRUE)) {
    return(text)
  }
  pieces <- as.list(strsplit(paste0(text, " "), "\u0393", fixed = TRUE)[[1]])
  joined <- Reduce(function(left, piece) c(left, quote(Gamma), piece), pieces)
  as.call(c(quote(paste), joined))
}

# A row for each key, with the fill, the line and the point of the layers that have it.
legend_entries <- function(layers) {
  keys <- setdiff(vapply(layers, `[[`, "", "key"), "")
  field <- function(name, shapes, otherwise) {
    of_key <- function(key) {
      layer <- Find(function(each) each$key == key && each$shape %in% shapes, layers)
      layer[[name]] %||% otherwise
    }
    vapply(keys, of_key, otherwise, USE.NAMES = FALSE)
  }
  data.frame(
    key = keys,
    gamma = field("gamma", c(filled_shapes, line_shapes), ""),
    fill = field("colour", filled_shapes, NA_character_),
    colour = field("colour", c(line_shapes, "points"), "transparent"),
    lty = field("lty", line_shapes, "blank"),
    lwd = field("width", line_shapes, 1),
    pch = field("pch", "points", NA_real_)
  )
}
