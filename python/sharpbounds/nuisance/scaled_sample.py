"""A sample as the learners see it: standardised, with the form of each distribution chosen."""

from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.data.fixed_effects import Absorber
from sharpbounds.data.follow_up import CENSORED, EVENT
from sharpbounds.data.sample import Column, Sample
from sharpbounds.nuisance.dose_axis import DoseAxis, choose_axis
from sharpbounds.nuisance.family import Encoded, Family, outcome_family
from sharpbounds.nuisance.folds import has_cluster_effects
from sharpbounds.nuisance.learners.external import UserScale
from sharpbounds.nuisance.learners.task import Task
from sharpbounds.nuisance.offsets import absorbed_family, linear_offsets, with_bends
from sharpbounds.nuisance.scaling import Scaling, choose_scaling
from sharpbounds.nuisance.terms.basis import Basis, Term
from sharpbounds.nuisance.terms.leftover import leftover_confounding
from sharpbounds.nuisance.terms.search import find_terms, searched_rows
from sharpbounds.nuisance.time_grid import TimeGrid
from sharpbounds.numerics.arrays import ALL, Bools, Floats, Ints, Rows, blocks
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.streams import Purpose, lasting_stream, stream

_MOST_HELD_ROWS = 100_000
# More rows would hardly change a model, and the estimates correct its errors with every row.
MOST_TRAINING_ROWS = 400_000


