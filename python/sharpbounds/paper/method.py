"""What a method is: its options, its description, and its bounds on one set of models."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from sharpbounds._arrays import Floats
from sharpbounds.nuisance.distributions import Distribution
from sharpbounds.sensitivity import density_ratio as sharp

Cell = tuple[float, int]  # Γ and the side
Value = TypeVar("Value")

PAPER_KERNEL_OPTIONS = {
    "kernel": "epanechnikov",
    "bandwidth": "bootstrap",
    "clip": 0.1,
    "trim": 0.0,
}


class Replicate(Protocol):
    """The fitted models or a bootstrap draw's, at one dose τ. The outcome is standardised."""

    cells: Sequence[Cell]
    options: Mapping[str, Any]
    outcome: Floats  # Y
    fitted: Floats  # η(T, X)
    sampling_weights: Floats  # v, summing to 1

    def mean_at_dose(self) -> float:
        """The mean of η(τ, X)."""

    def distribution_at_dose(self) -> tuple[Distribution, Floats]:
        """The distribution of Y at τ in all the rows or a subsample, and those rows' weights."""

    def from_original(self, function: Callable[[Distribution, Sequence[Cell]], Value]) -> Value:
        """A function of the fitted models' distribution at τ, worked out once for all the draws."""

    def kernel_weights(self) -> Floats:
        """v·K_h(T − τ)/f(T | X) for each candidate bandwidth, (H, n)."""

    def quantiles(self) -> Floats:
        """The fitted models' q(T, X) in each cell, (cells, n)."""

    def residuals(self) -> Floats:
        """r = φ − Θ(T, X) in each cell, (cells, n)."""

    def plug_ins(self) -> list[float]:
        """The mean of Θ(τ, X) in each cell."""

    def linear_terms(self) -> Iterator[tuple[float, Floats, Floats]]:
        """For any estimand, each cell's plug-in term, row weights l and their residuals r."""


@dataclass(frozen=True)
class Method:
    name: str
    description: str  # completes "We estimated …" in a report
    options: Mapping[str, Any]  # those that only some methods have, with this one's defaults
    bounds: Callable[[Replicate], Floats]  # (cells, candidate bandwidths)
    conditional_bound: Callable[[Distribution, float, int], Floats] = sharp.conditional_bound
    folds: int = 2
    # It uses the estimands' own row weights, so it has analytic intervals and allows for bias.
    is_calibrated: bool = False
    allows_confounding: bool = True
    allows_ties: bool = True
