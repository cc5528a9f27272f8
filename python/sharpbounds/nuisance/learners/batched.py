"""Train many networks of one shape as a single batched model. The only user of torch.

At this size a step costs about the same for one network as for ten. So the parameters of M networks
are the rows of one tensor, and each step serves them all. Signals are (M, units, rows).

The gradient and AdamW are written out, and tests hold them to torch's own. With autograd, a step
took 1.6 times as long at 2,000 rows and 1.15 times at 20,000. On a machine with a GPU, autograd
also refuses to run in a forked process. torch's optimisers take 0.7 s to load.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from sharpbounds.errors import InputError
from sharpbounds.nuisance.learners.network_model import SCALE_SHIFT
from sharpbounds.nuisance.learners.network_setup import Layers, Network
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.work import one_blas_thread, stop_if_cancelled

_MOMENTUM, _SQUARE_MOMENTUM, _EPSILON = 0.9, 0.999, 1e-8  # torch's defaults for AdamW
_IMPOSSIBLE = -1e30  # a log-likelihood
_ROWS_AT_ONCE = 5120  # of each network, which are gathered for several steps together
_LEAST_GAIN = 1.0  # in the log-likelihood of all the validation rows, to count as progress

_apple_gpu = threading.Lock()  # torch's backend for it must not be used by two threads at once
_thread_setting = threading.Lock()
_training: list[int] = []  # for each thread that is training, torch's threads before any was


@dataclass
class _Progress:
    """One network's early stopping."""

    best: Layers
    lowest_loss: float = np.inf
    loss_to_beat: float = np.inf
    checks_without_gain: int = 0


def train(
    networks: Sequence[Network], device: str | None = None, *, are_siblings: bool = False
) -> list[Layers]:
    """Each network's averaged weights at its best check. Recipes may differ only in `rate`."""
    config = networks[0].config
    progress = {network: _Progress(network.layers) for network in networks}
    in_turn = _apple_gpu if str(device).startswith("mps") else nullcontext()
    with in_turn, _one_thread(), torch.inference_mode():
        batch = (_Siblings if are_siblings else _Batch)(networks, _checked_device(device))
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


@contextmanager
def _one_thread() -> Iterator[None]:
    """On a busy machine, more threads make models this small many times slower."""
    # Where torch shares numpy's BLAS, restoring its threads would also lift the limit on those.
    with one_blas_thread():
        with _thread_setting:
            found = torch.get_num_threads()  # a thread's first use of torch resets its number
            _training.append(_training[0] if _training else found)
            torch.set_num_threads(1)
        try:
            yield
        finally:
            with _thread_setting:
                torch.set_num_threads(_training.pop())


def _checked_device(device: str | None) -> torch.device:
    try:
        return torch.zeros(1, device=device or "cpu").device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(
            f'torch can\'t use the device {device!r}: {str(error).splitlines()[0]}. Use "cpu", '
            "or install a build of torch for that device."
        ) from None


class _Head(NamedTuple):
    """The networks' outputs, read as distributions of A point masses and K Gaussians."""

    logits: Tensor  # (M, A + K, rows)
    joint: Tensor  # those plus each part's log-likelihood, less a constant
    z: Tensor  # (M, K, rows), the target's z-score in each Gaussian
    scales: Tensor
    raw_scales: Tensor  # before the softplus


