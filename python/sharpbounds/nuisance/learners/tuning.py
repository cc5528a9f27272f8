"""The paper's random search over its network's settings."""

from dataclasses import replace

import numpy as np

from sharpbounds.nuisance.distributions.normal_mixture import normal_density
from sharpbounds.nuisance.learners.hyperparameters import PAPER_NETWORK, Hyperparameters
from sharpbounds.nuisance.learners.network import pool, train_by_shape
from sharpbounds.nuisance.learners.network_setup import TrainingSet, start_network
from sharpbounds.nuisance.learners.task import Model, Task
from sharpbounds.numerics.arrays import Ints
from sharpbounds.numerics.streams import Purpose, stream

N_CANDIDATES, N_SPLITS = 100, 2


def draw_candidates(random: np.random.Generator, count: int) -> list[Hyperparameters]:
    """Triplets of learning rate, components and width; the last two layers are twice as wide."""
    return [
        replace(
            PAPER_NETWORK,
            rate=int(random.integers(1, 11)) / 10_000,
            components=int(random.integers(3, 31)),
            widths=(width := int(random.choice([8, 16, 32, 64])), width, 2 * width, 2 * width),
        )
        for _ in range(count)
    ]


def held_out_loss(model: Model, task: Task, rows: Ints) -> float:
    """The mean negative log-likelihood of the target on some rows."""
    weights, means, scales = model.parts(task.features[rows])
    target = task.target
    density = normal_density((target.value[rows] - means) / scales) / scales
    likelihood = (weights[target.n_atoms :] * density).sum(axis=0)
    atom = target.atom[rows]
    likelihood[atom >= 0] = weights[atom, np.arange(len(rows))][atom >= 0]
    return float(-np.mean(task.weights_of(rows) * np.log(likelihood + 1e-300)))


def tune(task: Task, device: str | None) -> Hyperparameters:
    """The candidate with the least test loss, over random 80/10/10 splits of the task's rows."""
    random = stream(*task.key, Purpose.TUNING, 0, 0)
    candidates = draw_candidates(random, N_CANDIDATES)
    slots = {
        each.widths: max(other.components for other in candidates if other.widths == each.widths)
        for each in candidates
    }
    entries = []
    for split in range(N_SPLITS):
        test, rest = np.split(random.permutation(task.rows), [max(1, len(task.rows) // 10)])
        training_set = TrainingSet(replace(task, rows=rest, key=(*task.key, split)), PAPER_NETWORK)
        for each in candidates:
            config = each.sized(len(task.weights))
            network = start_network(
                training_set, config, 0, slots=slots[each.widths], check_share=1 / 9
            )
            entries.append((network, test))
    trained = train_by_shape([network for network, _ in entries], device)
    losses = [held_out_loss(pool([network], trained), task, test) for network, test in entries]
    return candidates[int(np.argmin(np.reshape(losses, (N_SPLITS, -1)).mean(axis=0)))]
