# A fit is bytes. The core keeps the last six open for questions, and closes a large one as soon as
# R has dropped it.

end_size <- 32768
large_size <- 5e5

find_fit <- function(fit) {
  if (!inherits(fit, "sharpbounds_fit") || !is.raw(fit$bytes)) {
    refuse("Expected a fit from apo_bounds() or load_fit(), not a ", class(fit)[1], ".")
  }
  size <- length(fit$bytes)
  first <- seq_len(min(size, end_size))
  ends <- fit$bytes[c(first, size - length(first) + first)]
  ask("find_fit", key = toString(fit$key), size = as.double(size), ends = ends)
}

# The stamp by which the core knows the fit. Its bytes cross only if it is not open there.
opened <- function(fit) {
  found <- find_fit(fit)
  if (!found$is_open) {
    ask("open_fit", fit = found$stamp, data = fit$bytes)
    close_when_dropped(attr(fit, "handle"), found$stamp)
  }
  found$stamp
}

# A null pointer can carry a finalizer, yet saveRDS() and identical() see nothing in it.
new_handle <- function(bytes) {
  if (length(bytes) > large_size) unserialize(serialize(methods::new("externalptr"), NULL))
}

close_when_dropped <- function(handle, stamp) {
  if (typeof(handle) == "externalptr") {
    session$holders[[stamp]] <- sum(session$holders[[stamp]], 1)
    reg.finalizer(handle, closer(stamp))
  }
}

# Made apart, so that the finalizer holds neither the fit nor its handle.
closer <- function(stamp) {
  force(stamp)
  function(handle) {
    left <- session$holders[[stamp]] - 1
    session$holders[[stamp]] <- if (left > 0) left
    if (left == 0) {
      session$arguments[[stamp]] <- NULL
      if (reticulate::py_available()) ask("close_fit", fit = stamp)
    }
  }
}
