"""Everything that a fit holds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from sharpbounds.config.settings import Settings
from sharpbounds.data.covariances import Covariance, covariance_of
from sharpbounds.data.outcomes import at_horizon
from sharpbounds.data.sample import Sample
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.nuisance.crossfit import Nuisances
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.sensitivity.model import DensityRatio, SensitivityModel

# Raise it in any release in which the same rows and models give other answers.
METHOD_VERSION = 4


@dataclass(frozen=True, eq=False)
class Recorded:
    """What a fit said when it was saved."""

    version: str  # of sharpbounds
    finding: pd.DataFrame  # from `effect()`, or for the paper's methods from `summary_frame()`


@dataclass(frozen=True, eq=False)
class Fit:
    settings: Settings
    nuisances: Nuisances
    versions: dict[str, str]  # of the software that trained it
    narrowed_from: tuple[float, float] | None = None  # the default doses' range, if support cut it
    imputations: tuple[Nuisances, ...] = ()  # of the imputed tables after the first
    learner_digests: tuple[str, ...] = ()  # of the outcome's and the dose's settings
    sensitivity: SensitivityModel = field(default_factory=DensityRatio)
    # The last three are not in a saved fit's tree.
    learners: tuple[Any, Any] | None = None
    covariance: Callable[[SamplingDesign], Covariance] = covariance_of
    recorded: Recorded | None = None

    @property
    def scaled(self) -> ScaledSample:
        return self.nuisances.scaled

    @property
    def sample(self) -> Sample:
        return self.nuisances.scaled.sample

    @property
    def tables(self) -> tuple[Nuisances, ...]:
        return (self.nuisances, *self.imputations)

    @property
    def samples(self) -> list[Sample]:
        return [table.scaled.sample for table in self.tables]

    def by_table(self) -> list["Fit"]:
        return [replace(self, nuisances=each, imputations=()) for each in self.tables]

    def at_horizon(self, horizon: float) -> "Fit":
        """The same models, read at another of the fit's horizons."""
        settings = replace(self.settings, horizon=horizon)
        if settings.measure == "rmst" and settings.limits == (0, self.settings.horizon):
            settings = replace(settings, limits=(0.0, horizon))
        tables = []
        for table in self.tables:
            sample = at_horizon(table.scaled.sample, horizon, settings.measure, settings.cause)
            tables.append(table.at_horizon(sample, horizon))
        first, *others = tables
        return replace(
            self, settings=settings, nuisances=first, imputations=tuple(others), recorded=None
        )

    @property
    def outcome_range(self) -> tuple[float, float]:
        ranges = [sample.outcome_range for sample in self.samples]
        return min(low for low, _ in ranges), max(high for _, high in ranges)

    @property
    def limits(self) -> tuple[float, float]:
        """Of the outcome, and infinite where it has none."""
        low, high = self.settings.limits or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high
