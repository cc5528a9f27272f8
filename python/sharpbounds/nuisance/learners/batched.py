"""Train many networks of one shape as a single batched model.

At this size a step costs about the same for one network as for ten. So the parameters of M networks
are the rows of one array, and each step serves them all. Signals are (M, units, rows).

The gradient and AdamW are written out, and tests hold them to torch's own. They use only what numpy
and torch both have, so the CPU needs no torch, which takes longer to import than a fit does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from sharpbounds.nuisance.learners.device import Array, Device, on_device
from sharpbounds.nuisance.learners.network_model import SCALE_SHIFT
from sharpbounds.nuisance.learners.network_setup import Layers, Network
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.work import stop_if_cancelled

_SQUARE_MOMENTUM, _EPSILON = 0.999, 1e-8  # torch's defaults for AdamW
_IMPOSSIBLE = -1e30  # a log-likelihood
_LARGEST_EXPONENT = 80.0  # that single precision can hold
_ROWS_AT_ONCE = 1024  # of each network, which are gathered together; more fall out of the cache
_LEAST_GAIN = 1.0  # in the log-likelihood of all the validation rows, to count as progress


@dataclass
class _Progress:
    """One network's early stopping."""

    best: Layers
    lowest_loss: float = np.inf
    loss_to_beat: float = np.inf
    checks_without_gain: int = 0


def train(networks: Sequence[Network], device: str | None = None) -> list[Layers]:
    """Each network's averaged weights at its best check. Recipes may differ only in `rate`."""
    config = networks[0].config
    progress = {network: _Progress(network.layers) for network in networks}
    with on_device(device) as arrays:
        batch = _Batch(networks, arrays)
        while batch.n_steps < config.most_steps:
            stop_if_cancelled()
            batch.train_until_check()
            learning = []
            for position, loss in enumerate(batch.validation_losses()):
                network = batch.networks[position]
                own = progress[network]
                own.checks_without_gain += 1
                if loss < own.lowest_loss:
                    own.lowest_loss = loss
                    own.best = batch.averaged_layers(position)
                if loss < own.loss_to_beat:
                    own.loss_to_beat = loss - _LEAST_GAIN / len(network.check)
                    own.checks_without_gain = 0
                if own.checks_without_gain < config.patience:
                    learning.append(position)
            if not learning:
                break
            if len(learning) < len(batch.networks):
                batch.keep(learning)
    return [progress[network].best for network in networks]


class _Head(NamedTuple):
    """The networks' outputs, read as distributions of A point masses and K Gaussians."""

    logits: Array  # (M, A + K, rows)
    joint: Array  # those plus each part's log-likelihood, less a constant
    z: Array  # (M, K, rows), the target's z-score in each Gaussian
    scales: Array
    scale_slopes: Array  # their derivatives in the networks' outputs


