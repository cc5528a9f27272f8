"""Real tables to try the package on, and simulation designs whose true bounds are known."""

from sharpbounds.datasets.designs import PaperDesign, SkewedDesign
from sharpbounds.datasets.real import NHEFS_FORMULA, PM25_FORMULA, load_nhefs, load_pm25

__all__ = [
    "NHEFS_FORMULA",
    "PM25_FORMULA",
    "PaperDesign",
    "SkewedDesign",
    "load_nhefs",
    "load_pm25",
]
