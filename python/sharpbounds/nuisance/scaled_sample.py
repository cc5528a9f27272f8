"""A sample as the learners see it: standardised, with the form of each distribution chosen."""

from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.data.fixed_effects import Absorber
from sharpbounds.data.sample import MatrixColumn, Sample
from sharpbounds.nuisance.dose_axis import DoseAxis, choose_axis
from sharpbounds.nuisance.family import Encoded, Family
from sharpbounds.nuisance.feature_regression import FeatureRegression
from sharpbounds.nuisance.folds import has_cluster_effects
from sharpbounds.nuisance.learners.external import UserScale
from sharpbounds.nuisance.learners.task import Task
from sharpbounds.nuisance.observation.censored import Censored, TimeGrid
from sharpbounds.nuisance.observation.interface import Observation
from sharpbounds.nuisance.observation.missing import Missing
from sharpbounds.nuisance.observation.plain import Plain
from sharpbounds.nuisance.offsets import linear_offsets, told_from_effects
from sharpbounds.nuisance.scaling import Scaling, choose_scaling
from sharpbounds.nuisance.terms.basis import Basis, Term
from sharpbounds.nuisance.terms.search import find_terms, rows_to_search
from sharpbounds.numerics.arrays import ALL, Bools, Floats, Ints, Rows, blocks
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.least_squares import least_squares, whitening
from sharpbounds.numerics.streams import Purpose, lasting_stream, stream
from sharpbounds.numerics.work import threads_for

_MOST_HELD_ROWS = 100_000  # with more, features are made as they are needed, to save memory
# More rows would hardly change a model, and the estimates correct its errors with every row.
MOST_TRAINING_ROWS = 400_000


def _observation_of(sample: Sample, grid: TimeGrid | None, n_cells: int | None) -> Observation:
    if grid is not None:
        return Censored(sample, grid, n_cells)
    return Plain(sample) if sample.lacks_outcome is None else Missing(sample)


