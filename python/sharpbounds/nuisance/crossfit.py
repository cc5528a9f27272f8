"""Train every model that a fit needs, for each split and each bootstrap draw."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharpbounds.config.settings import Settings
from sharpbounds.data.sample import Sample
from sharpbounds.errors import InputError
from sharpbounds.nuisance.family import Family, Parts
from sharpbounds.nuisance.folds import assign_folds, check_folds
from sharpbounds.nuisance.learners.choice import external_learner, is_built_in
from sharpbounds.nuisance.learners.external import ExternalModel, LawLearnerModel, fit_external
from sharpbounds.nuisance.learners.hazards import HazardLearner
from sharpbounds.nuisance.learners.hyperparameters import NETWORKS, Hyperparameters, default_for
from sharpbounds.nuisance.learners.linear import LinearLearner
from sharpbounds.nuisance.learners.network import NetworkLearner
from sharpbounds.nuisance.learners.task import Learner, Task
from sharpbounds.nuisance.learners.tuning import tune
from sharpbounds.nuisance.offsets import Offsets, less_offsets, linear_offsets, shifted, with_bends
from sharpbounds.nuisance.regression import FoldModels, Regression, Tabulated, dose_grid, tabulate
from sharpbounds.nuisance.scaled_sample import MOST_TRAINING_ROWS, ScaledSample, scale_sample
from sharpbounds.nuisance.time_grid import time_grid
from sharpbounds.numerics.arrays import ALL, Floats, Ints
from sharpbounds.numerics.streams import Purpose, lasting_stream, stream
from sharpbounds.numerics.work import release_memory, run_all

ROLES = (Purpose.OUTCOME, Purpose.DOSE, Purpose.CENSORING)
_ROWS_PER_CHUNK = 200_000  # draws × rows held at once; fixed, so chunks don't depend on n_jobs
_MOST_DRAWS_PER_CHUNK = 10
_LEAST_THREADED_ROWS = 5000
_MOST_THREADED_CELLS = 2e7  # each thread holds its model's features


@dataclass(frozen=True, eq=False)
class Trained:
    regression: Regression
    configs: tuple[Hyperparameters, ...] = ()  # of a network learner
    offsets: Offsets | None = None

    def parts(self, features: Floats, folds: Ints, rows: Ints) -> Parts:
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
    censoring: Trained | None = None

    @property
    def distributions(self) -> dict[Purpose, Trained]:
        pairs = zip(ROLES, (self.outcome, self.dose, self.censoring), strict=True)
        return {role: trained for role, trained in pairs if trained is not None}


@dataclass(frozen=True, eq=False)
class Nuisances:
    scaled: ScaledSample
    repeats: tuple[Crossfit, ...]
    draws: tuple[Crossfit, ...]  # bootstrap draw b, from 1, refits repeat (b − 1) mod repeats


@dataclass(frozen=True)
class Resources:
    n_jobs: int | None = None
    device: str | None = None
    progress: bool | None = None


def gains_from_threads(sample: Sample, learners: tuple[Any, Any]) -> bool:
    """With few rows, steps are so short that threads only wait. A user's learner may be unsafe."""
    return sample.n >= _LEAST_THREADED_ROWS and all(map(is_built_in, learners))


def built_in_learner(configs: tuple[Hyperparameters, ...]) -> Learner:
    return NetworkLearner(configs) if configs else LinearLearner()


def _learner_for(
    scaled: ScaledSample, role: Purpose, configs: tuple[Hyperparameters, ...]
) -> Learner:
    learner = built_in_learner(configs)
    if scaled.grid is None or role == Purpose.DOSE:
        return learner
    by_cell = scaled.sample.labels.event is None
    rows = scaled.training_rows
    grid = replace(scaled.grid, exits=scaled.grid.exits[rows], last=scaled.grid.last[rows])
    return HazardLearner(learner, grid, censoring=role == Purpose.CENSORING, by_cell=by_cell)


def _by_role(scaled: ScaledSample, learners: tuple[Any, Any]) -> dict[Purpose, Any]:
    """Censoring is learned like the outcome."""
    return dict(zip(ROLES, [*learners, *learners[: scaled.grid is not None]], strict=False))


def fit_external_role(
    scaled: ScaledSample,
    role: Purpose,
    learner: Any,
    tasks: list[Task],
    extra: tuple[str, ...] = (),
) -> list[ExternalModel]:
    user_scale = scaled.user_scale(role, extra)
    is_binary = role == Purpose.OUTCOME and not scaled.outcome_family.has_density
    learner = external_learner(user_scale.argument, learner, is_binary=is_binary, n=scaled.sample.n)
    return fit_external(learner, tasks, user_scale)