class _Batch:
    """The networks that are still learning. Inputs and extras are those of `Rows`, stacked."""

    def __init__(self, networks: Sequence[Network], device: torch.device) -> None:
        self.networks = list(networks)
        self.n_steps = 0
        self._device = device
        self._config = networks[0].config
        self._target = networks[0].training_set.task.target
        self._shapes = [array.shape for layer in networks[0].layers for array in layer]
        self._one = torch.ones((), dtype=torch.float32, device=device)
        flat = [[array.ravel() for layer in each.layers for array in layer] for each in networks]
        self._parameters = self._stacked([np.concatenate(arrays) for arrays in flat])
        self._average = self._parameters.clone()
        self._mean_gradient = torch.zeros_like(self._parameters)
        self._mean_square = torch.zeros_like(self._parameters)
        self._rates = self._stacked([np.array([each.config.rate], np.float32) for each in networks])
        self._set_up()

    def keep(self, positions: list[int]) -> None:
        """Go on with only some of the networks."""
        self.networks = [self.networks[position] for position in positions]
        for name in ("_parameters", "_average", "_mean_gradient", "_mean_square", "_rates"):
            setattr(self, name, getattr(self, name)[positions])
        self._set_up()

    def _set_up(self) -> None:
        self._layers = self._as_layers(self._parameters)
        self._average_layers = self._as_layers(self._average)
        # Unequal validation sets are padded with rows of weight 0.
        size = max(len(network.check) for network in self.networks)
        self._check = self._rows([np.resize(network.check, size) for network in self.networks])
        for extras, network in zip(self._check[1], self.networks, strict=True):
            extras[1, len(network.check) :] = 0

    def _as_layers(self, parameters: Tensor) -> list[tuple[Tensor, Tensor]]:
        """Views of each layer's weights and biases."""
        pieces = parameters.split([n_out * n_in for n_out, n_in in self._shapes], dim=1)
        views = [each.unflatten(1, shape) for each, shape in zip(pieces, self._shapes, strict=True)]
        return list(zip(views[::2], views[1::2], strict=True))

    def averaged_layers(self, position: int) -> Layers:
        return [
            (weight[position].cpu().numpy().copy(), bias[position].cpu().numpy().copy())
            for weight, bias in self._average_layers
        ]

    def _stacked(self, arrays: Sequence[Floats]) -> Tensor:
        return torch.from_numpy(np.stack(arrays)).to(self._device)

    def _drawers(self) -> list[Network]:
        """The networks whose random streams give the rows and the dropout."""
        return self.networks

    def _rows(self, positions: Sequence[Ints]) -> tuple[Tensor, Tensor]:
        pairs = zip(self.networks, positions, strict=True)
        inputs, extras = zip(*(each.training_set.take(own) for each, own in pairs), strict=True)
        return self._stacked(inputs).mT, self._stacked(extras)

    def _first_layer(self, weights: Tensor, inputs: Tensor) -> Tensor:
        return torch.bmm(weights, inputs)

    def _first_gradient(self, on_signal: Tensor, inputs: Tensor) -> Tensor:
        return torch.bmm(on_signal, inputs.mT)

    def train_until_check(self) -> None:
        config = self._config
        masks = dropout = None
        if config.dropout:
            masks = self._stacked([network.next_dropout() for network in self._drawers()])
        for step, (inputs, extras) in enumerate(self._batches()):
            if masks is not None:
                dropout = masks[:, :, step : step + config.batch].split(list(config.widths), dim=1)
            self._adamw(self._gradient(inputs, extras, dropout))

    def _batches(self) -> Iterator[tuple[Tensor, Tensor]]:
        """Those up to the next check."""
        size, count = self._config.batch, self._config.steps_per_check
        at_once = max(_ROWS_AT_ONCE // size, 1)
        for start in range(0, count, at_once):
            steps = min(at_once, count - start)
            inputs, extras = self._rows([each.next_positions(steps) for each in self._drawers()])
            yield from zip(inputs.split(size, dim=2), extras.split(size, dim=2), strict=True)

    def validation_losses(self) -> list[float]:
        """Each network's mean negative log-likelihood on its validation rows, less a constant."""
        inputs, extras = self._check
        output, _ = self._forward(self._average_layers, inputs, dropout=None)
        head = self._head(output, extras)
        losses = head.logits.logsumexp(1) - head.joint.logsumexp(1)
        weights = extras[:, 1]
        return ((losses * weights).sum(1) / weights.sum(1)).tolist()

    def _forward(
        self, layers: list[tuple[Tensor, Tensor]], inputs: Tensor, dropout: Sequence[Tensor] | None
    ) -> tuple[Tensor, list[tuple[Tensor, Tensor]]]:
        """The output, and each hidden layer's activations and their derivatives."""
        (weights, biases), *later = layers
        signal = self._first_layer(weights, inputs).add_(biases)
        hidden = []
        for depth, (weights, biases) in enumerate(later):
            if self._config.leak is None:
                # SiLU is x·s with s = sigmoid(x), and its derivative is SiLU + s·(1 − SiLU).
                gate = signal.sigmoid()
                signal *= gate
                derivative = torch.lerp(signal, self._one, gate, out=gate)
            else:
                derivative = signal.sign().clamp_(min=self._config.leak)
                signal *= derivative
            if dropout is not None:
                signal *= dropout[depth]
                derivative *= dropout[depth]
            hidden.append((signal, derivative))
            signal = torch.bmm(weights, signal).add_(biases)
        return signal, hidden

    def _head(self, output: Tensor, extras: Tensor) -> _Head:
        n_atoms = self._target.n_atoms
        n_gaussians = (output.shape[1] - n_atoms) // 3
        logits, means, raw_scales = output.split([n_atoms + n_gaussians, *[n_gaussians] * 2], dim=1)
        raw_scales = raw_scales + SCALE_SHIFT
        scales = functional.softplus(raw_scales) + self._target.narrowest
        z = (extras[:, :1] - means) / scales
        likelihoods = -0.5 * z * z - scales.log()
        if n_atoms:
            # A row on a point mass can come from no other part, and no other row from that one.
            logits[:, :n_atoms] += extras[:, 3:]
            atom = extras[:, 2:3]
            is_own = atom == torch.arange(n_atoms, device=self._device)[:, None]
            of_gaussians = likelihoods.masked_fill_(atom >= 0, _IMPOSSIBLE)
            of_atoms = torch.where(is_own, 0.0, _IMPOSSIBLE).float()
            likelihoods = torch.cat([of_atoms, of_gaussians], dim=1)
        return _Head(logits, logits + likelihoods, z, scales, raw_scales)

    def _gradient(self, inputs: Tensor, extras: Tensor, dropout: Sequence[Tensor] | None) -> Tensor:
        """Of each network's weighted mean negative log-likelihood, by backpropagation.

        With r a part's chance given the row's target, a row's derivative is the part's weight less
        r in its logit, −r·z/scale in its mean, and r·(1 − z²)/scale in its scale.
        """
        output, hidden = self._forward(self._layers, inputs, dropout)
        head = self._head(output, extras)
        responsibilities = head.joint.softmax(1)
        per_scale = responsibilities[:, self._target.n_atoms :] / head.scales
        on_logits = head.logits.softmax(1) - responsibilities
        on_means = -per_scale * head.z
        on_scales = (per_scale + on_means * head.z) * head.raw_scales.sigmoid()
        on_signal = torch.cat([on_logits, on_means, on_scales], dim=1)
        on_signal *= extras[:, 1:2] / self._config.batch

        backwards = []
        for (weights, _), (signal, derivative) in zip(
            reversed(self._layers), reversed(hidden), strict=False
        ):
            backwards += [on_signal.sum(2), torch.bmm(on_signal, signal.mT).flatten(1)]
            on_signal = torch.bmm(weights.mT, on_signal).mul_(derivative)
        backwards += [on_signal.sum(2), self._first_gradient(on_signal, inputs).flatten(1)]
        return torch.cat(backwards[::-1], dim=1)

    def _adamw(self, gradient: Tensor) -> None:
        """One step, and then the running average of the parameters."""
        self.n_steps += 1
        self._mean_gradient.lerp_(gradient, 1 - _MOMENTUM)
        self._mean_square.lerp_(gradient.square_(), 1 - _SQUARE_MOMENTUM)
        # Both means start from 0, and these factors correct for that.
        mean_factor = 1 - _MOMENTUM**self.n_steps
        root_factor = (1 - _SQUARE_MOMENTUM**self.n_steps) ** 0.5
        direction = self._mean_gradient / self._mean_square.sqrt().add_(_EPSILON * root_factor)
        self._parameters.addcmul_(self._parameters, self._rates, value=-self._config.decay)
        self._parameters.addcmul_(direction, self._rates, value=-root_factor / mean_factor)
        self._average.lerp_(self._parameters, self._config.averaging)


class _Siblings(_Batch):
    """Networks that draw the same rows, and differ only in the columns that they hide. CPU only.

    One product then serves all their first layers, which takes 30% off a benchmark of 100
    covariates. Inputs are (1, p + M, rows): the p columns, and then each network's location.
    """

    def __init__(self, networks: Sequence[Network], device: torch.device) -> None:
        self._drawer = networks[0]
        first = networks[0].training_set
        self._p = first.task.n_inputs
        features = replace(first.task, hidden=None).features_of(first.rows)
        self._columns = features[:, : self._p].astype(np.float32)
        super().__init__(networks, device)

    def _set_up(self) -> None:
        sets = [network.training_set for network in self.networks]
        self._locations = np.array([each.location for each in sets])
        self._extras = np.array([each.extras for each in sets])
        is_hidden = np.array([each.task.hidden for each in sets])[:, None, : self._p]
        self._is_seen = torch.from_numpy(np.where(is_hidden, np.float32(0), np.float32(1)))
        super()._set_up()

    def _drawers(self) -> list[Network]:
        return [self._drawer]

    def _rows(self, positions: Sequence[Ints]) -> tuple[Tensor, Tensor]:
        rows = positions[0]
        inputs = np.vstack([self._columns.take(rows, axis=0).T, self._locations.take(rows, axis=1)])
        return self._stacked([inputs]), torch.from_numpy(self._extras.take(rows, axis=2))

    def _first_layer(self, weights: Tensor, inputs: Tensor) -> Tensor:
        columns, locations = inputs[0, : self._p], inputs[0, self._p :, None]
        shared = (weights[..., :-1].flatten(0, 1) @ columns).unflatten(0, weights.shape[:2])
        return shared.addcmul_(weights[..., -1:], locations)

    def _first_gradient(self, on_signal: Tensor, inputs: Tensor) -> Tensor:
        columns, locations = inputs[0, : self._p], inputs[0, self._p :, :, None]
        on_columns = (on_signal @ columns.T).mul_(self._is_seen)
        return torch.cat([on_columns, torch.bmm(on_signal, locations)], dim=2)
