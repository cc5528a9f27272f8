"""The table of methods: the default, and the paper's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_KERNEL = {"kernel": "epanechnikov", "bandwidth": "bootstrap", "clip": 0.1, "trim": 0.0}


@dataclass(frozen=True)
class Method:
    name: str
    description: str  # completes "We estimated …" in a report
    options: Mapping[str, Any]  # those that only some methods have, with this one's defaults
    folds: int = 2
    allows_confounding: bool = True
    allows_ties: bool = True

    @property
    def is_calibrated(self) -> bool:
        """It uses the estimands' Riesz representers, so it answers every question."""
        return self.name == "calibrated"


_METHODS = (
    Method(
        "calibrated",
        "the sharp bounds of Baitairian et al. (2024) with the calibrated method of sharpbounds: "
        "doubly robust estimators that, for the curve, use a local quadratic regression to reduce "
        "smoothing bias and balance the covariates",
        {"kernel": "epanechnikov", "bandwidth": None, "clip": 0.0},
        folds=5,
    ),
    Method(
        "partially_robust",
        "the partially robust sharp bounds of Baitairian et al. (2024)",
        {**_KERNEL, "form": "weight", "stabilized": True},
        allows_ties=False,  # it needs a share of exactly 1 − γ of the rows above the quantile
    ),
    Method(
        "doubly_robust",
        "the doubly robust sharp bounds of Baitairian et al. (2024)",
        {**_KERNEL, "stabilized": True},
    ),
    Method(
        "jesson",
        "the bounds of Jesson et al. (2022), as expectiles of the outcome's fitted distribution",
        {"trim": 0.0},
    ),
    Method(
        "ignorability",
        "the curve at Γ = 1 alone, with the kernel estimator of Kallus and Zhou (2018)",
        {**_KERNEL, "stabilized": True, "augmented": True},
        allows_confounding=False,
    ),
)
METHODS = {method.name: method for method in _METHODS}
