"""An estimand is a linear functional of the potential outcomes' means: ψ = E[α(T, X)·θ(T, X)].

θ(t, x) is E[Y(t) | X = x], which Γ only bounds, and α is the estimand's Riesz representer. A bound
on ψ is the plug-in term plus Σ v·α·(φ − Θ), with v the sampling weights, Θ the bound on θ, and φ
the row term whose mean is Θ. Where a `direction` is −1, the upper bound reads the lower curve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from sharpbounds.nuisance.bandwidth import Smoothing
from sharpbounds.nuisance.population import Window
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.smoothing import LocalRegression

Ends = tuple[float, float]


class Riesz(NamedTuple):
    """The Riesz representer in some rows."""

    rows: Ints
    weights: Floats  # the row weights l = v·α
    direction: int | Ints
    regression: LocalRegression | None = None  # if l is its intercept's
    # The confounder's weights compound so many times: 1 from the rows at a dose to all the rows, 2
    # to those at other doses, and 0 for rows that stand for themselves.
    power: int = 1
    is_centred: bool = False  # it has all the rows, and was made to sum to 0 over them


class Overlap(NamedTuple):
    """How well the rows near one dose stand for a share of the population that is set to it."""

    share: float
    n_effective: float
    unreached_share: float  # of those rows, for which only the outcome model speaks
    blind_spot: str | None = None  # why no row speaks to the dose, if none does
    shrinkage: float = 1.0  # λ, which the row weights already include
    smoothing: Smoothing = Smoothing(0.0)
    window: Window | None = None  # None if the rows land all over
    has_empty_cell: bool = False  # some kind of row never gets this level, and not by chance


@dataclass(frozen=True, eq=False)
class Functional:
    """An estimand on one set of models, in sds of the outcome."""

    means: Floats  # each row's part in the plug-in term without confounding, times its weight
    plug_ins: tuple[PlugIn, ...]  # the same term, in the bounds Θ
    riesz: tuple[Riesz, ...]
    overlaps: tuple[Overlap, ...] = ()  # one for each of the first parts of `riesz`
    # Each row's part in the denominator of a ratio of sums, if that is not its sampling weight.
    leverage: Floats | None = None
    level: float | None = None  # of a treatment, if it is the mean at one: levels have no order
    concern: str = ""  # why the data give it little support, besides what the overlaps say
    variance_ratio: float = 1.0  # without confounding, of the true variance to the scores'
    # If it is a regression's coefficient, for the sample's own doses: the sandwich's influence.
    # The bends of the curve then don't count in the modelled variance.
    sandwich: Callable[[], Floats] | None = None
    replicated_variance: float | None = None  # of that coefficient, by a survey's replicates
    widening: float = 1.0  # multiplies each bound's distance from the estimate
    # If it is the root of such a sum: that root and each row's part in it, from each row's φ − η.
    solve: Callable[[Floats], tuple[float, Floats]] | None = None


class Estimand:
    """A subclass is a frozen dataclass, so that it can key a cache."""

    is_mean: ClassVar[bool] = False  # of the outcome, and not a difference of such means
    power: ClassVar[int] = 1  # the highest among the parts of its Riesz representer

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        """For a bootstrap draw, `fitted` holds the choices that every draw shares."""
        raise NotImplementedError

    def span(self, ends: Ends) -> Ends:
        """The values that it can take, if the outcome lies between these ends."""
        low, high = ends
        if self.is_mean:
            return low, high
        return low - high, high - low

    def extreme(self, outcome: float) -> "Estimand | None":
        """What it would be if every outcome that it can't see were this, where rows can say."""
        return None
