"""For adding an effect, a sensitivity model, a covariance or a method. See docs/contributing.md."""

from collections.abc import Callable
from dataclasses import replace

from sharpbounds.config.options import METHODS, Method
from sharpbounds.data.covariances import Covariance
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.estimands.estimand import Estimand, Functional, Riesz
from sharpbounds.nuisance.predictions import PlugIn
from sharpbounds.numerics.arrays import Floats
from sharpbounds.paper.replicate import BOUNDS, Replicate
from sharpbounds.results import Results
from sharpbounds.sensitivity.model import ConditionalBound, SensitivityModel

__all__ = [
    "ConditionalBound",
    "Covariance",
    "Estimand",
    "Functional",
    "PlugIn",
    "Riesz",
    "SensitivityModel",
    "add_method",
    "with_covariance",
    "with_sensitivity",
]


def with_sensitivity(fit: Results, model: SensitivityModel) -> Results:
    """The same fit under another sensitivity model. Nothing is trained."""
    return Results(replace(fit._fit, sensitivity=model), fit._resources)


def with_covariance(fit: Results, covariance: Callable[[SamplingDesign], Covariance]) -> Results:
    """The same fit with other standard errors. It can't be saved."""
    return Results(replace(fit._fit, covariance=covariance), fit._resources)


def add_method(name: str, description: str, bounds: Callable[[Replicate], Floats]) -> None:
    """Let `apo_bounds` take this `method`, whose intervals come from the bootstrap.

    Args:
        description: It completes "We estimated …" in a report.
        bounds: The curve's bounds at a replicate's dose, with a row for each of its `cells`.
    """
    METHODS[name] = Method(name, description, options={})
    BOUNDS[name] = bounds
