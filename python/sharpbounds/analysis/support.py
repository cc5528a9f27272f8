"""Whether the data can speak to a dose or to another estimand, and the default doses that follow.

Support belongs to the data and the propensity, so for every method it is judged by the calibrated
method's row weights.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sharpbounds.data.follow_up import EVENT
from sharpbounds.data.levels import in_words
from sharpbounds.errors import InputError
from sharpbounds.estimands.dose import LEAST_EFFECTIVE_ROWS, MOST_UNREACHED_SHARE, Dose
from sharpbounds.estimands.quantities import Within, at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.fit import Fit
from sharpbounds.inference.influence import SupportFigures
from sharpbounds.nuisance.population import Group, Population
from sharpbounds.numerics.arrays import Floats

_MOST_UNREACHED_RATIO = 3.5  # in standard errors; tuned on the coverage study's designs
_MOST_UNREACHED_OF_LEVEL = 0.15  # less than a dose's, which has neighbours to lean on
_MOST_IN_EMPTY_CELL = 0.03  # where no row at all checks the outcome's model
_LEAST_UNEXPLAINED = 0.1  # of a level's variance. Models leave some of even an exact rule's.
_MOST_NARROWINGS = 4  # of the default doses' range; each costs an answer at every dose
_LEAST_CURVE_DOSES = 4  # distinct ones besides the point masses, for a curve to show


class Support(NamedTuple):
    n_effective: float
    reason: str  # empty if it is supported
    unreached_share: float  # of the rows, which hardly ever receive such a dose
    unreached_ratio: float  # that share times the residuals' sd, in standard errors
    degrees_of_freedom: float
    step_chance: float

    @property
    def cause(self) -> str:
        """The reason, as a clause."""
        if self.n_effective == 0:
            return f"it lies {self.reason}"
        if "effective rows" in self.reason:
            return self.reason
        return f"about {self.n_effective:.0f} effective rows, and {self.reason}"


def support_of(bounds: Bounds, asked: Within) -> Support:
    return bounds.cache.get(("support", asked), lambda: _judge(bounds, asked))


def is_supported(bounds: Bounds, asked: Within) -> bool:
    return not support_of(bounds, asked).reason


def eventless_levels(bounds: Bounds, levels: Iterable[float], group: Group | None) -> list[float]:
    """Those whose mean is above 0 by the outcome model alone, so that a ratio has no support."""
    fit = bounds.fit
    sample = fit.sample
    has_event = sample.has_outcome & (sample.outcome != 0)
    if sample.follow_up is not None and fit.settings.measure != "rmst":
        assert fit.settings.horizon is not None
        has_event = sample.follow_up.exits(fit.settings.horizon, fit.settings.cause) == EVENT
    rows = bounds.populations(group)[0].rows
    with_events = sample.dose[rows][has_event[rows]]
    return [level for level in levels if level not in with_events]


def supported_doses(
    bounds: Bounds, doses: Sequence[float], group: Group | None = None
) -> list[float]:
    """In increasing order. A verdict uses only these, so that it never rests on a model alone."""
    return [dose for dose in sorted(set(doses)) if is_supported(bounds, at_dose(dose, group))]


def _judge(bounds: Bounds, asked: Within) -> Support:
    splits = bounds.analytic.support(asked)
    figures = np.mean([_figures(split) for split in splits], axis=0)
    n_effective, share, ratio, degrees, step_chance = figures.tolist()
    is_dose = isinstance(asked.estimand, Dose)
    for overlap in splits[0].overlaps:
        if where := overlap.blind_spot:
            reason = where if is_dose else f"it moves rows to a dose {where}"
            return Support(0.0, reason, share, ratio, degrees, step_chance)

    reasons = [split.concern for split in splits if split.concern][:1]
    if n_effective < LEAST_EFFECTIVE_ROWS:
        reasons.append(f"fewer than {LEAST_EFFECTIVE_ROWS:g} effective rows")
    is_level = is_dose and bool(bounds.fit.sample.labels.levels)
    most_share = _MOST_UNREACHED_OF_LEVEL if is_level else MOST_UNREACHED_SHARE
    if any(overlap.has_empty_cell for split in splits for overlap in split.overlaps):
        most_share = _MOST_IN_EMPTY_CELL
    is_out_of_reach = ratio > _MOST_UNREACHED_RATIO or share > most_share
    # A smaller share condemns no dose, but can be why it has so few effective rows.
    if is_out_of_reach or (reasons and share > most_share / 2):
        if is_level:
            assert isinstance(asked.estimand, Dose)
            level = in_words(bounds.fit.sample.labels, [asked.estimand.value])
            reasons.append(f"{share:.0%} of the rows hardly ever get {level}")
        elif is_dose:
            reasons.append(f"{share:.0%} of the sample hardly ever receives a dose near it")
        else:
            reasons.append(f"{share:.0%} of the rows that it moves hardly ever receive such doses")
    return Support(n_effective, ", and ".join(reasons), share, ratio, degrees, step_chance)


def _figures(split: SupportFigures) -> list[float]:
    """The numbers of `Support`, from one split into folds."""
    moved = sum(each.share for each in split.overlaps)
    unreached = sum(each.share * each.unreached_share for each in split.overlaps)
    step_chance = max((each.smoothing.step_chance for each in split.overlaps), default=0.0)
    share = unreached / max(moved, 1e-300)
    return [split.n_effective, share, split.unreached_ratio, split.degrees, step_chance]


def require_undetermined_levels(bounds: Bounds) -> None:
    """Refuse a level that the covariates predict all but perfectly, out of fold."""
    population = bounds.population
    labels = bounds.fit.sample.labels
    for index, level in reversed(list(enumerate(labels.levels))):
        is_at_level = population.dose == index
        share = population.weights @ is_at_level
        errors = is_at_level - bounds.predictions.propensity.density(float(index))
        unexplained = population.weights @ errors**2 / (share * (1 - share))
        if unexplained < _LEAST_UNEXPLAINED:
            raise InputError(
                f"The covariates all but determine who gets the level '{level}' of "
                f"'{labels.dose}' (R² = {1 - unexplained:.2f}), so hardly any other rows are like "
                "those. Remove the covariates that define it, or fit the kinds of row that get "
                "each level, with `subset`."
            )


def fit_with_doses(bounds: Bounds) -> Fit:
    """The fit, with the default doses if it has none. They are costly, and no effect needs them."""
    fit = bounds.fit
    if fit.settings.doses is not None:
        return fit
    doses, narrowed_from = bounds.cache.get(("default doses",), lambda: _default_doses(bounds))
    return replace(fit, settings=replace(fit.settings, doses=doses), narrowed_from=narrowed_from)


def _default_doses(bounds: Bounds) -> tuple[tuple[float, ...], tuple[float, float] | None]:
    """The doses that tables and plots show, and their range before it was cut to what has support.

    They start from the 5th to the 95th percentile, and narrow until all have support.
    """
    population = bounds.population
    settings = bounds.fit.settings
    if levels := bounds.fit.sample.labels.levels:
        return tuple(map(float, range(len(levels)))), None
    atoms = population.axis.atoms
    if len(atoms) and len(np.unique(population.dose[population.continuous])) < _LEAST_CURVE_DOSES:
        return tuple(atoms.tolist()), None

    # A point mass at an end is shown apart, so the grid spans the other rows.
    is_apart = np.isin(population.dose, np.intersect1d(atoms, population.dose_range))
    spanned = population.dose[~is_apart & population.axis.is_inlier(population.dose)]
    low, high = np.quantile(spanned, [0.05, 0.95]).tolist()
    widest = _dose_grid(population, low, high, settings.n_doses).tolist()
    if not settings.estimator.is_calibrated:
        return tuple(widest), None

    best: list[float] = []
    for _ in range(_MOST_NARROWINGS):
        doses = _dose_grid(population, low, high, settings.n_doses)
        asked = bounds.in_batches([at_dose(dose) for dose in doses.tolist()], 1)
        supported = doses[[is_supported(bounds, each) for each in asked]].tolist()
        best = max(best, supported, key=len)
        span = [dose for dose in supported if low <= dose <= high]
        if len(supported) == len(doses) or len(span) < 2 or (span[0], span[-1]) == (low, high):
            break
        low, high = span[0], span[-1]
    if len(best) < 2 or best == widest:
        return tuple(widest), None
    return tuple(best), (widest[0], widest[-1])


def _dose_grid(population: Population, low: float, high: float, count: int) -> Floats:
    """An even grid, in which each point mass takes the place of one dose."""
    atoms = population.axis.atoms[: count - 1]
    inside = atoms[(atoms > low) & (atoms < high)]
    size = count - len(atoms) + len(inside)
    seen = np.unique(population.dose[(population.dose >= low) & (population.dose <= high)])
    if 1 < len(seen) <= size:  # a coarse dose is shown at its own values
        return np.union1d(atoms, seen)
    grid = np.linspace(low, high, size) if size > 1 else np.array([(low + high) / 2])
    for atom in inside:
        grid = np.delete(grid, np.argmin(np.abs(grid - atom)))
    return np.union1d(atoms, grid)
