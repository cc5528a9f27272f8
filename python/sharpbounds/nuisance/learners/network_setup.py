"""One network's data, starting weights and random stream. Nothing here depends on its batch."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sharpbounds.nuisance.learners.linear import fit_shape
from sharpbounds.nuisance.learners.network_model import (
    SCALE_SHIFT,
    Hyperparameters,
    Layer,
    NetworkModel,
)
from sharpbounds.nuisance.learners.task import Task, fit_baseline
from sharpbounds.numerics.arrays import Bools, Floats, Ints
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.streams import stream

Layers = list[Layer]

_MOST_CHECK_ROWS = 4000  # validation rows, which are read at every check
_MOST_HELD_CELLS = 2e6  # with more, inputs are gathered as they are needed, to save memory
_UNUSED_COMPONENT = -1e4  # a logit at which a component has no weight and gets no gradient


class Rows(NamedTuple):
    """Rows as a network sees them, in float32."""

    inputs: Floats  # (m, p + 1): the features but for the terms, then the baseline's location
    extras: Floats  # (3 + A, m): residual, weight, atom, then the baseline's logits


class TrainingSet:
    """What the baseline leaves of a task. A task's networks share it."""

    def __init__(self, task: Task, config: Hyperparameters) -> None:
        fit = fit_baseline(task, constant=not (config.on_ridge or task.n_terms))
        self.task = task
        self.baseline = fit.baseline
        self.rows = fit.rows
        self.location = fit.location.astype(np.float32)
        residual = (task.target.value[fit.rows] - fit.location) / fit.baseline.spread
        residual[~fit.is_continuous] = 0
        weights = task.weights_of(fit.rows)
        self.extras = np.vstack(
            [residual, weights, task.target.atom[fit.rows], fit.logits], dtype=np.float32
        )
        self.shape = None  # of the residuals, from which a fresh network starts
        if config.on_ridge and task.start is None and fit.is_continuous.sum() > 10:
            floor = task.target.narrowest + 0.1
            self.shape = fit_shape(residual[fit.is_continuous], weights[fit.is_continuous], floor)

    @cached_property
    def _inputs(self) -> Floats | None:
        n = len(self.rows)
        return self._gather(np.arange(n)) if n * self.task.n_inputs <= _MOST_HELD_CELLS else None

    def _gather(self, positions: Ints) -> Floats:
        task = self.task
        inputs = np.empty((len(positions), task.n_inputs + 1), dtype=np.float32)
        inputs[:, :-1] = task.features.take(self.rows.take(positions), axis=0)[:, : task.n_inputs]
        inputs[:, -1] = self.location.take(positions)
        return inputs

    def take(self, positions: Ints) -> Rows:
        held = self._inputs
        inputs = self._gather(positions) if held is None else held.take(positions, axis=0)
        return Rows(inputs, self.extras.take(positions, axis=1))


@dataclass(eq=False)
class Network:
    """One member of an ensemble, before it is trained."""

    training_set: TrainingSet
    config: Hyperparameters
    member: int
    layers: Layers
    check: Ints  # the validation rows, as positions among the training set's
    train: Ints  # shuffled
    random: np.random.Generator
    n_drawn: int = 0

    def next_positions(self, steps: int) -> Ints:
        """So many batches. Every epoch has the same order."""
        first = self.n_drawn
        self.n_drawn += self.config.batch * steps
        return self.train[np.arange(first, self.n_drawn) % len(self.train)]

    def next_dropout(self) -> Floats:
        """Multipliers (units, batch + steps) up to the next check; step s starts at column s."""
        config = self.config
        shape = (sum(config.widths), config.batch + config.steps_per_check)
        kept = self.random.random(shape, dtype=np.float32) >= config.dropout
        return kept / np.float32(1 - config.dropout)


def start_network(
    training_set: TrainingSet,
    config: Hyperparameters,
    member: int,
    *,
    slots: int,
    check_share: float = 0.15,
) -> Network:
    """`slots` is the number of components in the layout, of which a network may use fewer."""
    task = training_set.task
    is_check = _held_out(task, member, check_share)[training_set.rows]
    check: Ints = np.flatnonzero(is_check)
    train: Ints = np.flatnonzero(~is_check).astype(np.int32)
    if not len(check) or not len(train):
        check = train = np.arange(len(training_set.rows))
    random = stream(*task.key, member, task.draw)
    if isinstance(task.start, NetworkModel):
        layers = [(weight[member], bias[member]) for weight, bias in task.start.layers]
    else:
        layers = _fresh_layers(training_set, config, slots, random)
    check = check[:: 1 + (len(check) - 1) // _MOST_CHECK_ROWS]
    return Network(training_set, config, member, layers, check, random.permutation(train), random)


def _held_out(task: Task, member: int, share: float) -> Bools:
    """Validation rows. They are the same in every draw, so a warm start never saw them."""
    random = stream(*task.key, member)
    if task.clusters is not None:
        units = np.unique(task.clusters[task.rows])
        if len(units) >= 20:  # enough to spare a few whole
            return np.isin(task.clusters, random.permutation(units)[: round(share * len(units))])
    is_check = np.zeros(len(task.weights), dtype=bool)
    size = min(round(share * len(task.rows)), _MOST_CHECK_ROWS)
    is_check[random.choice(task.rows, size, replace=False)] = True
    return is_check


def _fresh_layers(
    training_set: TrainingSet, config: Hyperparameters, slots: int, random: np.random.Generator
) -> Layers:
    task, target = training_set.task, training_set.task.target
    if not target.has_density:
        slots = 0
    sizes = (task.n_inputs + 1, *config.widths, target.n_atoms + 3 * slots)
    layers = [
        (
            random.uniform(-1, 1, (n_out, n_in)) * np.sqrt(3 / n_in),
            random.uniform(-1, 1, (n_out, 1)) / np.sqrt(n_in),
        )
        for n_in, n_out in pairwise(sizes)
    ]
    weight, bias = layers[-1]  # with small weights, the biases set the first prediction
    weight *= 0.05
    bias[:] = 0
    logits, means, scales = bias[target.n_atoms :, 0].reshape(3, slots)
    if training_set.shape is not None:
        # The network starts as the linear model with the residuals' own shape.
        logits[:] = np.log(training_set.shape[0])
        means[:] = training_set.shape[1]
        width = training_set.shape[2] - target.narrowest
        scales[:] = width + np.log(-np.expm1(-width)) - SCALE_SHIFT  # the inverse of softplus
    elif slots:
        used = config.components
        logits[:used] = -np.log(used)
        logits[used:] = _UNUSED_COMPONENT
        means[:used] = np.linspace(-0.5, 0.5, used)
    return [(weight.astype(np.float32), bias.astype(np.float32)) for weight, bias in layers]
