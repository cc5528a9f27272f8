"""The mean of several estimates: over splits, or by Rubin's rules over imputed tables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharpbounds.data.covariances import Covariance
from sharpbounds.inference.estimates import AnalyticEstimate
from sharpbounds.numerics.arrays import Floats


class Imputed(Covariance):
    """Each table's scores side by side, and then the tables' deviations from their mean.

    So any sum of pooled estimates is pooled by the same rules.
    """

    def __init__(self, within: Covariance, count: int) -> None:
        self.design, self._within, self._count = within.design, within, count

    def _tables(self, scores: Floats) -> list[Floats]:
        return np.split(scores[..., : -self._count], self._count, axis=-1)

    def variance(self, scores: Floats) -> float:
        deviations = scores[-self._count :]
        return sum(map(self._within.variance, self._tables(scores)), float(deviations @ deviations))

    def matrix(self, scores: Floats) -> Floats:
        deviations = scores[:, -self._count :]
        return sum(map(self._within.matrix, self._tables(scores)), deviations @ deviations.T)

    def _share_between(self, scores: Floats, se: float) -> float:
        between = float((scores[-self._count :] ** 2).sum())
        return between / se**2 if between > 1e-20 * se**2 else 0.0

    def t_degrees(self, scores: Floats, se: float, degrees: float) -> float:
        """Barnard and Rubin's."""
        if not (share := self._share_between(scores, se)):
            return degrees
        observed = (degrees + 1) / (degrees + 3) * degrees * max(1 - share, 1e-9)
        return 1 / (share**2 / (self._count - 1) + 1 / observed)

    def missing_information(self, estimate: AnalyticEstimate) -> float:
        share = self._share_between(estimate.scores, estimate.se)
        return share + 2 * (1 - share) / (estimate.t_degrees + 3) if share else 0.0


def _mean(estimates: Sequence[AnalyticEstimate], scores: Floats) -> AnalyticEstimate:
    value, degrees, extra = np.mean([[x.value, x.degrees, x.extra_variance] for x in estimates], 0)
    return AnalyticEstimate(float(value), scores, estimates[0].covariance, degrees, extra)


def over_splits(estimates: Sequence[AnalyticEstimate]) -> AnalyticEstimate:
    """Its variance is their mean variance plus their spread."""
    if len(estimates) == 1:
        return estimates[0]
    total = np.mean([x.sampling_variance for x in estimates]) + np.var([x.value for x in estimates])
    return _mean(estimates, np.mean([x.scores for x in estimates], axis=0)).with_variance(total)


def over_tables(estimates: Sequence[AnalyticEstimate]) -> AnalyticEstimate:
    """Their spread counts as Rubin's (1 + 1/m)·B."""
    if (count := len(estimates)) == 1:
        return estimates[0]
    values = np.array([each.value for each in estimates])
    deviations = (values - values.mean()) * np.sqrt((1 + 1 / count) / (count - 1))
    scores = np.concatenate([*(each.scores / np.sqrt(count) for each in estimates), deviations])
    return replace(_mean(estimates, scores), covariance=Imputed(estimates[0].covariance, count))
