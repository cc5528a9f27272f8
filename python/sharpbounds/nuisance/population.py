"""The rows that an answer averages over, and where they lie around a dose."""

import math
from typing import NamedTuple

import numpy as np

from sharpbounds.config.settings import Settings
from sharpbounds.data.fixed_effects import Absorber
from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.numerics.arrays import ALL, Floats, Ints, Rows
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.smoothing import KERNELS
from sharpbounds.numerics.streams import Purpose, lasting_stream

LARGE_ROWS = 50_000  # with more, predictions are made block by block and not kept
SUBSAMPLE_ROWS = 20_000  # over which a bound's distance from the estimate is averaged
WINDOW_MARGIN = 1.1  # a window passes the last row that it must reach, where the kernel is 0
_BANDWIDTH_FACTOR = 5.0  # on sd·n^(−1/5); tuned on the coverage study's designs
_PADDING_ROWS = 4  # at each end, whose mean spacing pads the range of the doses

# What makes a gap in the doses. Whole-number doses have regular gaps, which smoothing bridges.
_GAP_SPACINGS = 2.5  # its width over that of the gaps near it
_GAP_BANDWIDTHS = 0.25  # its width over the widest bandwidth
_GAP_ROWS = 25.0  # that it would hold, were rows as dense in it as beside it: no chance event
_GAP_NEIGHBOURS = 10  # rows or doses on each side that count as beside it
_IN_GAP = "in a gap between the doses"


class Group(NamedTuple):
    """The rows in which a covariate has one value, or lies between two."""

    covariate: str
    least: float
    most: float

    def rows(self, sample: Sample) -> Ints:
        values = sample.covariates[self.covariate].tied_values
        return np.flatnonzero((values >= self.least) & (values <= self.most))


class Window(NamedTuple):
    rows: Ints  # positions in the population
    offset: Floats | None  # u, or None at a point mass
    kernel: Floats  # K(u), with K(0) = 1


def _shared(values: Floats, held: Floats) -> Floats:
    """Rows come in order of their dose, so many arrays equal one that is already held."""
    return held if np.array_equal(values, held) else values


