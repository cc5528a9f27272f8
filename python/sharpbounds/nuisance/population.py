"""The rows that an answer averages over, and where they lie around a dose."""

import math
from typing import NamedTuple

import numpy as np

from sharpbounds.config.settings import Settings
from sharpbounds.constants import Constants
from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.numerics.arrays import ALL, Floats, Ints, Rows
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.streams import Purpose, lasting_stream
from sharpbounds.smoothing.kernels import KERNELS

_IN_GAP = "in a gap between the doses"


class Group(NamedTuple):
    """The rows in which a covariate has one value, or lies between two."""

    covariate: str
    least: float
    most: float

    def rows(self, sample: Sample) -> Ints:
        values = sample.covariates[self.covariate].values
        return np.flatnonzero((values >= self.least) & (values <= self.most))


class Window(NamedTuple):
    rows: Ints  # positions in the population
    offset: Floats | None  # u, or None at a point mass
    kernel: Floats  # K(u), with K(0) = 1


def _shared(values: Floats, held: Floats) -> Floats:
    """Rows come in order of their dose, so many arrays equal one that is already held."""
    return held if np.array_equal(values, held) else values


class Population:
    """The whole sample, or a subgroup. The outcome is standardised."""

    def __init__(
        self, scaled: ScaledSample, settings: Settings, constants: Constants, group: Group | None
    ) -> None:
        sample = scaled.sample
        self.scaled, self.axis, self.constants = scaled, scaled.axis, constants
        self.rows, self.sampling = np.arange(sample.n), sample.sampling
        part: Rows = ALL
        if group is not None:
            self.rows = part = group.rows(sample)
            self.sampling = sample.sampling.subset(self.rows)
        self.n, self.weights = len(self.rows), self.sampling.weights
        self.outcome, self.dose = scaled.outcome[part], sample.dose[part]
        # The bootstrap compares each draw with the fit row by row, so it holds all the rows.
        is_analytic = settings.inference == "analytic"
        self.large_rows = constants.large_rows if is_analytic and constants.large_rows else math.inf
        self.is_large = self.n > self.large_rows
        self.leverage = 0.0 if scaled.absorber is None else scaled.absorber.leverage()[part]
        self.clip, self._seed = settings.clip, settings.seed
        self.atom = self.axis.atom_of(self.dose)
        is_inlier = self.axis.is_inlier(self.dose)
        self.dose_range = (float(self.dose[is_inlier].min()), float(self.dose[is_inlier].max()))
        self.continuous = np.flatnonzero((self.atom < 0) & is_inlier)
        self.everyone = self.rows if group is None else np.arange(self.n)
        self.continuous = _shared(self.continuous, self.everyone)
        self.kernel = KERNELS[settings.kernel or "epanechnikov"]
        # A bandwidth that the user gave is in the dose's own units, so then the dose is not bent.
        self.given_bandwidth = None
        if isinstance(settings.bandwidth, float):
            self.given_bandwidth = settings.bandwidth / self.axis.spread
        self.locate = self.axis.standardised if self.given_bandwidth else self.axis.transformed
        self.places = self.locate(self.dose[self.continuous])
        self._sorted_places = _shared(np.sort(self.places), self.places)
        self._distinct_places = _shared(np.unique(self._sorted_places), self._sorted_places)

    def features(self, rows: Ints) -> Floats:
        return self.scaled.features(self.rows[rows])

    def covariates(self, rows: Ints) -> Floats:
        return self.scaled.covariates(self.rows[rows])

    @property
    def can_smooth(self) -> bool:
        return len(self._distinct_places) >= self.constants.least_smoothed_doses

    @cached_property
    def subsample(self) -> Ints:
        size = self.constants.subsample
        if self.n <= size:
            return self.everyone
        random = lasting_stream(self._seed, Purpose.SUBSAMPLE)
        return np.sort(random.permutation(self.n)[:size])

    @cached_property
    def continuous_range(self) -> tuple[float, float]:
        """Of the doses that are no point mass."""
        doses = self.dose[self.continuous] if len(self.continuous) else self.dose
        return float(doses.min()), float(doses.max())

    @cached_property
    def padded_range(self) -> tuple[float, float]:
        """The whole sample's, with the spacing of the outermost rows added at each end."""
        doses = self.scaled.sample.dose
        doses = np.sort(doses[(self.axis.atom_of(doses) < 0) & self.axis.is_inlier(doses)])
        if len(doses) <= (k := self.constants.padding_rows):
            return self.continuous_range
        slack = 1e-9 * self.axis.spread
        low, high = (
            doses[0] - (doses[k] - doses[0]) / k,
            doses[-1] + (doses[-1] - doses[-1 - k]) / k,
        )
        return float(low - slack), float(high + slack)

    @cached_property
    def rule_of_thumb(self) -> float:
        """The widest Epanechnikov bandwidth that the calibrated method uses unasked."""
        spread = float(self.places.std()) if self.can_smooth else 1.0
        rate = max(len(self.continuous), 1) ** -self.constants.bandwidth_power
        return self.constants.bandwidth_factor * spread * rate

    def least_bandwidth(self, dose: float, n_rows: int, n_values: int) -> float:
        """The Epanechnikov bandwidth that reaches so many rows, and so many different doses."""
        place, reach = float(self.locate(dose)), 0.0
        for places, count in ((self._sorted_places, n_rows), (self._distinct_places, n_values)):
            middle = int(np.searchsorted(places, place))
            distances = np.abs(places[max(middle - count, 0) : middle + count] - place)
            reach = max(reach, float(np.sort(distances)[:count].max(initial=0)))
        return self.constants.window_margin * reach + 1e-9

    def at_point_mass(self, dose: float) -> Ints | None:
        """The rows at the dose, if it is estimated from those alone."""
        if self.axis.atom_of(dose) < 0 and self.can_smooth:
            return None
        rows = np.flatnonzero(np.abs(self.dose - dose) <= 1e-9 * self.axis.spread)
        return rows if len(rows) else None

    def window(self, dose: float, bandwidth: float) -> Window:
        rows = self.at_point_mass(dose)
        if rows is None and not self.can_smooth:
            distance = np.abs(self.dose - dose)
            rows = np.flatnonzero(distance <= distance.min() + 1e-9 * self.axis.spread)
        if rows is not None:
            return Window(rows, None, np.ones(len(rows)))
        offset = (self.places - self.locate(dose)) / bandwidth
        inside = np.flatnonzero(np.abs(offset) < self.kernel.reach)
        kernel = self.kernel.density(offset[inside]) / self.kernel.density(np.zeros(1))
        return Window(self.continuous[inside], offset[inside], kernel)

    @cached_property
    def _median_gap(self) -> float:
        return float(np.median(np.diff(self._distinct_places)))

    def blind_spot(self, dose: float) -> str | None:
        """Why no row speaks to this dose, if none does."""
        low, high = self.dose_range
        if not low - 1e-9 * self.axis.spread <= dose <= high + 1e-9 * self.axis.spread:
            return "outside the range of the doses"
        if self.at_point_mass(dose) is not None:
            return None
        if not self.can_smooth or self.axis.atom_of(dose) >= 0:
            return _IN_GAP
        places, place = self._distinct_places, float(self.locate(dose))
        after = int(np.searchsorted(places, place))
        distances = np.abs(places[max(after - 1, 0) : after + 1] - place)
        # Whole-number doses have regular gaps, which smoothing is meant to bridge.
        usual = max(self.rule_of_thumb, self.constants.gap_spacings * self._median_gap)
        is_wide = len(distances) == 1 or distances.sum() > usual
        is_inside = distances.min() > usual * self.constants.wide_gap_margin
        return _IN_GAP if is_wide and is_inside else None

    def narrow_gap(self, dose: float) -> str | None:
        """A gap that a window spans is still one, if rows beside it are too dense for chance."""
        constants, place = self.constants, float(self.locate(dose))
        values, rows = self._distinct_places, self._sorted_places
        after = int(np.searchsorted(values, place))
        if not 0 < after < len(values) or self.at_point_mass(dose) is not None:
            return None
        low, high = values[after - 1 : after + 1]
        width = high - low
        if width < constants.gap_bandwidths * self.rule_of_thumb:
            return None
        near = constants.gap_neighbours
        gaps = np.diff(values[max(after - 1 - near, 0) : after + 1 + near])
        middle = int(np.searchsorted(rows, place))
        beside = rows[max(middle - 1 - near, 0) : middle + 1 + near]
        is_empty = width * (len(beside) - 2) > constants.gap_rows * (np.ptp(beside) - width)
        is_unusual = len(gaps) > 1 and width > constants.gap_spacings * np.sort(gaps)[-2]
        is_inside = min(place - low, high - place) > width * constants.narrow_gap_margin
        return _IN_GAP if is_empty and is_unusual and is_inside else None
