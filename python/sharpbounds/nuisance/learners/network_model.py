"""Mixture density networks: their settings, and the trained models, which predict in numpy."""

from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.learners.task import Baseline
from sharpbounds.numerics.arrays import Floats

Layer = tuple[Floats, Floats]  # weights (out, in) and biases (out, 1)

_SMALL_ROWS = 5000
SCALE_SHIFT = 0.4  # softplus(0.4) is near 1, the scale of the standardised residuals
_BLOCK_BYTES = 2048  # of each unit at a time, to stay within the processor's cache
_SILU_FACTORS = {4: (0.5, 1), 8: (-1, -1)}  # by the bytes in a number


@dataclass(frozen=True)
class Hyperparameters:
    widths: tuple[int, ...] = (32, 32)
    components: int = 3  # Gaussians
    members: int = 3  # networks, whose distributions are averaged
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

    def sized(self, n: int) -> "Hyperparameters":
        """Large tables need a closer fit, since their standard errors are small."""
        if n < _SMALL_ROWS:
            return self
        widths = tuple(max(width, 32) for width in self.widths) if self.on_ridge else self.widths
        if n < 50_000:
            return replace(self, widths=widths, batch=512)
        return replace(
            self,
            widths=widths,
            batch=1024,
            steps_per_check=40,
            patience=max(self.patience, 6),
            most_steps=6000,
            decay=self.decay / 10,
            averaging=max(self.averaging / 5, 0.03),
        )


NETWORK = Hyperparameters()
# Few rows allow only a rough fit, which a few long steps reach as well as many short ones.
SMALL_NETWORK = Hyperparameters(
    widths=(16, 16), rate=0.04, averaging=0.2, batch=160, steps_per_check=5, patience=3
)
PAPER_NETWORK = Hyperparameters(
    widths=(32, 32, 64, 64),
    components=5,
    members=1,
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
    config = SMALL_NETWORK if n < _SMALL_ROWS else NETWORK
    # Noise in the density is noise in the row weights, the main way that the seed moves an answer.
    return replace(config, members=4) if is_dose else config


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
        features, n_inputs = self.baseline.used(features), self.layers[0][0].shape[-1] - 1
        location = self.baseline.location(features)
        inputs = np.empty((len(features), n_inputs + 2), features.dtype)
        inputs[:, :-2], inputs[:, -2], inputs[:, -1] = features[:, :n_inputs], location, 1
        output = self._forward(inputs)
        n_members, n_outputs, _ = output.shape
        n_atoms = len(self.baseline.logits)
        n_components = (n_outputs - n_atoms) // 3
        logits, means, scales = np.split(
            output, [n_atoms + n_components, n_atoms + 2 * n_components], axis=1
        )
        if n_atoms:
            logits[:, :n_atoms] += self.baseline.atom_logits(features)
        weights = np.exp(logits - logits.max(axis=1, keepdims=True))
        weights /= n_members * weights.sum(axis=1, keepdims=True)
        pooled = (n_members * n_components, len(features))
        scales = scales + self.scale_shift
        scales = np.maximum(scales, np.log1p(np.exp(np.minimum(scales, 40)))) + self.narrowest
        return Parts(
            np.vstack([weights[:, :n_atoms].sum(axis=0), weights[:, n_atoms:].reshape(pooled)]),
            location + self.baseline.spread * means.reshape(pooled),
            self.baseline.spread * scales.reshape(pooled),
        )

    def _forward(self, inputs: Floats) -> Floats:
        """(members, outputs, rows), from inputs that end in a 1 for the bias.

        Blocks reuse their arrays, since fresh memory is slow.
        """
        dtype, size = inputs.dtype, _BLOCK_BYTES // inputs.itemsize
        # SiLU(x) is h + h·tanh(h) with h = x/2, or −h/(1 + exp(h)) with h = −x. Each is the faster
        # in one precision, and the weights take in its factors.
        before, after = (1, 1) if self.leak is not None else _SILU_FACTORS[dtype.itemsize]
        *hidden, last = (
            np.concatenate([weight * (after if depth else 1), bias], axis=-1, dtype=dtype)
            for depth, (weight, bias) in enumerate(self.layers)
        )
        hidden = [weight * dtype.type(before) for weight in hidden]
        output = np.empty((*last.shape[:2], len(inputs)), dtype)
        spaces: list[Floats] = []
        with np.errstate(over="ignore"):
            for start in range(0, len(inputs), size):
                signal = inputs[start : start + size].T
                if not spaces or signal.shape[-1] < size:
                    shapes = [(2, len(x), x.shape[1] + 1, signal.shape[-1]) for x in hidden]
                    spaces = [np.zeros(shape, dtype) for shape in shapes]
                for weight, (result, spare) in zip(hidden, spaces, strict=True):
                    np.matmul(weight, signal, out=result[:, :-1])
                    self._activate(result, spare)
                    result[:, -1], signal = 1, result
                output[:, :, start : start + size] = last @ signal
        return output

    def _activate(self, signal: Floats, spare: Floats) -> None:
        if self.leak is not None:
            np.maximum(signal, np.multiply(signal, self.leak, out=spare), out=signal)
        elif signal.itemsize == 4:
            signal += np.multiply(np.tanh(signal, out=spare), signal, out=spare)
        else:
            signal /= np.add(np.exp(signal, out=spare), 1, out=spare)
