"""Mixture density networks: their settings, and the trained models, which predict in numpy."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.learners.task import Baseline, Task
from sharpbounds.numerics.arrays import Floats

Layer = tuple[Floats, Floats]  # weights (out, in) and biases (out, 1)

_SMALL_ROWS = 5000
_LARGE_ROWS = 50_000
SCALE_SHIFT = 0.4  # softplus(0.4) is near 1, the scale of the standardised residuals
_BLOCK_BYTES = 2048  # of each unit at a time, to stay within the processor's cache


@dataclass(frozen=True)
class Hyperparameters:
    widths: tuple[int, ...] = (32, 32)
    components: int = 3  # Gaussians
    members: int = 1  # networks, whose distributions are averaged
    leak: float | None = None  # the negative slope of a leaky ReLU, or None for SiLU
    dropout: float = 0.0
    on_ridge: bool = True  # whether the network learns what a ridge regression leaves
    rate: float = 0.01  # this and the decay are AdamW's
    decay: float = 0.1
    averaging: float = 0.15  # the step of the running average of the weights
    batch: int = 128
    steps_per_check: int = 10
    patience: int = 4  # checks without gain before a network freezes
    most_steps: int = 3000

    @property
    def momentum(self) -> float:
        """Adam's usual 0.9, or less if that would remember gradients from before the last check."""
        return min(1 - 1 / self.steps_per_check, 0.9)

    def sized(self, task: Task) -> "Hyperparameters":
        """Large tables need a closer fit, since their standard errors are small."""
        n = len(task.weights)
        if n < _SMALL_ROWS:
            return self
        if (task.n_owners or n) < _LARGE_ROWS:
            return replace(self, batch=512)
        return replace(
            self,
            batch=1024,
            steps_per_check=40,
            patience=max(self.patience, 6),
            most_steps=6000,
            decay=self.decay / 10,
            averaging=max(self.averaging / 5, 0.03),
        )


# The default learner's, by the size of the table. More members than these, or wider ones, moved the
# answers on the coverage study's designs less than a change of seed does.
NETWORK = Hyperparameters()
# One network alone is too noisy for a long-tailed outcome, unless the table is large.
_MEDIUM_NETWORK = Hyperparameters(widths=(16, 16), members=2, rate=0.03, patience=3)
# Few rows allow only a rough fit, which a few long steps reach as well as many short ones.
_SMALL_NETWORK = Hyperparameters(
    widths=(12, 12), members=2, rate=0.05, batch=160, steps_per_check=5, patience=2
)
PAPER_NETWORK = Hyperparameters(
    widths=(32, 32, 64, 64),
    components=5,
    leak=0.04,
    dropout=0.04,
    on_ridge=False,
    rate=0.001,
    decay=0.0,
    averaging=1.0,
    patience=5,
)
NETWORKS = ("network", "paper_network")


def default_for(learner: str, n: int, *, is_dose: bool) -> Hyperparameters:
    if learner == "paper_network":
        return PAPER_NETWORK
    if n >= _LARGE_ROWS:
        return NETWORK
    if n >= _SMALL_ROWS:
        return _MEDIUM_NETWORK
    # Noise in the density is noise in the row weights, the main way that the seed moves an answer.
    return replace(_SMALL_NETWORK, members=3) if is_dose else _SMALL_NETWORK


@dataclass(frozen=True, eq=False)
class NetworkModel:
    """Several networks on top of one baseline, pooled into one mixture.

    A network sees the features, less the terms, and the baseline's location. It gives A + K
    logits, then K means and K scales, for what the baseline leaves.
    """

    baseline: Baseline
    layers: tuple[Layer, ...]  # with a first axis for the members
    leak: float | None  # the negative slope of a leaky ReLU, or None for SiLU
    narrowest: float
    scale_shift: float = SCALE_SHIFT

    def parts(self, features: Floats) -> Parts:
        """The networks run in the precision of the features."""
        baseline = self.baseline
        features = baseline.used(features)
        location = baseline.location(features)
        n_inputs = self.layers[0][0].shape[-1] - 1
        inputs = np.hstack([features[:, :n_inputs], location[:, None]], dtype=features.dtype)
        output = self._forward(inputs)

        n_members, n_outputs, n_rows = output.shape
        n_atoms = len(baseline.logits)
        n_components = (n_outputs - n_atoms) // 3
        logits, means, scales = np.split(
            output, [n_atoms + n_components, n_atoms + 2 * n_components], axis=1
        )
        if n_atoms:
            logits[:, :n_atoms] += baseline.atom_logits(features)
        weights = softmax(logits, axis=1) / n_members
        scales = _softplus(scales + self.scale_shift) + self.narrowest
        pooled = (n_members * n_components, n_rows)
        return Parts(
            np.vstack([weights[:, :n_atoms].sum(axis=0), weights[:, n_atoms:].reshape(pooled)]),
            location + baseline.spread * means.reshape(pooled),
            baseline.spread * scales.reshape(pooled),
        )

    def _forward(self, inputs: Floats) -> Floats:
        """(members, outputs, rows), from inputs (rows, p)."""
        *hidden, last = [[array.astype(inputs.dtype) for array in layer] for layer in self.layers]
        output = np.empty((*last[0].shape[:2], len(inputs)), inputs.dtype)
        size = _BLOCK_BYTES // inputs.itemsize
        for start in range(0, len(inputs), size):
            signal = inputs[start : start + size].T
            for weights, biases in hidden:
                signal = weights @ signal
                signal += biases
                self._activate(signal)
            output[:, :, start : start + size] = last[0] @ signal + last[1]
        return output

    def _activate(self, signal: Floats) -> None:
        """In place. SiLU(x) is h + h·tanh(h) with h = x/2, which can't overflow."""
        if self.leak is None:
            signal *= 0.5
            signal += signal * np.tanh(signal)
        else:
            np.maximum(signal, self.leak * signal, out=signal)


def _softplus(values: Floats) -> Floats:
    return np.maximum(values, np.log1p(np.exp(np.minimum(values, 40))))
