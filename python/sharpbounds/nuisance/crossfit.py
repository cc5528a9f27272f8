"""Train the distributions of Y given (T, X) and of T given X, so that no row predicts itself.

`train` follows "The two models" in docs/method.md. A model's *role* is what it learns: the outcome,
the dose, or what hides the outcome, such as censoring.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharpbounds.config.settings import Settings
from sharpbounds.data.sample import Sample
from sharpbounds.errors import InputError
from sharpbounds.nuisance.determined_dose import check_dose_still_varies
from sharpbounds.nuisance.family import Family, Parts
from sharpbounds.nuisance.folds import assign_folds, check_folds
from sharpbounds.nuisance.learners.choice import external_learner, is_built_in
from sharpbounds.nuisance.learners.external import ExternalModel, LawLearnerModel, fit_external
from sharpbounds.nuisance.learners.linear import LinearLearner
from sharpbounds.nuisance.learners.network import NetworkLearner, tune
from sharpbounds.nuisance.learners.network_model import NETWORKS, Hyperparameters, default_for
from sharpbounds.nuisance.learners.task import Learner, Task
from sharpbounds.nuisance.observation.censored import time_grid
from sharpbounds.nuisance.offsets import Offsets, less_offsets, linear_offsets, shifted
from sharpbounds.nuisance.regression import FoldModels, Regression, Tabulated, dose_grid, tabulate
from sharpbounds.nuisance.scaled_sample import MOST_TRAINING_ROWS, ScaledSample, scale_sample
from sharpbounds.numerics.arrays import ALL, Floats, Ints
from sharpbounds.numerics.streams import Purpose, lasting_stream, stream
from sharpbounds.numerics.work import LEAST_THREADED_ROWS, Calls, release_memory, run_all

Learners = tuple[Any, Any]  # the outcome's and the dose's, as the user gave them
Configs = tuple[Hyperparameters, ...]  # of networks: one, or one for each fold after tuning

_MOST_THREADED_CELLS = 2e7  # rows × features, of which each thread holds a copy
# Bootstrap draws are trained in chunks. Their size is fixed, so that no number depends on n_jobs.
_MOST_DRAWS_PER_CHUNK = 10
_MOST_ROWS_PER_CHUNK = 200_000  # draws × rows


@dataclass(frozen=True, eq=False)
class Trained:
    """One role's models, on one split of the rows."""

    regression: Regression
    configs: tuple[Hyperparameters, ...] = ()  # of a network learner
    offsets: Offsets | None = None  # if effects are absorbed

    def parts(self, features: Floats, folds: Ints, rows: Ints) -> Parts:
        """Each row's distribution, from the model that never saw its fold."""
        parts = self.regression.parts(features, folds, rows)
        return parts if self.offsets is None else shifted(parts, self.offsets.by_row[rows])

    @property
    def has_terms(self) -> bool:
        return any(config.on_ridge for config in self.configs)


@dataclass(frozen=True, eq=False)
class Crossfit:
    """The distributions on one split of the rows."""

    folds: Ints
    outcome: Trained
    dose: Trained
    hiding: Trained | None = None  # of the outcome

    @classmethod
    def of(cls, folds: Ints, by_role: dict[Purpose, Trained]) -> "Crossfit":
        hiding = by_role.get(Purpose.HIDING)
        return cls(folds, by_role[Purpose.OUTCOME], by_role[Purpose.DOSE], hiding)

    @property
    def distributions(self) -> dict[Purpose, Trained]:
        by_role = {Purpose.OUTCOME: self.outcome, Purpose.DOSE: self.dose}
        if self.hiding is not None:
            by_role[Purpose.HIDING] = self.hiding
        return by_role

    def reading(self, n_cells: int | None) -> "Crossfit":
        """With its hazards read over only the first cells of follow-up."""
        by_role = self.distributions
        for role in by_role.keys() - {Purpose.DOSE}:
            hazards: Any = by_role[role].regression
            models = tuple(replace(model, n_read=n_cells) for model in hazards.models)
            by_role[role] = replace(by_role[role], regression=FoldModels(models))
        return Crossfit.of(self.folds, by_role)