class Population:
    """The whole sample, or a subgroup. The outcome is standardised.

    A dose's *place* is its value on the scale on which it is smoothed.
    """

    def __init__(self, scaled: ScaledSample, settings: Settings, group: Group | None) -> None:
        sample = scaled.sample
        self.scaled = scaled
        self.axis = scaled.axis
        self.settings = settings
        self.rows = np.arange(sample.n) if group is None else group.rows(sample)  # in the sample
        self.n = len(self.rows)
        self.everyone = _shared(np.arange(self.n), self.rows)  # positions in the population

        part: Rows = ALL if group is None else self.rows
        self.sampling = sample.sampling if group is None else sample.sampling.subset(self.rows)
        self.weights = self.sampling.weights
        self.outcome = scaled.outcome[part]
        self.dose = sample.dose[part]
        self.is_inlier = self.axis.is_inlier(self.dose)  # no model was trained on the others

        # The bootstrap compares each draw with the fit row by row, so it holds all the rows.
        self.large_rows = LARGE_ROWS if settings.inference == "analytic" else math.inf
        self.is_large = self.n > self.large_rows

        self.kernel = KERNELS[settings.kernel or "epanechnikov"]
        self.given_bandwidth = None
        self.locate = self.axis.transformed
        if isinstance(settings.bandwidth, float):  # in the dose's own units, so that is not bent
            self.given_bandwidth = settings.bandwidth / self.axis.spread
            self.locate = self.axis.standardised

    def features(self, rows: Ints) -> Floats:
        return self.scaled.features(self.rows[rows])

    def covariates(self, rows: Ints) -> Floats:
        return self.scaled.covariates(self.rows[rows])

    @cached_property
    def absorber(self) -> Absorber | None:
        """A subgroup has its own effects. The whole sample's would hold the others' slopes."""
        sample = self.scaled.sample
        if self.n == sample.n or not sample.absorbed:
            return self.scaled.absorber
        return Absorber([each.take(self.rows) for each in sample.absorbed], self.weights)

    @cached_property
    def leverage(self) -> Floats | float:
        return 0.0 if self.absorber is None else self.absorber.leverage()

    @cached_property
    def outcome_weights(self) -> Floats:
        """The mean weight of the rows that share each row's binary outcome, over the usual one."""
        if not self.scaled.sample.is_binary:
            return np.broadcast_to(1.0, self.n)
        is_event = (self.outcome > 0).astype(int)
        means = np.bincount(is_event, self.weights)[is_event] / np.bincount(is_event)[is_event]
        return means / (self.weights @ means)

    @cached_property
    def subsample(self) -> Ints:
        if self.n <= SUBSAMPLE_ROWS:
            return self.everyone
        random = lasting_stream(self.settings.seed, Purpose.SUBSAMPLE)
        return np.sort(random.permutation(self.n)[:SUBSAMPLE_ROWS])

    @cached_property
    def atom(self) -> Ints:
        """The point mass that each row's dose is, or −1."""
        return self.axis.atom_of(self.dose)

    @cached_property
    def continuous(self) -> Ints:
        """The rows whose dose is neither a point mass nor a gross outlier."""
        return _shared(np.flatnonzero((self.atom < 0) & self.is_inlier), self.everyone)

    @cached_property
    def places(self) -> Floats:
        """Those of the `continuous` rows."""
        return self.locate(self.dose[self.continuous])

    @cached_property
    def _sorted_places(self) -> Floats:
        return _shared(np.sort(self.places), self.places)

    @cached_property
    def _distinct_places(self) -> Floats:
        return _shared(np.unique(self._sorted_places), self._sorted_places)

    @property
    def can_smooth(self) -> bool:
        """A quadratic needs three doses."""
        return len(self._distinct_places) >= 3

    @property
    def rounding(self) -> float:
        """Doses that are nearer than this are the same."""
        return 1e-9 * self.axis.spread

    @cached_property
    def dose_range(self) -> tuple[float, float]:
        doses = self.dose[self.is_inlier]
        return float(doses.min()), float(doses.max())

    @cached_property
    def continuous_range(self) -> tuple[float, float]:
        doses = self.dose[self.continuous] if len(self.continuous) else self.dose
        return float(doses.min()), float(doses.max())

    @cached_property
    def padded_range(self) -> tuple[float, float]:
        """The whole sample's, with the spacing of the outermost rows added at each end."""
        doses = self.scaled.sample.dose
        doses = np.sort(doses[(self.axis.atom_of(doses) < 0) & self.axis.is_inlier(doses)])
        if len(doses) <= _PADDING_ROWS:
            return self.continuous_range
        below = (doses[_PADDING_ROWS] - doses[0]) / _PADDING_ROWS
        above = (doses[-1] - doses[-1 - _PADDING_ROWS]) / _PADDING_ROWS
        return float(doses[0] - below - self.rounding), float(doses[-1] + above + self.rounding)

    @cached_property
    def rule_of_thumb(self) -> float:
        """The widest Epanechnikov bandwidth that the calibrated method uses unasked."""
        spread = float(self.places.std()) if self.can_smooth else 1.0
        return _BANDWIDTH_FACTOR * spread * max(len(self.continuous), 1) ** -0.2

    def least_bandwidth(self, dose: float, n_rows: int, n_values: int) -> float:
        """The Epanechnikov bandwidth that reaches so many rows, and so many different doses."""
        place = float(self.locate(dose))
        reach = 0.0
        for places, count in ((self._sorted_places, n_rows), (self._distinct_places, n_values)):
            distances = np.abs(_around(places, place, count) - place)
            reach = max(reach, float(np.sort(distances)[:count].max(initial=0)))
        return WINDOW_MARGIN * reach + 1e-9

    def at_point_mass(self, dose: float) -> Ints | None:
        """The rows at the dose, if it is estimated from those alone."""
        if self.axis.atom_of(dose) < 0 and self.can_smooth:
            return None
        rows = np.flatnonzero(np.abs(self.dose - dose) <= self.rounding)
        return rows if len(rows) else None

    def window(self, dose: float, bandwidth: float) -> Window:
        rows = self.at_point_mass(dose)
        if rows is None and not self.can_smooth:
            distance = np.abs(self.dose - dose)
            rows = np.flatnonzero(distance <= distance.min() + self.rounding)
        if rows is not None:
            return Window(rows, None, np.ones(len(rows)))
        offset = (self.places - self.locate(dose)) / bandwidth
        inside = np.flatnonzero(np.abs(offset) < self.kernel.reach)
        kernel = self.kernel.density(offset[inside]) / self.kernel.density(np.zeros(1))
        return Window(self.continuous[inside], offset[inside], kernel)

    def blind_spot(self, dose: float) -> str | None:
        """Why no row speaks to this dose, if none does."""
        low, high = self.dose_range
        if not low - self.rounding <= dose <= high + self.rounding:
            return "outside the range of the doses"
        if self.at_point_mass(dose) is not None:
            return None
        if not self.can_smooth or self.axis.atom_of(dose) >= 0:
            return _IN_GAP
        place = float(self.locate(dose))
        if self._is_in_wide_gap(place) or self._is_in_narrow_gap(place):
            return _IN_GAP
        return None

    @cached_property
    def _widest_usual_gap(self) -> float:
        median_gap = float(np.median(np.diff(self._distinct_places)))
        return max(self.rule_of_thumb, _GAP_SPACINGS * median_gap)

    def _is_in_wide_gap(self, place: float) -> bool:
        """One that no window spans. Its outer quarters are still near enough to rows."""
        distances = np.abs(_around(self._distinct_places, place, 1) - place)
        is_wide = len(distances) == 1 or distances.sum() > self._widest_usual_gap
        return bool(is_wide and distances.min() > self._widest_usual_gap / 4)

    def _is_in_narrow_gap(self, place: float) -> bool:
        """A gap that a window spans is still one, if rows beside it are too dense for chance."""
        edges = _around(self._distinct_places, place, 1)
        width = np.ptp(edges)
        if width < _GAP_BANDWIDTHS * self.rule_of_thumb:
            return False
        gaps = np.diff(_around(self._distinct_places, place, _GAP_NEIGHBOURS + 1))
        beside = _around(self._sorted_places, place, _GAP_NEIGHBOURS + 1)
        is_empty = width * (len(beside) - 2) > _GAP_ROWS * (np.ptp(beside) - width)
        is_unusual = len(gaps) > 1 and width > _GAP_SPACINGS * np.sort(gaps)[-2]
        is_well_inside = np.abs(edges - place).min() > width / 10
        return bool(is_empty and is_unusual and is_well_inside)


def _around(ordered: Floats, value: float, count: int) -> Floats:
    """Up to `count` of the sorted values on each side of this one."""
    middle = int(np.searchsorted(ordered, value))
    return ordered[max(middle - count, 0) : middle + count]
