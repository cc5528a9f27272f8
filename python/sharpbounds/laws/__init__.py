"""Conditional distributions, one per row, as plain arrays."""

from sharpbounds.laws.discrete import Discrete
from sharpbounds.laws.law import Law, PartialMoments, expectile
from sharpbounds.laws.mixture import Mixture

__all__ = ["Discrete", "Law", "Mixture", "PartialMoments", "expectile"]