@dataclass(frozen=True, eq=False)
class ScaledSample:
    """*Covariates* are the standardised columns. *Features* are `Scaling.split`, then terms."""

    sample: Sample
    axis: DoseAxis
    scaling: Scaling
    outcome_centre: float
    outcome_scale: float
    outcome_family: Family
    dose_family: Family
    folds_within_clusters: bool
    basis: Basis
    grid: TimeGrid | None = None  # if hazards are learned
    n_cells: int | None = None  # of the grid, that end by the horizon, if that is not the last

    def __getstate__(self) -> dict[str, object]:
        # Workers can rebuild the cached arrays, which are as large as the table.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def observation(self) -> Observation:
        return _observation_of(self.sample, self.grid, self.n_cells)

    @cached_property
    def outcome(self) -> Floats:
        return (self.observation.outcome - self.outcome_centre) / self.outcome_scale

    @cached_property
    def absorber(self) -> Absorber | None:
        sample = self.sample
        return Absorber(sample.absorbed, sample.weights) if sample.absorbed else None

    @property
    def n_features(self) -> int:
        return self._n_split + len(self.basis.covariate_terms)

    @property
    def _n_split(self) -> int:
        return len(self.sample.columns) + len(self.scaling.remainders)

    @property
    def n_parameters(self) -> int:
        """Of a linear model in all that is adjusted for."""
        return self.n_features + sum(each.n_effects for each in self.sample.absorbed)

    # Features

    def covariates(self, rows: Rows) -> Floats:
        return self.scaling(self.sample.design_matrix[rows])

    def regressors(self, rows: Rows) -> Floats:
        """Uncorrelated columns that span the covariates and no more, for a user's regression."""
        mean, axes = self._whitening
        return (self.covariates(rows) - mean) @ axes

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats]:
        n = self.sample.n
        mean = np.sum([self.covariates(rows).sum(axis=0) for rows in blocks(n)], axis=0) / n
        return mean, whitening(lambda rows: self.covariates(rows) - mean, n)[1]

    def features(self, rows: Rows) -> Floats:
        if self.sample.n <= _MOST_HELD_ROWS:
            return self._features[rows]
        return self.with_terms(self.covariates(rows))

    @cached_property
    def _features(self) -> Floats:
        return self.with_terms(self.covariates(ALL))

    @property
    def _precision(self) -> type:
        """Of the terms. Single halves their memory, and its cosines are ten times as fast."""
        is_large = self.sample.n > _MOST_HELD_ROWS and not self.sample.absorbed
        return np.float32 if is_large and self.basis.covariate_terms else float

    def with_terms(self, covariates: Floats) -> Floats:
        terms = self.basis.covariate_terms
        split = self.scaling.split(covariates)
        if not terms:
            return np.ascontiguousarray(split)
        return np.hstack([split, self.basis.values(terms, split, dtype=self._precision)])

    def outcome_features(
        self, dose: Floats | float, features: Floats, dtype: type = float
    ) -> Floats:
        """The dose's own features, then the given ones that it uses, then the terms in the dose."""
        of_dose = self.axis.features(np.atleast_1d(dose))
        dose_terms = self.basis.dose_terms
        n_used = features.shape[1] - sum(not term.in_outcome for term in self.basis.covariate_terms)
        start = of_dose.shape[1]
        end = start + n_used
        joined: Floats = np.empty((len(features), end + len(dose_terms)), dtype)
        joined[:, :start] = of_dose
        joined[:, start:end] = features[:, :n_used]
        if dose_terms:
            joined[:, end:] = self.basis.values(dose_terms, features, of_dose[:, 0])
        return joined

    def terms(self, role: Purpose) -> tuple[Term, ...]:
        """Those that a role's model gets, in the order of its features."""
        if role == Purpose.DOSE:
            return self.basis.covariate_terms
        shared = tuple(term for term in self.basis.covariate_terms if term.in_outcome)
        return shared + self.basis.dose_terms

    # What the learners are given

    @cached_property
    def training_rows(self) -> Rows:
        """Those that the built-in learners see. Absorbed effects need them all."""
        if self.sample.n <= MOST_TRAINING_ROWS or self.sample.absorbed:
            return ALL
        random = lasting_stream(0, Purpose.TRAINING)
        return np.sort(random.permutation(self.sample.n)[:MOST_TRAINING_ROWS])

    def target(self, role: Purpose, seed: int) -> Encoded:
        jitter = stream(seed, Purpose.JITTER)
        if role != Purpose.DOSE:
            return self.observation.target(role, self.outcome, self.outcome_family, jitter)
        target = self.dose_family.encode(self.axis.transformed(self.sample.dose), jitter)
        return target._replace(atom=self.axis.atom_of(self.sample.dose))

    def _inputs(self, role: Purpose, rows: Rows, n_terms: int, dtype: type = float) -> Floats:
        """A role's features in some rows, as far as the first `n_terms` terms."""
        rows = np.arange(self.sample.n)[rows]
        width = self._n_split + n_terms
        if role != Purpose.DOSE:
            width += self.axis.n_features
        inputs: Floats = np.empty((len(rows), width), dtype)
        for block in blocks(len(rows)):
            features = self.features(rows[block])
            if role != Purpose.DOSE:
                features = self.outcome_features(self.sample.dose[rows[block]], features)
            inputs[block] = features[:, :width]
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
        """For each fold, the task of learning a role from the other folds."""
        sample = self.sample
        rows = ALL if every_row else self.training_rows
        n_terms = len(self.terms(role)) if with_terms or self.basis.serves_every_learner else 0
        target = self.target(role, seed).of(rows)
        # Single precision halves the work on terms. But a user's learner may compare a column with
        # a value such as 1, and absorbed effects are to be those of least squares.
        is_single = n_terms and not every_row and not sample.absorbed
        features = self._inputs(role, rows, n_terms, np.float32 if is_single else float)
        weights = sample.weights[rows]
        clusters = None
        if sample.clusters is not None and not self.folds_within_clusters:
            clusters = sample.clusters[rows]
        # A row whose dose is a gross outlier would bend both models.
        is_usable = self.axis.is_inlier(sample.dose[rows])
        tasks = [
            Task(
                features,
                target,
                rows=np.flatnonzero((folds[rows] != fold) & is_usable),
                weights=weights,
                clusters=clusters,
                key=(seed, role, repeat, fold),
                n_dose_features=0 if role == Purpose.DOSE else self.axis.n_features,
                n_remainders=len(self.scaling.remainders),
                n_terms=n_terms,
            )
            for fold in range(int(folds.max()) + 1)
        ]
        if role == Purpose.DOSE:
            return tasks
        return [self.observation.task(role, task) for task in tasks]

    def user_scale(self, role: Purpose, extra_names: tuple[str, ...] = ()) -> UserScale:
        """`extra_names` are of standardised columns that follow the covariates."""
        sample, axis = self.sample, self.axis
        names = [column.name for column in sample.columns] + list(extra_names)
        scaling = self.scaling.extended(len(extra_names))
        if role == Purpose.OUTCOME:
            unbent_dose = 0 if axis.bend is None else 1
            return UserScale(
                "outcome_learner",
                sample.outcome,
                self.outcome_centre,
                self.outcome_scale,
                columns=[unbent_dose, *range(axis.n_features, axis.n_features + len(names))],
                names=[sample.labels.dose, *names],
                centre=np.append(axis.centre, scaling.centre),
                scale=np.append(axis.spread, scaling.scale),
                tails=tuple((axis.n_features + tail.column, tail.size) for tail in scaling.tails),
            )
        target, origin, unit = sample.dose, axis.centre, axis.spread
        if axis.bend is not None:
            # Shifted above 0, for regressors that need a positive target.
            origin = 1 - float(axis.transformed(axis.limits[0]))
            unit = 1.0
            target = axis.transformed(sample.dose) + origin
        return UserScale(
            "dose_learner",
            target,
            origin,
            unit,
            columns=list(range(len(names))),
            names=names,
            centre=scaling.centre,
            scale=scaling.scale,
            tails=tuple((tail.column, tail.size) for tail in scaling.tails),
        )

    # The search for terms

    @cached_property
    def searched_rows(self) -> Ints:
        usable = np.flatnonzero(self.axis.is_inlier(self.sample.dose))
        return rows_to_search(usable, len(self.sample.columns))

    def with_bends(self, features: Floats) -> Floats:
        """The outcome's features and waves in the dose, less any bends that mimic the effects."""
        assert self.absorber is not None
        n_shared = sum(term.in_outcome for term in self.basis.covariate_terms)
        plain, dose_terms = np.hsplit(features, [self.axis.n_features + self._n_split + n_shared])
        bends = told_from_effects(self.absorber, features[:, 0], self.covariates(ALL), dose_terms)
        return np.hstack([plain, bends])

    def _searched_target(self, role: Purpose) -> Encoded:
        """The role's target, less any absorbed effects."""
        target = self.target(role, seed=0)
        if self.absorber is None:
            return target
        features = self._inputs(role, ALL, n_terms=0)
        if role == Purpose.OUTCOME:
            features = self.with_bends(features)
        offsets = linear_offsets(self.absorber, target.value, features)
        return target._replace(value=target.value - offsets)

    def _without_tails(self, role: Purpose, rows: Ints) -> Encoded:
        """The search sees only inputs, and would take the tails' linear part for a vast noise."""
        target = self._searched_target(role).of(rows)
        if not self.scaling.tails or not target.has_density:
            return target
        features = self._inputs(role, rows, n_terms=0)
        first = features.shape[1] - len(self.scaling.remainders)
        tails = slice(first, first + len(self.scaling.tails))
        weights = np.where(target.atom < 0, self.sample.weights[rows], 0)
        fit = least_squares(np.column_stack([features, np.ones(len(rows))]), target.value, weights)
        return target._replace(value=target.value - features[:, tails] @ fit.coefficients[tails])

    def with_found_terms(self, *, in_dose: bool = True) -> "ScaledSample":
        """Search for terms, and keep those that involve the dose only if `in_dose`."""
        rows = self.searched_rows
        dose = self._without_tails(Purpose.DOSE, rows)
        outcome = self._without_tails(Purpose.OUTCOME, rows)
        with threads_for(len(rows)):
            basis = find_terms(
                self.scaling.inputs(self.covariates(rows)),
                self.axis.features(self.sample.dose[rows]),
                (dose, outcome),
                self.sample.sampling.subset(rows),
                [column.sources for column in self.sample.columns],
                self.sample.n,
            )
        return replace(self, basis=basis if in_dose else replace(basis, dose_terms=()))

    def as_searched(self, values: Floats) -> Floats:
        """In the rows that were searched, and less any absorbed effects."""
        if self.absorber is not None:
            values = self.absorber.within(values)
        return values[self.searched_rows]

    @cached_property
    def regression(self) -> FeatureRegression:
        """Of values `as_searched`."""
        rows = self.searched_rows
        if self.absorber is None:
            features = self.features(rows)
        else:
            features = self.as_searched(self.features(ALL))
        n_terms = len(self.basis.covariate_terms)
        return FeatureRegression(features, self.sample.seen_weights[rows], n_terms)

    @cached_property
    def term_slopes(self) -> Floats:
        """The terms' coefficients in regressions of the dose and of the outcome; (terms, 2)."""
        both = np.column_stack([self.axis.standardised(self.sample.dose), self.outcome])
        return self.regression.slopes(self.as_searched(both))[len(self.sample.columns) :]

    def missed_by_terms(self, dose: Floats) -> float:
        """Times Σ l·(T − its mean)/√Σ l², it is an estimate's likely bias in standard errors."""
        if not self.basis.covariate_terms:
            return 0.0
        both = self.as_searched(np.column_stack([dose, self.outcome]))
        return self.regression.leftover_confounding(both) * self.basis.n_fitted

    def at_horizon(self, sample: Sample, horizon: float) -> "ScaledSample":
        """For another of the grid's horizons. `sample` holds the outcome by then."""
        assert self.grid is not None
        centre = float(sample.outcome.mean())
        scale = float(sample.outcome.std())
        n_cells = self.grid.cells_by(horizon)
        observation = Censored(sample, self.grid, n_cells)
        return replace(
            self,
            sample=sample,
            outcome_centre=centre,
            outcome_scale=scale,
            outcome_family=observation.family(lambda y: (y - centre) / scale, self.features),
            n_cells=n_cells,
        )

    # Other covariates, for benchmarks

    def features_using(self, hidden: Bools) -> Bools:
        """Which features may be made of these columns. An index has some of every column."""
        in_terms = [x.uses(hidden) or min(x.columns) < 0 for x in self.basis.covariate_terms]
        return np.array([*hidden, *(x.uses(hidden) for x in self.scaling.remainders), *in_terms])

    def hiding(self, hidden: Bools) -> "ScaledSample":
        """With some columns made constant. Networks keep their shapes, and their random draws."""
        matrix = np.where(hidden, self.scaling.centre, self.sample.design_matrix)
        basis = self.basis.hiding(hidden, self.scaling.inputs(self.covariates(self.training_rows)))
        sample = replace(self.sample, design_matrix=matrix)
        return replace(
            self, sample=sample, scaling=self.scaling.hiding(hidden, matrix), basis=basis
        )

    def with_column(self, name: str, standardised: Floats) -> "ScaledSample":
        sample = replace(
            self.sample,
            design_matrix=np.column_stack([self.sample.design_matrix, standardised]),
            columns=(*self.sample.columns, MatrixColumn(name, (name,))),
        )
        return replace(self, sample=sample, scaling=self.scaling.extended(1))


def scale_sample(
    sample: Sample, *, may_bend: bool, may_take_logs: bool, grid: TimeGrid | None = None
) -> ScaledSample:
    """Standardise a sample, and choose the forms of its distributions. It has no terms yet."""
    axis = choose_axis(sample, may_bend=may_bend)
    scaling = choose_scaling(sample.design_matrix)
    centre = float(sample.seen_outcome.mean())
    scale = float(sample.seen_outcome.std())

    def features(rows: Rows) -> Floats:
        split = scaling.split(scaling(sample.design_matrix[rows]))
        return np.hstack([axis.features(sample.dose[rows]), split])

    family = _observation_of(sample, grid, None).family(lambda y: (y - centre) / scale, features)
    if not may_take_logs:
        family = replace(family, log_origin=None)
    within_clusters = bool(sample.absorbed and sample.n_clusters) or has_cluster_effects(sample)
    return ScaledSample(
        sample, axis, scaling, centre, scale, family, axis.family(), within_clusters, Basis(), grid
    )
