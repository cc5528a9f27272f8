"""The network learners: tasks become networks, and trained weights become models."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.nuisance.learners import batched
from sharpbounds.nuisance.learners.network_model import PAPER_NETWORK, Hyperparameters, NetworkModel
from sharpbounds.nuisance.learners.network_setup import Layers, Network, TrainingSet, start_network
from sharpbounds.nuisance.learners.task import Model, Task
from sharpbounds.numerics.arrays import Ints
from sharpbounds.numerics.smoothing import normal_density
from sharpbounds.numerics.streams import Purpose, stream

# A batch has this many inputs over all its networks, since a larger one falls out of the cache.
_INPUTS_IN_BATCH = 2000
_LEAST_IN_BATCH, _MOST_IN_BATCH = 20, 160  # networks
_N_CANDIDATES, _N_SPLITS = 100, 2  # of the paper's random search


@dataclass(frozen=True)
class NetworkLearner:
    configs: tuple[Hyperparameters, ...]  # one for all folds, or one per fold after tuning

    def fit(self, tasks: Sequence[Task], device: str | None) -> list[Model]:
        slots = max(config.components for config in self.configs)
        ensembles = []
        for task in tasks:
            config = self.configs[task.fold % len(self.configs)].sized(task)
            training_set = TrainingSet(task, config)
            members = range(config.members)
            ensembles.append([start_network(training_set, config, m, slots=slots) for m in members])
        trained = _train_all([network for ensemble in ensembles for network in ensemble], device)
        return [pool(ensemble, trained) for ensemble in ensembles]


def pool(ensemble: Sequence[Network], trained: dict[Network, Layers]) -> NetworkModel:
    """One model from the trained networks of one task."""
    layers = tuple(
        (np.stack([weight for weight, _ in layer]), np.stack([bias for _, bias in layer]))
        for layer in zip(*(trained[network] for network in ensemble), strict=True)
    )
    training_set = ensemble[0].training_set
    return NetworkModel(
        training_set.baseline, layers, ensemble[0].config.leak, training_set.task.target.narrowest
    )


def _train_all(networks: Sequence[Network], device: str | None) -> dict[Network, Layers]:
    """Train the networks in batches of one shape."""
    trained: dict[Network, Layers] = {}
    by_shape = defaultdict(list)
    for network in networks:
        by_shape[network.config.widths].append(network)
    for alike in by_shape.values():
        n_inputs = alike[0].training_set.task.n_inputs + 1
        size = int(np.clip(_INPUTS_IN_BATCH // n_inputs, _LEAST_IN_BATCH, _MOST_IN_BATCH))
        for start in range(0, len(alike), size):
            batch = alike[start : start + size]
            trained.update(zip(batch, batched.train(batch, device), strict=True))
    return trained


def tune(task: Task, device: str | None) -> Hyperparameters:
    """The paper's random search: the least test loss, over 80/10/10 splits of the task's rows."""
    random = stream(*task.key, Purpose.TUNING, 0, 0)
    candidates = draw_candidates(random, _N_CANDIDATES)
    # Candidates of one width share a batch, so each has room for the most components among them.
    slots: dict[tuple[int, ...], int] = defaultdict(int)
    for candidate in candidates:
        slots[candidate.widths] = max(slots[candidate.widths], candidate.components)
    test_rows = {}
    for split in range(_N_SPLITS):
        test, rest = np.split(random.permutation(task.rows), [max(1, len(task.rows) // 10)])
        training_set = TrainingSet(replace(task, rows=rest, key=(*task.key, split)), PAPER_NETWORK)
        for candidate in candidates:
            config = candidate.sized(task)
            network = start_network(
                training_set, config, 0, slots=slots[candidate.widths], check_share=1 / 9
            )
            test_rows[network] = test
    trained = _train_all(list(test_rows), device)
    losses = [held_out_loss(pool([each], trained), task, test) for each, test in test_rows.items()]
    return candidates[int(np.argmin(np.reshape(losses, (_N_SPLITS, -1)).mean(axis=0)))]


def draw_candidates(random: np.random.Generator, count: int) -> list[Hyperparameters]:
    """Triplets of learning rate, components and width; the last two layers are twice as wide."""
    candidates = []
    for _ in range(count):
        rate = int(random.integers(1, 11)) / 10_000
        components = int(random.integers(3, 31))
        width = int(random.choice([8, 16, 32, 64]))
        widths = (width, width, 2 * width, 2 * width)
        candidates.append(replace(PAPER_NETWORK, rate=rate, components=components, widths=widths))
    return candidates


def held_out_loss(model: Model, task: Task, rows: Ints) -> float:
    """The mean negative log-likelihood of the target on some rows."""
    weights, means, scales = model.parts(task.features[rows])
    target = task.target
    density = normal_density((target.value[rows] - means) / scales) / scales
    likelihood = (weights[target.n_atoms :] * density).sum(axis=0)
    atom = target.atom[rows]
    likelihood[atom >= 0] = weights[atom, np.arange(len(rows))][atom >= 0]
    return float(-np.mean(task.weights_of(rows) * np.log(likelihood + 1e-300)))
