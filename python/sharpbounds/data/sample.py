"""The frozen, validated arrays that everything else works on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from sharpbounds.data.direction import Direction
from sharpbounds.data.fixed_effects import Absorbed
from sharpbounds.data.follow_up import FollowUp
from sharpbounds.data.matrix import Coding, MatrixColumn
from sharpbounds.data.reading.values import Factor, Values
from sharpbounds.data.sampling import SamplingDesign, Timeline
from sharpbounds.data.vectors import as_meant, frozen, is_two_valued, read_only
from sharpbounds.data.vocabulary import OF_CATEGORIES, OF_DOSE, Vocabulary
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Bools, Floats, Ints
from sharpbounds.numerics.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Covariate:
    """A covariate as the user's table had it, on the rows used."""

    values: Floats  # (n,) numbers, or codes into `levels`
    levels: tuple[str, ...] | None = None

    @classmethod
    def of(cls, values: Values) -> "Covariate":
        if not isinstance(values, Factor):
            return cls(frozen(values))
        ordered = values if values.declared else values.in_sorted_order()
        return cls(frozen(ordered.codes), ordered.levels)

    @cached_property
    def tied_values(self) -> Floats:
        """What groups go by, so that rounding puts no row on the wrong side of a cut point."""
        return as_meant(self.values)


@dataclass(frozen=True)
class Labels:
    """What the user called things. All of it is inert text."""

    outcome: str
    dose: str
    formula: str | None = None
    clusters: str | None = None
    weights: str | None = None
    event: str | None = None  # the label counted as 1, if the outcome came as labels or booleans
    measure: str | None = None  # of a rate or a time, such as "risk of died by months = 120"
    strata: str | None = None
    subset: str | None = None
    offset: str | None = None
    step: str | None = None  # with a direction: what one step is, and what Γ then bounds
    crossed: str | None = None  # the second of two-way clusters
    fpc: str | None = None
    levels: tuple[str, ...] = ()  # of a treatment in categories, whose dose is a position in these

    @property
    def words(self) -> Vocabulary:
        return OF_CATEGORIES if self.levels else OF_DOSE

    @property
    def has_named_event(self) -> bool:
        """Whether the outcome's own name leaves the event unsaid, as it does not for 1 or True."""
        return self.event not in (None, "1", "True")


@dataclass(frozen=True)
class RowCount:
    """How the table's rows became the rows used."""

    given: int
    incomplete: int = 0
    missing_by_column: tuple[tuple[str, int], ...] = ()
    zero_weight: int = 0
    trimmed: int = 0
    outside_subset: int = 0
    singletons: int = 0  # alone in a level of an absorbed factor


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows used. `rows` says where each was in the table."""

    outcome: Floats  # Y (n,)
    dose: Floats  # T (n,)
    design_matrix: Floats  # X (n, p), in the user's units; p may be 0, and no column is constant
    sampling: SamplingDesign
    rows: Ints  # (n,), positions in the user's table
    dose_limits: tuple[float, float]  # the range of the dose without gross outliers
    columns: tuple[MatrixColumn, ...]
    covariates: dict[str, Covariate]
    labels: Labels
    count: RowCount
    notes: tuple[str, ...] = ()  # sentences for the summary on what was capped or left out
    coding: Coding = field(kw_only=True)  # gives the design matrix of new rows
    follow_up: FollowUp | None = None
    absorbed: tuple[Absorbed, ...] = ()
    mean_weight: float = 1.0  # as the user gave them, times any N
    # The doses that a direction moves, (n,) each. `dose` then counts its steps.
    doses: tuple[Floats, ...] = ()
    timeline: Timeline | None = None
    has_default_errors: bool = False  # neither `clusters` nor `lags` was given
    offset: Floats | None = None  # log N (n,). In a fit, `outcome` is Y/N, and the weights have N.
    accept: tuple[str, ...] = ()  # the codes of doubts that the user has looked into
    accepted: tuple[tuple[str, str], ...] = ()  # the code and the cause of each that arose
    # With missing="weight", if any row does. Its `outcome` is a stand-in, which no estimate uses.
    lacks_outcome: Bools | None = None

    def with_vectors_at(self, rows: Ints, **others: Any) -> "Sample":
        """With these rows of each plain vector. `others` are the fields that need more care."""
        return replace(
            self,
            outcome=read_only(self.outcome[rows]),
            dose=read_only(self.dose[rows]),
            doses=tuple(read_only(each[rows]) for each in self.doses),
            offset=None if self.offset is None else read_only(self.offset[rows]),
            lacks_outcome=None if self.lacks_outcome is None else self.lacks_outcome[rows],
            rows=read_only(self.rows[rows]),
            timeline=self.timeline and self.timeline.take(rows),
            follow_up=self.follow_up and self.follow_up.take(rows),
            **others,
        )

    def with_columns(self, kept: Bools) -> "Sample":
        """With only some columns of the design matrix."""
        products = tuple(compress(self.coding.products, kept))
        return replace(
            self,
            design_matrix=frozen(self.design_matrix[:, kept]),
            columns=tuple(compress(self.columns, kept)),
            coding=replace(self.coding, products=products),
        )

    @property
    def n(self) -> int:
        return len(self.outcome)

    @property
    def direction(self) -> Direction | None:
        return self.coding.direction

    @property
    def moved_doses(self) -> dict[str, Floats]:
        return dict(zip(self.direction.doses, self.doses, strict=True)) if self.direction else {}

    @property
    def given_timeline(self) -> Timeline | None:
        return self.timeline if self.timeline is not None and self.timeline.is_given else None

    @property
    def has_curve(self) -> bool:
        return not (self.labels.levels and self.absorbed)

    def require_curve(self) -> None:
        if not self.has_curve:
            raise InputError(
                "With `absorb`, many units never get a level, so a level has no mean of its own. "
                "Ask for the slope, which compares the levels within units."
            )

    @property
    def n_clusters(self) -> int | None:
        return self.sampling.n_clusters

    @property
    def weights(self) -> Floats:
        return self.sampling.weights

    @property
    def sampling_weights(self) -> Floats:
        """As the user gave them, without any offset's N."""
        given = self.weights * self.n * self.mean_weight
        return given if self.offset is None else given / np.exp(self.offset)

    @property
    def has_outcome(self) -> Bools:
        return np.ones(self.n, dtype=bool) if self.lacks_outcome is None else ~self.lacks_outcome

    @property
    def seen_outcome(self) -> Floats:
        """Without the rows that lack it."""
        return self.outcome if self.lacks_outcome is None else self.outcome[self.has_outcome]

    @property
    def seen_weights(self) -> Floats:
        """For a plain regression of the outcome: 0 in the rows that lack it."""
        return np.where(self.has_outcome, self.weights, 0)

    @property
    def clusters(self) -> Ints | None:
        return self.sampling.clusters

    @cached_property
    def outcome_range(self) -> tuple[float, float]:
        return float(self.outcome.min()), float(self.outcome.max())

    @cached_property
    def is_binary(self) -> bool:
        return is_two_valued(self.outcome)


def column_holding(
    name: str, values: Floats, matrix: Floats, columns: Sequence[MatrixColumn]
) -> int:
    """The column of the design matrix that is this covariate as it stands, or −1."""
    place = next((j for j, column in enumerate(columns) if column.name == name), -1)
    if place < 0:
        return -1
    column = matrix[:, place]
    is_view = column.__array_interface__ == values.__array_interface__  # which saves a pass
    return place if is_view or np.array_equal(column, values) else -1