@dataclass(frozen=True, eq=False)
class Nuisances:
    scaled: ScaledSample
    repeats: tuple[Crossfit, ...]
    draws: tuple[Crossfit, ...]  # bootstrap draw b, from 1, refits repeat (b − 1) mod repeats

    def at_horizon(self, sample: Sample, horizon: float) -> "Nuisances":
        """The same models, read at another horizon. `sample` holds the outcome by then."""
        scaled = self.scaled.at_horizon(sample, horizon)
        repeats = tuple(each.reading(scaled.n_cells) for each in self.repeats)
        draws = tuple(each.reading(scaled.n_cells) for each in self.draws)
        return Nuisances(scaled, repeats, draws)


@dataclass(frozen=True)
class Resources:
    n_jobs: int | None = None
    device: str | None = None
    progress: bool | None = None

    def run(self, function: Any, calls: Calls, title: str, *, threaded: bool = False) -> list[Any]:
        n_jobs, progress = self.n_jobs, self.progress
        return run_all(
            function, calls, n_jobs=n_jobs, progress=progress, description=title, threaded=threaded
        )


def train(
    sample: Sample, settings: Settings, learners: Learners, resources: Resources
) -> Nuisances:
    """Every model that a fit needs."""
    _check_learners(settings, learners)
    outcome_learner, dose_learner = learners

    # Standardise the sample, and choose the form of each distribution.
    grid = None
    if sample.follow_up is not None:
        grid = time_grid(sample.follow_up, settings.horizons, settings.cause)
    scaled = scale_sample(
        sample,
        may_bend=not hasattr(dose_learner, "predict_law"),
        may_take_logs=is_built_in(outcome_learner),
        grid=grid,
    )

    # Search once, in every fold, for bends and products that both models might miss.
    if _wants_terms(settings, learners):
        scaled = scaled.with_found_terms(in_dose=settings.searches(outcome_learner))
        check_dose_still_varies(scaled)

    # Split the rows into folds, once for each repeat. Each fold's models learn from the others.
    within_clusters = scaled.folds_within_clusters
    check_folds(sample, settings.folds, within_clusters)
    splits = []
    for repeat in range(settings.repeats):
        random = stream(settings.seed, Purpose.FOLDS, repeat)
        splits.append(
            assign_folds(sample.n, sample.clusters, settings.folds, within_clusters, random)
        )
    repeats = _train_splits(scaled, settings, learners, splits, resources)
    scaled = _with_users_point_masses(scaled, repeats[0])

    if settings.inference == "bootstrap":
        return Nuisances(scaled, repeats, _bootstrap(scaled, settings, repeats, resources))
    return Nuisances(scaled, repeats, draws=())


def _check_learners(settings: Settings, learners: Learners) -> None:
    if settings.inference == "bootstrap" and not all(map(is_built_in, learners)):
        raise InputError(
            'The bootstrap refits only the built-in learners: "network", "linear" and '
            '"paper_network". Use one of those, or the method "calibrated" with its analytic '
            "intervals."
        )
    names = (settings.outcome_learner, settings.dose_learner)
    if settings.tune and not any(map(settings.tunes, names)):
        raise InputError("`tune` searches over networks, but neither learner is one. Leave it out.")


def _wants_terms(settings: Settings, learners: Learners) -> bool:
    if any(map(settings.searches, learners)):
        return True
    # Two linear learners are asked for to match a regression, and the paper's methods the paper.
    return settings.estimator.is_calibrated and not settings.has_linear_learners


def gains_from_threads(sample: Sample, learners: Learners) -> bool:
    """A user's learner may not be safe in threads."""
    return sample.n >= LEAST_THREADED_ROWS and all(map(is_built_in, learners))


def _by_role(scaled: ScaledSample, learners: Learners) -> dict[Purpose, Any]:
    """The learner of each role."""
    outcome_learner, dose_learner = learners
    # A user's learner need not suit a yes or a no. A logistic regression gets the terms instead.
    hiding_learner = outcome_learner if is_built_in(outcome_learner) else "linear"
    # Where one site's follow-up ends early, the hazards of censoring are far from proportional.
    if scaled.grid is not None and hiding_learner == "linear":
        hiding_learner = "network"
    of_outcome = {Purpose.OUTCOME: outcome_learner, Purpose.HIDING: hiding_learner}
    by_role = {role: of_outcome[role] for role in scaled.observation.roles}
    return by_role | {Purpose.DOSE: dose_learner}


