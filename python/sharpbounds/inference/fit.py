"""Everything that a fit holds, and so everything that is saved."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from sharpbounds.config.settings import Settings
from sharpbounds.constants import Constants
from sharpbounds.data.covariances import Covariance, covariance_of
from sharpbounds.data.sample import Sample
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.nuisance.crossfit import Nuisances
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.sensitivity.density_ratio import DensityRatio
from sharpbounds.sensitivity.model import SensitivityModel


@dataclass(frozen=True, eq=False)
class Fit:
    constants: ClassVar[Constants] = Constants()

    settings: Settings
    nuisances: Nuisances
    versions: dict[str, str]  # of the software that trained it
    narrowed_from: tuple[float, float] | None = None  # the default doses' range, if support cut it
    imputations: tuple[Nuisances, ...] = ()  # of the imputed tables after the first
    learner_digests: tuple[str, ...] = ()  # of the outcome's and the dose's settings
    learners: tuple[Any, Any] | None = field(default=None, metadata={"saved": False})
    sensitivity: SensitivityModel = field(default_factory=DensityRatio)
    covariance: Callable[[SamplingDesign], Covariance] = field(
        default=covariance_of, metadata={"saved": False}
    )

    @property
    def scaled(self) -> ScaledSample:
        return self.nuisances.scaled

    @property
    def sample(self) -> Sample:
        return self.nuisances.scaled.sample

    @property
    def tables(self) -> tuple[Nuisances, ...]:
        return (self.nuisances, *self.imputations)

    def by_table(self) -> list["Fit"]:
        return [replace(self, nuisances=each, imputations=()) for each in self.tables]

    @property
    def outcome_range(self) -> tuple[float, float]:
        lows, highs = zip(*(each.scaled.sample.outcome_range for each in self.tables), strict=True)
        return min(lows), max(highs)

    @property
    def limits(self) -> tuple[float, float]:
        """Of the outcome, and infinite where it has none."""
        low, high = self.settings.limits or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high