def _train_role(
    scaled: ScaledSample,
    settings: Settings,
    role: Purpose,
    learner: Any,
    folds: Ints,
    repeat: int,
    device: str | None,
    configs: tuple[Hyperparameters, ...] = (),
) -> Trained:
    """`configs` are those of an earlier fit, so that tuning is not done again."""
    if not is_built_in(learner):
        tasks = scaled.tasks(role, folds, settings.seed, repeat, every_row=True)
        models, covariates = fit_external_role(scaled, role, learner, tasks), scaled.features(ALL)
        if role == Purpose.DOSE:
            return Trained(tabulate(models, covariates, folds))
        grid = dose_grid(scaled.axis, scaled.sample.dose)
        return Trained(tabulate(models, covariates, folds, scaled.axis, grid))
    tasks = scaled.tasks(role, folds, settings.seed, repeat, with_terms=settings.searches(learner))
    if settings.tunes(learner):
        configs = configs or tuple(tune(task, device) for task in tasks)
    elif learner in NETWORKS:
        n = len(tasks[0].weights)
        configs = configs or (default_for(learner, n, is_dose=role == Purpose.DOSE),)
    absorber, first = scaled.absorber, tasks[0]
    if absorber is not None:
        # A linear learner is to match least squares.
        bends = role == Purpose.OUTCOME and bool(configs)
        features = with_bends(first.features) if bends else first.features
        linear = linear_offsets(absorber, first.target.value, features)
        tasks = less_offsets(tasks, linear)
    regression = FoldModels(tuple(_learner_for(scaled, role, configs).fit(tasks, device)))
    if absorber is None:
        return Trained(regression, configs)
    # The effects are of what the whole model leaves, and not just its linear part.
    left = first.target.value - regression.means(first.features, folds)
    return Trained(regression, configs, Offsets(absorber.left_out(left), absorber.effects(left)))


def retrain(
    scaled: ScaledSample,
    settings: Settings,
    originals: tuple[Crossfit, ...],
    learners: tuple[Any, Any],
    device: str | None,
) -> tuple[Crossfit, ...]:
    """The same splits, hyperparameters and random streams, on other covariates."""

    def again(repeat: int, role: Purpose, learner: Any) -> Trained:
        folds, configs = originals[repeat].folds, originals[repeat].distributions[role].configs
        return _train_role(scaled, settings, role, learner, folds, repeat, device, configs)

    return tuple(
        Crossfit(each.folds, *(again(repeat, *pair) for pair in _by_role(scaled, learners).items()))
        for repeat, each in enumerate(originals)
    )


def resample_counts(sample: Sample, seed: int, draw: int) -> Floats:
    return sample.sampling.resample(lasting_stream(seed, Purpose.RESAMPLE, draw))


def _train_draws(
    scaled: ScaledSample,
    seed: int,
    original: Crossfit,
    repeat: int,
    draws: range,
    device: str | None,
) -> list[Crossfit]:
    """Copies of a row become its weight, so they stay in its fold."""
    sample, rows = scaled.sample, scaled.training_rows
    weights = [(sample.weights * resample_counts(sample, seed, draw))[rows] for draw in draws]
    refits = []
    for role, trained in original.distributions.items():
        tasks = scaled.tasks(role, original.folds, seed, repeat, with_terms=trained.has_terms)
        tasks = tasks if trained.offsets is None else less_offsets(tasks, trained.offsets.by_row)
        assert isinstance(trained.regression, FoldModels)
        resampled = [
            replace(task, weights=weight, draw=draw, start=model)
            for draw, weight in zip(draws, weights, strict=True)
            for task, model in zip(tasks, trained.regression.models, strict=True)
        ]
        models = _learner_for(scaled, role, trained.configs).fit(resampled, device)
        starts = range(0, len(models), len(tasks))
        by_draw = (FoldModels(tuple(models[i : i + len(tasks)])) for i in starts)
        refits.append([Trained(each, offsets=trained.offsets) for each in by_draw])
    return [Crossfit(original.folds, *pair) for pair in zip(*refits, strict=True)]