def _train_splits(
    scaled: ScaledSample,
    settings: Settings,
    learners: Learners,
    splits: list[Ints],
    resources: Resources,
) -> tuple[Crossfit, ...]:
    """Each role on each split is one piece of parallel work."""
    by_role = _by_role(scaled, learners)
    calls = [
        (scaled, settings, role, learner, folds, repeat, resources.device)
        for repeat, folds in enumerate(splits)
        for role, learner in by_role.items()
    ]
    n_cells = min(scaled.sample.n, MOST_TRAINING_ROWS) * scaled.n_features
    threaded = gains_from_threads(scaled.sample, learners) and n_cells <= _MOST_THREADED_CELLS
    trained = resources.run(_train_role, calls, "Training", threaded=threaded)
    if scaled.sample.n > MOST_TRAINING_ROWS:
        release_memory()
    in_order = iter(trained)
    return tuple(Crossfit.of(folds, {role: next(in_order) for role in by_role}) for folds in splits)


def _train_role(
    scaled: ScaledSample,
    settings: Settings,
    role: Purpose,
    learner: Any,
    folds: Ints,
    repeat: int,
    device: str | None,
    configs: Configs = (),
) -> Trained:
    """A model for each fold. `configs` are an earlier fit's, so that tuning is not done again."""
    if not is_built_in(learner):
        tasks = scaled.tasks(role, folds, settings.seed, repeat, every_row=True)
        models = fit_external_role(scaled, role, learner, tasks)
        if role == Purpose.DOSE:
            return Trained(tabulate(models, scaled.features(ALL), folds))
        grid = dose_grid(scaled.axis, scaled.sample.dose)
        return Trained(tabulate(models, scaled.features(ALL), folds, scaled.axis, grid))

    tasks = scaled.tasks(role, folds, settings.seed, repeat, with_terms=settings.searches(learner))
    features, target = tasks[0].features, tasks[0].target.value
    if not configs and settings.tunes(learner):
        configs = tuple(tune(task, device) for task in tasks)
    elif not configs and learner in NETWORKS:
        configs = (default_for(learner, len(target), is_dose=role == Purpose.DOSE),)
    built_in = _learner_for(scaled, role, configs)
    absorber = scaled.absorber
    if absorber is None:
        return Trained(FoldModels(tuple(built_in.fit(tasks, device))), configs)

    # The models learn the target less the absorbed effects of a least squares fit. That fit has no
    # bends for a linear learner, which is to match least squares.
    regressors = scaled.with_bends(features) if role == Purpose.OUTCOME and configs else features
    tasks = less_offsets(tasks, linear_offsets(absorber, target, regressors))
    regression = FoldModels(tuple(built_in.fit(tasks, device)))
    # The effects that are kept are of what the whole model leaves, and not just its linear part.
    residuals = target - regression.means(features, folds)
    offsets = Offsets(absorber.left_out(residuals), absorber.effects(residuals))
    return Trained(regression, configs, offsets)


def built_in_learner(configs: Configs) -> Learner:
    return NetworkLearner(configs) if configs else LinearLearner()


def _learner_for(scaled: ScaledSample, role: Purpose, configs: Configs) -> Learner:
    learner = built_in_learner(configs)
    if role == Purpose.DOSE:
        return learner
    return scaled.observation.learner(role, learner, scaled.training_rows)


def fit_external_role(
    scaled: ScaledSample,
    role: Purpose,
    learner: Any,
    tasks: list[Task],
    extra: tuple[str, ...] = (),
) -> list[ExternalModel]:
    """Fit a learner that is not built in. `extra` names any columns after the covariates."""
    user_scale = scaled.user_scale(role, extra)
    is_binary = role == Purpose.OUTCOME and not scaled.outcome_family.has_density
    if role == Purpose.DOSE:  # each level of a treatment is learned against the rest
        is_binary = bool(scaled.sample.labels.levels)
    learner = external_learner(user_scale.argument, learner, is_binary=is_binary, n=scaled.sample.n)
    return fit_external(learner, tasks, user_scale)


def _users_model(trained: Trained) -> LawLearnerModel | None:
    """The first fold's, if the learner is a `LawLearner`."""
    table = trained.regression
    model = table.models[0] if isinstance(table, Tabulated) and table.models else None
    return model if isinstance(model, LawLearnerModel) else None