@dataclass(frozen=True, eq=False)
class ScaledSample:
    sample: Sample
    axis: DoseAxis
    scaling: Scaling
    outcome_centre: float
    outcome_scale: float
    outcome_family: Family
    dose_family: Family
    folds_within_clusters: bool
    basis: Basis
    grid: TimeGrid | None = None  # if some rows are censored before the horizon

    @property
    def n_parameters(self) -> int:
        """Of a linear model in all that is adjusted for."""
        return self.n_features + sum(each.n_effects for each in self.sample.absorbed)

    @cached_property
    def absorber(self) -> Absorber | None:
        sample = self.sample
        return Absorber(sample.absorbed, sample.weights) if sample.absorbed else None

    @property
    def n_features(self) -> int:
        return len(self.sample.columns) + len(self.basis.covariate_terms)

    @cached_property
    def _features(self) -> Floats:
        return self.with_terms(self.scaling(self.sample.design_matrix))

    def features(self, rows: Rows) -> Floats:
        """The covariates, then the terms in them. A large table's are never all held."""
        if self.sample.n <= _MOST_HELD_ROWS:
            return self._features[rows]
        return self.with_terms(self.covariates(rows))

    def covariates(self, rows: Rows) -> Floats:
        return self.scaling(self.sample.design_matrix[rows])

    @cached_property
    def training_rows(self) -> Rows:
        """Those that the built-in learners see. Absorbed effects need them all."""
        if self.sample.n <= MOST_TRAINING_ROWS or self.sample.absorbed:
            return ALL
        random = lasting_stream(0, Purpose.TRAINING)
        return np.sort(random.permutation(self.sample.n)[:MOST_TRAINING_ROWS])

    @cached_property
    def outcome(self) -> Floats:
        return (self.sample.outcome - self.outcome_centre) / self.outcome_scale

    def __getstate__(self) -> dict[str, object]:
        # Workers can rebuild the cached arrays, which are as large as the table.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def _precision(self) -> type:
        """Of the terms. Single halves their memory, and its cosines are ten times as fast."""
        is_large = self.sample.n > _MOST_HELD_ROWS and not self.sample.absorbed
        return np.float32 if is_large and self.basis.covariate_terms else float

    def with_terms(self, covariates: Floats) -> Floats:
        terms = self.basis.covariate_terms
        if not terms:
            return np.ascontiguousarray(covariates)
        return np.hstack([covariates, self.basis.values(terms, covariates, dtype=self._precision)])

    def outcome_features(
        self, dose: Floats | float, features: Floats, dtype: type = float
    ) -> Floats:
        """The dose's own features, then the given ones that it uses, then the terms in the dose."""
        own, terms = self.axis.features(np.atleast_1d(dose)), self.basis.dose_terms
        count = features.shape[1] - sum(not term.in_outcome for term in self.basis.covariate_terms)
        start, end = own.shape[1], own.shape[1] + count
        joined = np.empty((len(features), end + len(terms)), dtype)
        joined[:, :start], joined[:, start:end] = own, features[:, :count]
        if terms:
            joined[:, end:] = self.basis.values(terms, features, own[:, 0])
        return joined

    def terms(self, role: Purpose) -> tuple[Term, ...]:
        if role == Purpose.DOSE:
            return self.basis.covariate_terms
        return tuple(x for x in self.basis.covariate_terms if x.in_outcome) + self.basis.dose_terms

    def target(self, role: Purpose, seed: int) -> Encoded:
        jitter, dose = stream(seed, Purpose.JITTER), self.sample.dose
        if role != Purpose.DOSE and self.grid is not None:
            # The search asks what predicts each kind of exit, censoring among them.
            return Encoded(
                1.0 * (self.grid.exits == EVENT), self.grid.exits, CENSORED + 1, False, 0.03
            )
        if role == Purpose.OUTCOME:
            return self.outcome_family.encode(self.outcome, jitter)
        target = self.dose_family.encode(self.axis.transformed(dose), jitter)
        return target._replace(atom=self.axis.atom_of(dose))

    def _searched_rows(self) -> Ints:
        usable = np.flatnonzero(self.axis.is_inlier(self.sample.dose))
        return searched_rows(usable, len(self.sample.columns))

    @cached_property
    def leftover(self) -> float:
        """Times Σ l·(T − its mean)/√Σ l², it is an estimate's likely bias in standard errors."""
        if not (count := len(self.basis.covariate_terms)):
            return 0.0
        rows, values = self._searched_rows(), np.column_stack([self.sample.dose, self.outcome])
        values = values if self.absorber is None else self.absorber.within(values)
        weights = self.sample.weights[rows]
        each = leftover_confounding(values[rows], self.features(rows), count, weights)
        return each * (count + self.basis.near_misses)

    def with_found_terms(self, *, in_dose: bool = True) -> "ScaledSample":
        sample, rows = self.sample, self._searched_rows()
        targets = []
        for role in (Purpose.DOSE, Purpose.OUTCOME):
            target = self.target(role, 0)
            if self.absorber is not None:
                features = self._inputs(role, ALL, with_terms=False)
                features = features if role == Purpose.DOSE else with_bends(features)
                offsets = linear_offsets(self.absorber, target.value, features)
                target = target._replace(value=target.value - offsets)
            targets.append(target.of(rows))
        dose, outcome = targets
        basis = find_terms(
            self.covariates(rows),
            self.axis.features(sample.dose[rows]),
            (dose, outcome),
            sample.sampling.subset(rows),
            [column.sources for column in sample.columns],
        )
        return replace(self, basis=basis if in_dose else replace(basis, dose_terms=()))

    def hiding(self, hidden: Bools) -> "ScaledSample":
        """With some columns made constant. Networks keep their shapes, and their random draws."""
        matrix = np.where(hidden, self.scaling.centre, self.sample.design_matrix)
        basis = self.basis.hiding(hidden, self.covariates(self.training_rows))
        return replace(self, sample=replace(self.sample, design_matrix=matrix), basis=basis)

    def with_column(self, name: str, standardised: Floats) -> "ScaledSample":
        sample = replace(
            self.sample,
            design_matrix=np.column_stack([self.sample.design_matrix, standardised]),
            columns=(*self.sample.columns, Column(name, (name,))),
        )
        scaling = Scaling(np.append(self.scaling.centre, 0), np.append(self.scaling.scale, 1))
        return replace(self, sample=sample, scaling=scaling)

    def _inputs(self, role: Purpose, rows: Rows, *, with_terms: bool) -> Floats:
        is_outcome, rows = role != Purpose.DOSE, np.arange(self.sample.n)[rows]
        width = is_outcome * self.axis.n_features + len(self.sample.columns)
        shape = len(rows), width + with_terms * len(self.terms(role))
        inputs: Floats = np.empty(shape, self._precision)
        for part in blocks(len(rows)):
            features = self.features(rows[part])
            if is_outcome:
                features = self.outcome_features(self.sample.dose[rows[part]], features)
            inputs[part] = features[:, : inputs.shape[1]]
        return inputs

    def tasks(
        self,
        role: Purpose,
        folds: Ints,
        seed: int,
        repeat: int,
        *,
        with_terms: bool = False,
        every_row: bool = False,
    ) -> list[Task]:
        """A task per fold, for the outcome's model or the dose's, on the training rows or all."""
        sample, axis, rows = self.sample, self.axis, ALL if every_row else self.training_rows
        target = self.target(role, seed).of(rows)
        with_terms = with_terms or self.basis.serves_every_learner
        features, weights = self._inputs(role, rows, with_terms=with_terms), sample.weights[rows]
        clusters = None if self.folds_within_clusters else sample.clusters
        # A row whose dose is a gross outlier would bend both models.
        usable = axis.is_inlier(sample.dose[rows])
        return [
            Task(
                features,
                target,
                rows=np.flatnonzero((folds[rows] != fold) & usable),
                weights=weights,
                clusters=None if clusters is None else clusters[rows],
                key=(seed, role, repeat, fold),
                n_dose_features=0 if role == Purpose.DOSE else axis.n_features,
                n_terms=with_terms * len(self.terms(role)),
            )
            for fold in range(int(folds.max()) + 1)
        ]

    def user_scale(self, role: Purpose, extra_names: tuple[str, ...] = ()) -> UserScale:
        """`extra_names` are of standardised columns that follow the covariates."""
        sample, axis = self.sample, self.axis
        names = [column.name for column in sample.columns] + list(extra_names)
        centre = np.append(self.scaling.centre, np.zeros(len(extra_names)))
        scale = np.append(self.scaling.scale, np.ones(len(extra_names)))
        if role == Purpose.OUTCOME:
            return UserScale(
                "outcome_learner",
                sample.outcome,
                self.outcome_centre,
                self.outcome_scale,
                [int(axis.bend is not None), *range(axis.n_features, axis.n_features + len(names))],
                [sample.labels.dose, *names],
                np.append(axis.centre, centre),
                np.append(axis.spread, scale),
            )
        target, origin, unit = sample.dose, axis.centre, axis.spread
        if axis.bend is not None:
            # Shifted above 0, for regressors that need a positive target.
            origin, unit = 1 - float(axis.transformed(axis.limits[0])), 1.0
            target = axis.transformed(sample.dose) + origin
        columns = list(range(len(names)))
        return UserScale("dose_learner", target, origin, unit, columns, names, centre, scale)


def scale_sample(
    sample: Sample, *, may_bend: bool, may_take_logs: bool, grid: TimeGrid | None = None
) -> ScaledSample:
    axis, scaling = choose_axis(sample, may_bend=may_bend), choose_scaling(sample.design_matrix)
    centre, scale = float(sample.outcome.mean()), float(sample.outcome.std())
    if grid is not None:
        values = [0, 1] if sample.labels.event else [*grid.times, sample.outcome.max()]
        family = Family((np.array(values) - centre) / scale, has_density=False)
    elif sample.absorbed:
        family = absorbed_family(
            (sample.outcome - centre) / scale,
            sample,
            lambda: np.hstack([axis.features(sample.dose), scaling(sample.design_matrix)]),
        )
    else:
        family = outcome_family(
            (sample.outcome - centre) / scale,
            lambda x: np.hstack([axis.features(sample.dose[x]), scaling(sample.design_matrix[x])]),
        )
    if not may_take_logs:
        family = replace(family, log_origin=None)
    within = bool(sample.absorbed and sample.n_clusters) or has_cluster_effects(sample)
    return ScaledSample(
        sample, axis, scaling, centre, scale, family, axis.family(), within, Basis(), grid
    )