def _bootstrap(
    scaled: ScaledSample, settings: Settings, repeats: list[Crossfit], resources: Resources
) -> tuple[Crossfit, ...]:
    size = int(np.clip(_ROWS_PER_CHUNK // scaled.sample.n, 1, _MOST_DRAWS_PER_CHUNK))
    calls = []
    for repeat, original in enumerate(repeats):
        draws = range(1 + repeat, settings.n_boot + 1, len(repeats))
        calls += [
            (scaled, settings.seed, original, repeat, draws[i : i + size], resources.device)
            for i in range(0, len(draws), size)
        ]
    chunks = run_all(
        _train_draws,
        calls,
        n_jobs=resources.n_jobs,
        progress=resources.progress,
        description="Bootstrap",
        threaded=True,
    )
    by_draw = {
        draw: replace(refit, folds=call[2].folds)
        for call, chunk in zip(calls, chunks, strict=True)
        for draw, refit in zip(call[4], chunk, strict=True)
    }
    return tuple(by_draw[draw] for draw in sorted(by_draw))


def _check_learners(settings: Settings, learners: tuple[Any, Any]) -> None:
    if settings.inference == "bootstrap" and not all(map(is_built_in, learners)):
        raise InputError(
            'The bootstrap refits only the built-in learners: "network", "linear" and '
            '"paper_network". Use one of those, or the method "calibrated" with its analytic '
            "intervals."
        )
    names = (settings.outcome_learner, settings.dose_learner)
    if settings.tune and not any(map(settings.tunes, names)):
        raise InputError("`tune` searches over networks, but neither learner is one. Leave it out.")


def _with_own_distributions(scaled: ScaledSample, crossfit: Crossfit) -> ScaledSample:
    """A user's distribution has its own point masses, which must include any that the dose has."""
    for role, trained in crossfit.distributions.items():
        table = trained.regression
        model = table.models[0] if isinstance(table, Tabulated) and table.models else None
        if not isinstance(model, LawLearnerModel):
            continue
        if role == Purpose.OUTCOME:
            target = Family(model.user_scale.standardised(model.values), model.has_density)
            scaled = replace(scaled, outcome_family=target)
        elif model.has_density != scaled.axis.has_density or not np.array_equal(
            scaled.axis.atom_of(model.values), np.arange(len(scaled.axis.atoms))
        ):
            part = "a" if scaled.axis.has_density else "no"
            raise InputError(
                f"The law from `dose_learner` must have {part} Gaussian part, and the dose's own "
                f"point masses, {scaled.axis.atoms.tolist()}; it has {model.values.tolist()}."
            )
    return scaled


def train(
    sample: Sample, settings: Settings, learners: tuple[Any, Any], resources: Resources
) -> Nuisances:
    """`learners` are the outcome's and the dose's."""
    _check_learners(settings, learners)
    grid = None
    if sample.follow_up is not None and settings.horizon is not None:
        grid = time_grid(sample.follow_up, settings.horizon, settings.cause)
    scaled = scale_sample(
        sample,
        may_bend=not hasattr(learners[1], "predict_law"),
        may_take_logs=is_built_in(learners[0]),
        grid=grid,
    )
    # Two linear learners are asked for to match a regression, and the paper's methods the paper.
    is_linear = settings.outcome_learner == settings.dose_learner == "linear"
    if any(map(settings.searches, learners)) or (
        settings.estimator.is_calibrated and not is_linear
    ):
        scaled = scaled.with_found_terms(in_dose=settings.searches(learners[0]))
    within = scaled.folds_within_clusters
    check_folds(sample, settings.folds, within)
    splits = [
        assign_folds(
            sample.n,
            sample.clusters,
            settings.folds,
            within,
            stream(settings.seed, Purpose.FOLDS, r),
        )
        for r in range(settings.repeats)
    ]
    cells = min(sample.n, MOST_TRAINING_ROWS) * scaled.n_features
    trained = run_all(
        _train_role,
        [
            (scaled, settings, role, learner, folds, repeat, resources.device)
            for repeat, folds in enumerate(splits)
            for role, learner in _by_role(scaled, learners).items()
        ],
        n_jobs=resources.n_jobs,
        progress=resources.progress,
        description="Training",
        threaded=gains_from_threads(sample, learners) and cells <= _MOST_THREADED_CELLS,
    )
    if sample.n > MOST_TRAINING_ROWS:
        release_memory()
    size = len(trained) // len(splits)
    repeats = [Crossfit(x, *trained[size * r : size * (r + 1)]) for r, x in enumerate(splits)]
    scaled = _with_own_distributions(scaled, repeats[0])
    draws: tuple[Crossfit, ...] = ()
    if settings.inference == "bootstrap":
        draws = _bootstrap(scaled, settings, repeats, resources)
    return Nuisances(scaled, tuple(repeats), draws)
