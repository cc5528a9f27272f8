"""An outcome that every row shows, and the choice of its distribution's form."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sharpbounds.data.fixed_effects import Absorber
from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.family import Encoded, Family, cell_edges
from sharpbounds.nuisance.observation.interface import (
    Features,
    Function,
    HeldOut,
    Observation,
    Outcomes,
)
from sharpbounds.numerics.arrays import ALL, Floats
from sharpbounds.numerics.least_squares import least_squares
from sharpbounds.numerics.streams import Purpose

_MOST_LEVELS = 30  # an outcome with no more values than this gets a discrete distribution
_MOST_LEVELS_ABSORBED = 50  # the same, for a skewed count with absorbed effects
_MOST_ATOMS = 3
_ATOM_SHARE = 0.03  # of the rows, which makes a value a point mass
_ROWS_TO_CHOOSE_BY = 5000  # enough to choose between the outcome and its log


@dataclass(eq=False)
class Plain(Observation):
    sample: Sample

    is_complete = True
    roles = (Purpose.OUTCOME,)

    def family(self, standardise: Function, features: Features) -> Family:
        sample = self.sample
        outcome = standardise(sample.outcome)
        if not sample.absorbed:
            return outcome_family(outcome, features)
        # Absorbed effects shift the distribution's location, so it has no point masses.
        if sample.is_binary:
            return _risk_family(outcome, Absorber(sample.absorbed, sample.weights), features(ALL))
        if sample.outcome_range[0] < 0:
            return Family(np.empty(0))
        return _multiplicative_family(outcome, Absorber(sample.absorbed, sample.weights), features)

    def target(
        self, role: Purpose, outcome: Floats, family: Family, jitter: np.random.Generator
    ) -> Encoded:
        return family.encode(outcome, jitter)

    def outcomes(self, seen: Floats, family: Family, blocks: Iterable[HeldOut]) -> Outcomes:
        return Outcomes(seen)


def outcome_family(outcome: Floats, features: Features) -> Family:
    """Choose the form of the distribution from the standardised outcome. No seed is involved."""
    values, counts = np.unique(outcome, return_counts=True)
    if len(values) == 2:
        return Family(values, has_density=False)

    is_atom = counts >= max(10, _ATOM_SHARE * len(outcome))
    if len(values) <= _MOST_LEVELS:
        # Only an excess at an end needs a part of its own: cells already suit the other values.
        is_atom[1:-1] = False
        is_atom[0] &= counts[0] > counts[1] and len(values) > 4
        is_atom[-1] &= counts[-1] > counts[-2] and len(values) > 4
        return Family(values[is_atom], levels=values[~is_atom])

    commonest = np.argsort(-counts, kind="stable")[:_MOST_ATOMS]
    atoms = np.sort(values[commonest[is_atom[commonest]]])
    rows = np.flatnonzero(~np.isin(outcome, atoms))
    rows = rows[:: max(1, len(rows) // _ROWS_TO_CHOOSE_BY)]
    return Family(
        atoms,
        log_origin=_log_origin(outcome[rows], partial(_residuals, features(rows)), values[0]),
        floor=float(values[0]) if values[0] in atoms else None,
        ceiling=float(values[-1]) if values[-1] in atoms else None,
        largest=float(values[-1]),
    )


def _risk_family(outcome: Floats, absorber: Absorber, features: Floats) -> Family:
    """For a binary outcome with absorbed effects, which is learned as a number."""
    explained = features @ absorber.slopes(outcome, features)
    mean = explained + absorber.left_out(outcome - explained)
    slope_on_mean = outcome @ mean / max(mean @ mean, 1e-300)
    return Family(
        np.empty(0),
        narrowest=1.0,  # or components would chase the two values, and not their mean
        two_values=(float(outcome.min()), float(outcome.max())),
        reliability=float(np.clip(slope_on_mean, 0, 1)),
    )


def _multiplicative_family(outcome: Floats, absorber: Absorber, features: Features) -> Family:
    """For an outcome that is never negative, with absorbed effects.

    On the log scale the effects multiply, as they do in counts and costs.
    """

    def residuals_of(responses: Floats) -> Floats:
        return _residuals(absorber.within(features(ALL)), absorber.within(responses))

    values, counts = np.unique(outcome, return_counts=True)
    family = Family(np.empty(0), largest=float(values[-1]))
    smallest = float(values[0])
    has_few_values = len(values) <= _MOST_LEVELS_ABSORBED
    has_floor = counts[0] >= _ATOM_SHARE * len(outcome)
    if not (has_few_values or has_floor):
        return replace(family, log_origin=_log_origin(outcome, residuals_of, smallest))
    skewness = np.mean(outcome**3)
    if skewness <= 1:
        return family
    # With ties, a likelihood would always favour the nearest origin. So it lies below the smallest
    # value by a fixed share of that value's distance from the mean, which is 0.
    gap = 0.3 * -smallest
    if has_few_values:
        return replace(family, levels=values, log_origin=cell_edges(values)[0] - gap)
    return replace(family, floor=smallest, log_origin=smallest - gap)


def _residuals(features: Floats, responses: Floats) -> Floats:
    """Of a linear regression, or of the mean alone if there are under five rows for a column."""
    centred = responses - responses.mean(axis=0)
    if len(responses) <= 5 * features.shape[1]:
        return centred
    return least_squares(features - features.mean(axis=0), centred).residuals


def _log_origin(outcome: Floats, residuals_of: Function, smallest: float) -> float | None:
    """The c for which log(Y − c) suits a Gaussian linear model much better than Y, if any."""
    low, median, high = np.quantile(outcome, [0.1, 0.5, 0.9])
    has_long_tail = high - median > 1.5 * (median - low)
    if not has_long_tail or median <= smallest:
        return None
    origins = smallest - (median - smallest) * np.array([0.03, 0.1, 0.3, 1.0])
    logs = np.log(outcome[:, None] - origins)
    # A row's negative log-likelihood is the log of the residuals' sd, plus the Jacobian's term.
    log_sds = np.log(residuals_of(np.column_stack([outcome, logs])).std(axis=0) + 1e-12)
    plain_loss = log_sds[0]
    losses = log_sds[1:] + logs.mean(axis=0)
    if losses.min() < plain_loss - 0.25:
        return float(origins[np.argmin(losses)])
    return None
