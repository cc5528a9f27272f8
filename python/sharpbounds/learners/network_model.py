"""Trained mixture density networks, which predict in numpy."""

from dataclasses import dataclass

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds.learners.family import Parts
from sharpbounds.learners.task import Baseline

SCALE_SHIFT = 0.4  # softplus(0.4) is near 1, the scale of the standardised residuals
_BLOCK = 256  # rows at a time, to stay within the processor's cache


@dataclass(frozen=True, eq=False)
class NetworkModel:
    """Several networks on top of one baseline, pooled into one mixture.

    A network sees the features, less the terms, and the baseline's location. It gives A + K
    logits, then K means and K scales, for what the baseline leaves.
    """

    baseline: Baseline
    layers: tuple[
        tuple[Floats, Floats], ...
    ]  # weights (members, out, in), biases (members, out, 1)
    leak: float | None  # the negative slope of a leaky ReLU, or None for SiLU
    narrowest: float
    scale_shift: float = SCALE_SHIFT

    def parts(self, features: Floats) -> Parts:
        features, n_inputs = self.baseline.own(features), self.layers[0][0].shape[-1] - 1
        location = self.baseline.location(features)
        output = self._forward(np.column_stack([features[:, :n_inputs], location]))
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
        """(members, outputs, rows). Blocks reuse their arrays, since fresh memory is slow."""
        layers = [(weight.astype(float), bias.astype(float)) for weight, bias in self.layers]
        size = min(len(inputs), _BLOCK)
        spaces = [np.empty((2, *bias.shape[:2], size)) for _, bias in layers[:-1]]
        last_weight, last_bias = layers[-1]
        output = np.empty((*last_bias.shape[:2], len(inputs)))
        with np.errstate(over="ignore"):
            for start in range(0, len(inputs), _BLOCK):
                signal = inputs[start : start + _BLOCK].T
                for (weight, bias), space in zip(layers, spaces, strict=False):
                    result, spare = space[..., : signal.shape[-1]]
                    signal = np.matmul(weight, signal, out=result)
                    signal += bias
                    if self.leak is None:
                        np.exp(np.negative(signal, out=spare), out=spare)
                        signal /= np.add(spare, 1, out=spare)
                    else:
                        np.maximum(signal, np.multiply(signal, self.leak, out=spare), out=signal)
                output[:, :, start : start + _BLOCK] = last_weight @ signal
        return output + last_bias