def _with_users_point_masses(scaled: ScaledSample, crossfit: Crossfit) -> ScaledSample:
    """A user's distribution has its own point masses. The dose's must be those that it has."""
    axis = scaled.axis
    if dose_model := _users_model(crossfit.dose):
        same_atoms = np.array_equal(axis.atom_of(dose_model.values), np.arange(len(axis.atoms)))
        if dose_model.has_density != axis.has_density or not same_atoms:
            part = "a" if axis.has_density else "no"
            raise InputError(
                f"The law from `dose_learner` must have {part} Gaussian part, and the dose's own "
                f"point masses, {axis.atoms.tolist()}; it has {dose_model.values.tolist()}."
            )
    if model := _users_model(crossfit.outcome):
        family = Family(model.user_scale.standardised(model.values), model.has_density)
        return replace(scaled, outcome_family=family)
    return scaled


def retrain(
    scaled: ScaledSample,
    settings: Settings,
    originals: tuple[Crossfit, ...],
    learners: Learners,
    device: str | None,
) -> tuple[Crossfit, ...]:
    """The same splits, hyperparameters and random streams, on other covariates."""
    repeats = []
    for repeat, original in enumerate(originals):
        folds = original.folds
        by_role = {}
        for role, learner in _by_role(scaled, learners).items():
            configs = original.distributions[role].configs
            if role == Purpose.HIDING and not configs:  # a refit keeps the kind of model it had
                learner = "linear"
            by_role[role] = _train_role(
                scaled, settings, role, learner, folds, repeat, device, configs
            )
        repeats.append(Crossfit.of(folds, by_role))
    return tuple(repeats)


def resample_counts(sample: Sample, seed: int, draw: int) -> Floats:
    """How often each row is in a bootstrap draw."""
    return sample.sampling.resample(lasting_stream(seed, Purpose.RESAMPLE, draw))


def _bootstrap(
    scaled: ScaledSample, settings: Settings, repeats: tuple[Crossfit, ...], resources: Resources
) -> tuple[Crossfit, ...]:
    """The models of each draw. The draws take turns among the splits."""
    size = int(np.clip(_MOST_ROWS_PER_CHUNK // scaled.sample.n, 1, _MOST_DRAWS_PER_CHUNK))
    calls = []
    for repeat, original in enumerate(repeats):
        draws = range(1 + repeat, settings.n_boot + 1, len(repeats))
        for start in range(0, len(draws), size):
            chunk = draws[start : start + size]
            calls.append((scaled, settings.seed, original, repeat, chunk, resources.device))
    chunks = resources.run(_train_draws, calls, "Bootstrap", threaded=True)
    by_draw = {draw: by_role for chunk in chunks for draw, by_role in chunk.items()}
    return tuple(
        Crossfit.of(repeats[(draw - 1) % len(repeats)].folds, by_draw[draw])
        for draw in sorted(by_draw)
    )


def _train_draws(
    scaled: ScaledSample,
    seed: int,
    original: Crossfit,
    repeat: int,
    draws: range,
    device: str | None,
) -> dict[int, dict[Purpose, Trained]]:
    """Go on from the original models. A row's copies become its weight, so stay in its fold."""
    sample, rows = scaled.sample, scaled.training_rows
    weights = {draw: (sample.weights * resample_counts(sample, seed, draw))[rows] for draw in draws}
    by_draw: dict[int, dict[Purpose, Trained]] = {draw: {} for draw in draws}
    for role, trained in original.distributions.items():
        assert isinstance(trained.regression, FoldModels)
        tasks = scaled.tasks(role, original.folds, seed, repeat, with_terms=trained.has_terms)
        if trained.offsets is not None:
            tasks = less_offsets(tasks, trained.offsets.by_row)
        resampled = [
            replace(task, weights=weights[draw], draw=draw, start=model)
            for draw in draws
            for task, model in zip(tasks, trained.regression.models, strict=True)
        ]
        in_order = iter(_learner_for(scaled, role, trained.configs).fit(resampled, device))
        for draw in draws:
            models = tuple(next(in_order) for _ in tasks)
            by_draw[draw][role] = Trained(FoldModels(models), offsets=trained.offsets)
    return by_draw
