"""The table of methods."""

from sharpbounds.inference import adjustments as calibrated
from sharpbounds.paper import doubly_robust, ignorability, jesson, partially_robust

METHODS = {
    method.name: method
    for method in (
        calibrated.METHOD,
        partially_robust.METHOD,
        doubly_robust.METHOD,
        jesson.METHOD,
        ignorability.METHOD,
    )
}