class _Batch:
    """The networks that are still learning. Inputs and extras are those of `Rows`, stacked."""

    def __init__(self, networks: Sequence[Network], device: Device) -> None:
        self.networks = list(networks)
        self.n_steps = 0
        self._device = device
        self._xp = device.library
        self._config = networks[0].config
        self._target = networks[0].training_set.task.target
        self._shapes = [array.shape for layer in networks[0].layers for array in layer]
        n_gaussians = (self._shapes[-1][0] - self._target.n_atoms) // 3
        atoms = [*range(self._target.n_atoms), *[-1] * n_gaussians]
        self._atoms = device.put(np.array(atoms, np.float32)[:, None])  # of each part's rows
        flat = [[array.ravel() for layer in each.layers for array in layer] for each in networks]
        starts = [np.concatenate(arrays) for arrays in flat]
        self._parameters = self._stacked(starts)
        self._average = self._stacked(starts)
        self._mean_gradient = self._xp.zeros_like(self._parameters)
        self._mean_square = self._xp.zeros_like(self._parameters)
        self._rates = self._stacked([np.array([each.config.rate], np.float32) for each in networks])
        self._ones = device.put(np.ones((self._config.batch, 1), np.float32))  # faster than a sum
        self._layers = self._as_layers(self._parameters)
        self._average_layers = self._as_layers(self._average)
        # Unequal validation sets are padded with rows of weight 0.
        size = max(len(network.check) for network in networks)
        self._check = self._rows([np.resize(network.check, size) for network in networks])
        for extras, network in zip(self._check[1], networks, strict=True):
            extras[1, len(network.check) :] = 0

    def keep(self, positions: list[int]) -> None:
        """Go on with only some of the networks."""
        self.networks = [self.networks[position] for position in positions]
        for name in ("_parameters", "_average", "_mean_gradient", "_mean_square", "_rates"):
            setattr(self, name, getattr(self, name)[positions])
        self._layers = self._as_layers(self._parameters)
        self._average_layers = self._as_layers(self._average)
        self._check = self._check[0][positions], self._check[1][positions]

    def _as_layers(self, parameters: Array) -> list[tuple[Array, Array]]:
        """Views of each layer's weights and biases."""
        views = []
        start = 0
        for n_out, n_in in self._shapes:
            views.append(parameters[:, start : start + n_out * n_in].reshape(-1, n_out, n_in))
            start += n_out * n_in
        return list(zip(views[::2], views[1::2], strict=True))

    def averaged_layers(self, position: int) -> Layers:
        fetch = self._device.fetch
        return [(fetch(w[position]), fetch(b[position])) for w, b in self._average_layers]

    def _stacked(self, arrays: Sequence[Floats]) -> Array:
        return self._device.put(np.array(arrays))

    def _rows(self, positions: Sequence[Ints]) -> tuple[Array, Array]:
        pairs = zip(self.networks, positions, strict=True)
        inputs, extras = zip(*(each.training_set.take(own) for each, own in pairs), strict=True)
        return _transposed(self._stacked(inputs)), self._stacked(extras)

    def train_until_check(self) -> None:
        config = self._config
        masks = dropout = None
        if config.dropout:
            masks = self._stacked([network.next_dropout() for network in self.networks])
        layer_ends = list(pairwise(accumulate(config.widths, initial=0)))
        for step, (inputs, extras) in enumerate(self._batches()):
            if masks is not None:
                dropout = [masks[:, a:b, step : step + config.batch] for a, b in layer_ends]
            self._adamw(self._gradient(inputs, extras, dropout))

    def _batches(self) -> Iterator[tuple[Array, Array]]:
        """Those up to the next check."""
        size, count = self._config.batch, self._config.steps_per_check
        at_once = max(_ROWS_AT_ONCE // size, 1)
        for first in range(0, count, at_once):
            steps = min(at_once, count - first)
            inputs, extras = self._rows([each.next_positions(steps) for each in self.networks])
            for start in range(0, steps * size, size):
                yield inputs[:, :, start : start + size], extras[:, :, start : start + size]

    def validation_losses(self) -> list[float]:
        """Each network's mean negative log-likelihood on its validation rows, less a constant."""
        inputs, extras = self._check
        output, _ = self._forward(self._average_layers, inputs, dropout=None, is_training=False)
        head = self._head(output, extras)
        losses = self._log_sum_exp(head.logits) - self._log_sum_exp(head.joint)
        weights = extras[:, 1]
        return ((losses * weights).sum(1) / weights.sum(1)).tolist()

    def _log_sum_exp(self, logits: Array) -> Array:
        largest = self._xp.amax(logits, axis=1)
        return largest + self._xp.log(self._xp.exp(logits - largest[:, None]).sum(1))

    def _softmax(self, logits: Array) -> Array:
        odds = self._xp.exp(logits - self._xp.amax(logits, axis=1, keepdims=True))
        return odds / odds.sum(1)[:, None]

    def _forward(
        self,
        layers: list[tuple[Array, Array]],
        inputs: Array,
        dropout: Sequence[Array] | None,
        *,
        is_training: bool = True,
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        """The output and, in training, each hidden layer's activations and their derivatives."""
        (weights, biases), *later = layers
        signal = weights @ inputs
        signal += biases
        hidden = []
        for depth, (weights, biases) in enumerate(later):
            gate = self._gate(signal)
            signal *= gate
            if is_training:
                derivative = gate
                if self._config.leak is None:  # SiLU's is gate + SiLU·(1 − gate)
                    derivative = 1 - gate
                    derivative *= signal
                    derivative += gate
                if dropout is not None:
                    signal *= dropout[depth]
                    derivative *= dropout[depth]
                hidden.append((signal, derivative))
            signal = weights @ signal
            signal += biases
        return signal, hidden

    def _gate(self, signal: Array) -> Array:
        """The activation is the signal times this: its sigmoid for SiLU, or else 1 or the leak."""
        if self._config.leak is not None:
            return self._xp.sign(signal).clip(min=self._config.leak)
        chances = signal * 0.5  # for (1 + tanh(x/2))/2, which can't overflow
        self._xp.tanh(chances, out=chances)
        chances *= 0.5
        chances += 0.5
        return chances

    def _head(self, output: Array, extras: Array) -> _Head:
        xp = self._xp
        n_atoms = self._target.n_atoms
        n_parts = len(self._atoms)
        n_gaussians = n_parts - n_atoms
        logits = output[:, :n_parts]
        means = output[:, n_parts : n_parts + n_gaussians]
        raw_scales = output[:, n_parts + n_gaussians :] + SCALE_SHIFT
        exp_softplus = 1 + xp.exp(raw_scales.clip(max=_LARGEST_EXPONENT))
        scales = xp.log(exp_softplus) + self._target.narrowest
        z = (extras[:, :1] - means) / scales
        logits[:, :n_atoms] += extras[:, 3:]
        # A row on a point mass can come from no other part, and no other row from that one.
        joint = logits + _IMPOSSIBLE * abs(extras[:, 2:3] - self._atoms)
        joint[:, n_atoms:] -= 0.5 * z * z + xp.log(scales)
        return _Head(logits, joint, z, scales, 1 - 1 / exp_softplus)

    def _gradient(self, inputs: Array, extras: Array, dropout: Sequence[Array] | None) -> Array:
        """Of each network's weighted mean negative log-likelihood, by backpropagation.

        With r a part's chance given the row's target, a row's derivative is the part's weight less
        r in its logit, −r·z/scale in its mean, and r·(1 − z²)/scale in its scale.
        """
        output, hidden = self._forward(self._layers, inputs, dropout)
        head = self._head(output, extras)
        responsibilities = self._softmax(head.joint)
        per_scale = responsibilities[:, self._target.n_atoms :] / head.scales
        on_logits = self._softmax(head.logits) - responsibilities
        on_means = -per_scale * head.z
        on_scales = (per_scale + on_means * head.z) * head.scale_slopes
        on_signal = self._xp.concatenate([on_logits, on_means, on_scales], axis=1)
        on_signal *= extras[:, 1:2] / self._config.batch

        backwards = []
        for (weights, _), (signal, derivative) in zip(
            reversed(self._layers), reversed(hidden), strict=False
        ):
            backwards += [on_signal @ self._ones, on_signal @ _transposed(signal)]
            on_signal = _transposed(weights) @ on_signal
            on_signal *= derivative
        backwards += [on_signal @ self._ones, on_signal @ _transposed(inputs)]
        flat = [each.reshape(len(each), -1) for each in reversed(backwards)]
        return self._xp.concatenate(flat, axis=1)

    def _adamw(self, gradient: Array) -> None:
        """One step, and then the running average of the parameters."""
        self.n_steps += 1
        momentum = self._config.momentum
        self._mean_gradient += (1 - momentum) * (gradient - self._mean_gradient)
        self._mean_square += (1 - _SQUARE_MOMENTUM) * (gradient * gradient - self._mean_square)
        # Both means start from 0, and these factors correct for that.
        mean_factor = 1 - momentum**self.n_steps
        root_factor = (1 - _SQUARE_MOMENTUM**self.n_steps) ** 0.5
        root = self._xp.sqrt(self._mean_square) + _EPSILON * root_factor
        self._parameters *= 1 - self._config.decay * self._rates
        self._parameters -= (root_factor / mean_factor * self._rates) * self._mean_gradient / root
        self._average += self._config.averaging * (self._parameters - self._average)


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)
