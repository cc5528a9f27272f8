"""The network learners: tasks become networks, and trained weights become models."""

import platform
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharpbounds.errors import InputError
from sharpbounds.nuisance.learners.hyperparameters import Hyperparameters
from sharpbounds.nuisance.learners.network_model import NetworkModel
from sharpbounds.nuisance.learners.network_setup import Layers, Network, TrainingSet, start_network
from sharpbounds.nuisance.learners.task import Model, Task

# Of networks, and of their inputs together. A larger batch only falls out of the cache.
_LEAST_IN_BATCH, _MOST_IN_BATCH, _MOST_INPUTS = 20, 160, 2000
_LEAST_SHARED = 600  # inputs together; with fewer, sharing saves less than a large batch does
_MOST_SHARED_ROWS = 50_000  # siblings hold a copy of their rows


@dataclass(frozen=True)
class NetworkLearner:
    configs: tuple[Hyperparameters, ...]  # one for all folds, or one per fold after tuning

    def fit(self, tasks: Sequence[Task], device: str | None) -> list[Model]:
        slots = max(config.components for config in self.configs)
        ensembles = []
        for task in tasks:
            config = self.configs[task.key[-1] % len(self.configs)].sized(len(task.weights))
            training_set = TrainingSet(task, config)
            ensembles.append(
                [start_network(training_set, config, m, slots=slots) for m in range(config.members)]
            )
        trained = train_by_shape([each for ensemble in ensembles for each in ensemble], device)
        return [pool(ensemble, trained) for ensemble in ensembles]


def has_torch_build() -> bool:
    """As the marker in pyproject.toml has it."""
    return (sys.platform, platform.machine()) not in (("darwin", "x86_64"), ("win32", "ARM64"))


def _wide_siblings(networks: Sequence[Network]) -> list[list[Network]]:
    """Those that go on from one network, each with other columns hidden, where that is costly."""
    found: dict[tuple[int, int], list[Network]] = defaultdict(list)
    for each in networks:
        task = each.training_set.task
        if (
            task.start is not None
            and task.hidden is not None
            and len(task.rows) <= _MOST_SHARED_ROWS
        ):
            found[id(task.start), each.member].append(each)
    return [x for x in found.values() if len(x) * x[0].training_set.task.n_inputs >= _LEAST_SHARED]


def train_by_shape(networks: Sequence[Network], device: str | None) -> dict[Network, Layers]:
    try:
        from sharpbounds.nuisance.learners.batched import train
    except ModuleNotFoundError as error:
        if not has_torch_build():
            raise InputError(
                "The network learners need torch, which has no build for Intel Macs or for Windows "
                'on ARM. Set both `outcome_learner` and `dose_learner` to "linear", "forest" or '
                '"boosting". Fits made elsewhere open and answer here, except for benchmarks.'
            ) from None
        raise InputError(
            f"The network learners need torch, which can't be imported ({error}). Install it, or "
            'set both `outcome_learner` and `dose_learner` to "linear".'
        ) from None
    trained: dict[Network, Layers] = {}
    for batch in _wide_siblings(networks) if device in (None, "cpu") else ():
        trained.update(zip(batch, train(batch, device, are_siblings=True), strict=True))
    shapes: dict[tuple[int, ...], list[Network]] = defaultdict(list)
    for each in networks:
        if each not in trained:
            shapes[each.config.widths].append(each)
    for alike in shapes.values():
        n_inputs = alike[0].training_set.task.n_inputs + 1
        size = int(np.clip(_MOST_INPUTS // n_inputs, _LEAST_IN_BATCH, _MOST_IN_BATCH))
        for start in range(0, len(alike), size):
            batch = alike[start : start + size]
            trained.update(zip(batch, train(batch, device), strict=True))
    return trained


def pool(ensemble: Sequence[Network], trained: dict[Network, Layers]) -> NetworkModel:
    layers = tuple(
        (np.stack([weight for weight, _ in layer]), np.stack([bias for _, bias in layer]))
        for layer in zip(*(trained[each] for each in ensemble), strict=True)
    )
    training_set = ensemble[0].training_set
    return NetworkModel(
        training_set.baseline, layers, ensemble[0].config.leak, training_set.task.target.narrowest
    )
