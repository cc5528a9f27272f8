"""Train many networks of one shape as a single batched model. The only user of torch.

At this size a step costs about the same for one network as for ten, and most of that is
bookkeeping. So the weights are stacked in one flat tensor, and gradients are written by hand.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from operator import methodcaller
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from sharpbounds.errors import InputError
from sharpbounds.nuisance.learners.network_model import SCALE_SHIFT
from sharpbounds.nuisance.learners.network_setup import Layers, Network, Rows
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.work import one_blas_thread, stop_if_cancelled

_MOMENTUM, _SQUARE_MOMENTUM, _EPSILON = 0.9, 0.999, 1e-8
_IMPOSSIBLE = -1e30
_ROWS_AT_ONCE = 5120  # of each network
_LEAST_GAIN = 1.0  # in the log-likelihood of all the validation rows
_thread_setting, _mps = threading.Lock(), threading.Lock()
_training: dict[int, int] = {}  # each thread that is training, and torch's threads before any was


@contextmanager
def _one_thread() -> Iterator[None]:
    """On a busy machine, more threads make models this small many times slower."""
    # Where torch shares numpy's BLAS, restoring its threads would also lift the limit on those.
    with one_blas_thread():
        with _thread_setting:
            before = next(iter(_training.values()), None) or torch.get_num_threads()
            _training[threading.get_ident()] = before
            torch.get_num_threads()  # a thread's first use of torch would undo the next line
            torch.set_num_threads(1)
        try:
            yield
        finally:
            with _thread_setting:
                _training.pop(threading.get_ident(), None)
                torch.set_num_threads(before)


def _in_turn(device: str | None) -> AbstractContextManager[Any]:
    """torch's backend for Apple's GPUs must not be used by two threads at once."""
    return _mps if str(device).startswith("mps") else nullcontext()


def _checked_device(device: str | None) -> torch.device:
    try:
        return torch.zeros(1, device=device or "cpu").device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(
            f'torch can\'t use the device {device!r}: {str(error).splitlines()[0]}. Use "cpu", '
            "or install a build of torch for that device."
        ) from None


def _product(left: Tensor, right: Tensor, out: Tensor | None = None) -> Tensor:
    """On the CPU, numpy's BLAS is up to twice as fast as torch's on matrices this small."""
    if not left.is_cpu:
        return torch.bmm(left, right, out=out)
    into = None if out is None else out.numpy()
    return torch.from_numpy(np.matmul(left.numpy(), right.numpy(), out=into))


class _Stack:
    """The weights of M networks in one flat tensor, with a view per layer."""

    def __init__(self, tensors: list[Tensor]) -> None:
        self.flat = torch.cat([tensor.reshape(-1) for tensor in tensors])
        pieces = self.flat.split([tensor.numel() for tensor in tensors])
        self.views = [piece.view(t.shape) for piece, t in zip(pieces, tensors, strict=True)]
        self.weights, self.biases = self.views[::2], self.views[1::2]

    def only(self, networks: Tensor) -> "_Stack":
        return _Stack([view[networks] for view in self.views])

    def layers(self, network: int) -> Layers:
        arrays = [view[network].cpu().numpy().copy() for view in self.views]
        return list(zip(arrays[::2], arrays[1::2], strict=True))


class _Batch:
    """The networks that are still learning."""

    def __init__(self, networks: Sequence[Network], device: torch.device) -> None:
        self.networks, self.device, self.config = list(networks), device, networks[0].config
        target = networks[0].training_set.task.target
        self.n_atoms, self.narrowest = target.n_atoms, target.narrowest
        arrays = ([array for layer in each.layers for array in layer] for each in networks)
        start = [self._tensor(stacked) for stacked in zip(*arrays, strict=True)]
        self.n_components = (start[-1].shape[1] - self.n_atoms) // 3
        self.current, self.average = _Stack(start), _Stack(start)
        self.gradient, self.first, self.second = (
            _Stack([torch.zeros_like(tensor) for tensor in start]) for _ in range(3)
        )
        rates = self._tensor([np.float32(each.config.rate) for each in networks]).view(-1, 1, 1)
        self.rate = _Stack([rates.expand_as(tensor) for tensor in start])
        # Unequal validation sets are padded with rows of weight 0.
        size = max(len(each.check) for each in networks)
        self.check = self._rows([np.resize(each.check, size) for each in networks])
        for extras, each in zip(self.check[1], networks, strict=True):
            extras[1, len(each.check) :] = 0
        self.atoms, self.steps = torch.arange(self.n_atoms, device=device).view(1, -1, 1), 0

    def _tensor(self, arrays: Sequence[Floats | np.floating]) -> Tensor:
        return torch.from_numpy(np.stack(arrays)).to(self.device)

    def _stacked(self, rows: Sequence[Rows]) -> tuple[Tensor, Tensor]:
        inputs, extras = zip(*rows, strict=True)
        return self._tensor(inputs).mT, self._tensor(extras)

    def _rows(self, positions: Sequence[Ints]) -> tuple[Tensor, Tensor]:
        pairs = zip(self.networks, positions, strict=True)
        return self._stacked([each.training_set.take(own) for each, own in pairs])

    def _draw(self, draw: Callable[[Network], Any]) -> list[Any]:
        return [draw(each) for each in self.networks]

    def _first_layer(self, weights: Tensor, inputs: Tensor) -> Tensor:
        return _product(weights, inputs)

    def _first_gradient(self, gradient: Tensor, inputs: Tensor) -> None:
        _product(gradient, inputs.mT, self.gradient.weights[0])

    def _inputs_of(self, inputs: Tensor, index: Tensor) -> Tensor:
        return inputs[index]

    def keep(self, positions: list[int]) -> None:
        index = torch.tensor(positions, device=self.device)
        self.networks = [self.networks[position] for position in positions]
        for name in ("current", "average", "gradient", "first", "second", "rate"):
            setattr(self, name, getattr(self, name).only(index))
        self.check = (self._inputs_of(self.check[0], index), self.check[1][index])

    def _forward(
        self, stack: _Stack, signal: Tensor, dropout: Sequence[Tensor] | None
    ) -> tuple[Tensor, list[Tensor], list[Tensor]]:
        """The output (M, outputs, rows), each layer's input, and each activation's input."""
        entering, activating, leak = [signal], [], self.config.leak
        for depth in range(len(stack.weights) - 1):
            product = _product if depth else self._first_layer
            signal = product(stack.weights[depth], signal).add_(stack.biases[depth])
            activating.append(signal)
            signal = (
                functional.silu(signal) if leak is None else functional.leaky_relu(signal, leak)
            )
            if dropout is not None:
                signal.mul_(dropout[depth])
            entering.append(signal)
        return _product(stack.weights[-1], signal).add_(stack.biases[-1]), entering, activating

    def _head(self, output: Tensor, extras: Tensor) -> tuple[Tensor, ...]:
        """Logits; those plus each part's log-likelihood; and the terms of their gradient."""
        n_atoms, n_components = self.n_atoms, self.n_components
        logits, means, raw = output.split([n_atoms + n_components, n_components, n_components], 1)
        raw = raw + SCALE_SHIFT
        scales = functional.softplus(raw).add_(self.narrowest)
        z = (extras[:, :1] - means).div_(scales)
        likelihood = scales.log().addcmul_(z, z, value=0.5).neg_()
        if n_atoms:
            logits[:, :n_atoms] += extras[:, 3:]
            atom = extras[:, 2:3]
            elsewhere = atom != self.atoms
            likelihood = torch.cat(
                [
                    elsewhere * _IMPOSSIBLE,
                    likelihood.masked_fill_(atom >= 0, _IMPOSSIBLE),
                ],
                1,
            )
        return logits, likelihood.add_(logits), z, scales, raw

    def _step(self, inputs: Tensor, extras: Tensor, dropout: Sequence[Tensor] | None) -> None:
        config, backward = self.config, torch.ops.aten
        output, entering, activating = self._forward(self.current, inputs, dropout)
        logits, joint, z, scales, raw = self._head(output, extras)
        responsibilities = joint.softmax(1)
        per_scale = responsibilities[:, self.n_atoms :] / scales
        on_means = (per_scale * z).neg_()
        on_scales = per_scale.addcmul_(on_means, z).mul_(raw.sigmoid_())
        gradient = torch.cat([logits.softmax(1).sub_(responsibilities), on_means, on_scales], 1)
        gradient.mul_(extras[:, 1:2] / config.batch)
        for depth in reversed(range(len(entering))):
            torch.sum(gradient, 2, keepdim=True, out=self.gradient.biases[depth])
            if depth == 0:
                self._first_gradient(gradient, inputs)
                break
            _product(gradient, entering[depth].mT, self.gradient.weights[depth])
            gradient = _product(self.current.weights[depth].mT, gradient)
            if dropout is not None:
                gradient.mul_(dropout[depth - 1])
            if config.leak is None:
                gradient = backward.silu_backward(gradient, activating[depth - 1])
            else:
                gradient = backward.leaky_relu_backward(
                    gradient, activating[depth - 1], config.leak, False
                )
        self._adamw()

    def _adamw(self) -> None:
        self.steps += 1
        weights, gradient = self.current.flat, self.gradient.flat
        first = self.first.flat.lerp_(gradient, 1 - _MOMENTUM)
        second = self.second.flat.lerp_(gradient.square_(), 1 - _SQUARE_MOMENTUM)
        root = (1 - _SQUARE_MOMENTUM**self.steps) ** 0.5
        change = torch.sqrt(second, out=gradient).add_(_EPSILON * root)
        change = torch.div(first, change, out=change)
        weights.addcmul_(weights, self.rate.flat, value=-self.config.decay)
        weights.addcmul_(change, self.rate.flat, value=-root / (1 - _MOMENTUM**self.steps))
        self.average.flat.lerp_(weights, self.config.averaging)

    def _batches(self) -> Iterator[tuple[Tensor, Tensor]]:
        """Those up to the next check."""
        size, count = self.config.batch, self.config.steps_per_check
        at_once = max(_ROWS_AT_ONCE // size, 1)
        for start in range(0, count, at_once):
            steps = min(at_once, count - start)
            inputs, extras = self._rows(self._draw(methodcaller("next_positions", steps)))
            yield from zip(inputs.split(size, 2), extras.split(size, 2), strict=True)

    def train_until_check(self) -> None:
        config = self.config
        masks = None
        if config.dropout:
            masks = self._tensor(self._draw(Network.next_dropout))
        for step, batch in enumerate(self._batches()):
            dropout = None
            if masks is not None:
                dropout = masks[:, :, step : step + config.batch].split(list(config.widths), 1)
            self._step(*batch, dropout)

    def losses(self) -> list[float]:
        """Each network's negative log-likelihood on its validation rows, less a constant."""
        inputs, extras = self.check
        logits, joint, *_ = self._head(self._forward(self.average, inputs, None)[0], extras)
        loss, weights = logits.logsumexp(1) - joint.logsumexp(1), extras[:, 1]
        return ((loss * weights).sum(1) / weights.sum(1)).tolist()


class _Siblings(_Batch):
    """Networks that draw the same rows, and differ only in the columns that they hide. CPU only.

    One product then serves all their first layers. Inputs are (1, p + M, rows): the columns, and
    then each network's location.
    """

    def __init__(self, networks: Sequence[Network], device: torch.device) -> None:
        self.drawer, sets = networks[0], [each.training_set for each in networks]
        self.task = replace(sets[0].task, hidden=None)
        self.columns = self.task.features_of(sets[0].rows)[:, : self.task.n_inputs].astype("f")
        self.locations = np.array([each.location for each in sets])
        self.extras = np.array([each.extras for each in sets])
        self.hidden = np.array([each.task.hidden for each in sets])[:, : self.task.n_inputs]
        super().__init__(networks, device)

    def keep(self, positions: list[int]) -> None:
        super().keep(positions)
        self.locations, self.extras = self.locations[positions], self.extras[positions]
        self.hidden = self.hidden[positions]

    def _draw(self, draw: Callable[[Network], Any]) -> list[Any]:
        return [draw(self.drawer)] * len(self.networks)

    def _rows(self, positions: Sequence[Ints]) -> tuple[Tensor, Tensor]:
        rows = positions[0]
        inputs = np.vstack([self.columns.take(rows, 0).T, self.locations.take(rows, 1)])
        extras = torch.from_numpy(self.extras.take(rows, 2))
        return self._tensor([inputs]).contiguous(), extras

    def _first_layer(self, weights: Tensor, inputs: Tensor) -> Tensor:
        p = self.task.n_inputs
        shared = _product(weights[..., :p].flatten(0, 1)[None], inputs[:, :p])
        return shared.view(*weights.shape[:2], -1).addcmul_(weights[..., p:], inputs[0, p:, None])

    def _first_gradient(self, gradient: Tensor, inputs: Tensor) -> None:
        p, out = self.task.n_inputs, self.gradient.weights[0]
        _product(gradient.flatten(0, 1)[None], inputs[:, :p].mT, out.flatten(0, 1)[None, :, :p])
        out[..., p:] = _product(gradient, inputs[0, p:, :, None])
        networks, columns = self.hidden.nonzero()
        out.numpy()[networks, :, columns] = 0

    def _adamw(self) -> None:
        """In one pass over the weights, which one rate for all allows."""
        self.steps += 1
        stacks, config = (self.current, self.gradient, self.first, self.second), self.config
        torch.ops.aten._fused_adamw_(
            *([each.flat] for each in stacks),
            [],
            [torch.tensor(float(self.steps))],
            lr=config.rate,
            beta1=_MOMENTUM,
            beta2=_SQUARE_MOMENTUM,
            weight_decay=config.decay,
            eps=_EPSILON,
            amsgrad=False,
            maximize=False,
        )
        self.average.flat.lerp_(self.current.flat, config.averaging)

    def _inputs_of(self, inputs: Tensor, index: Tensor) -> Tensor:
        p = self.task.n_inputs
        return torch.cat([inputs[:, :p], inputs[:, p + index]], 1)


def train(
    networks: Sequence[Network], device: str | None = None, *, are_siblings: bool = False
) -> list[Layers]:
    """Each network's averaged weights at its best check. Recipes may differ only in `rate`."""
    config = networks[0].config
    best = {each: each.layers for each in networks}
    lowest, stale = dict.fromkeys(networks, np.inf), dict.fromkeys(networks, 0)
    to_beat = dict(lowest)
    with _in_turn(device), _one_thread(), torch.inference_mode(), np.errstate(all="ignore"):
        batch = (_Siblings if are_siblings else _Batch)(networks, _checked_device(device))
        while batch.steps < config.most_steps:
            stop_if_cancelled()
            batch.train_until_check()
            for position, (each, loss) in enumerate(
                zip(batch.networks, batch.losses(), strict=True)
            ):
                stale[each] += 1
                if loss < lowest[each]:
                    best[each], lowest[each] = batch.average.layers(position), loss
                if loss < to_beat[each]:
                    to_beat[each], stale[each] = loss - _LEAST_GAIN / len(each.check), 0
            learning = [i for i, each in enumerate(batch.networks) if stale[each] < config.patience]
            if not learning:
                break
            if len(learning) < len(batch.networks):
                batch.keep(learning)
    return [best[each] for each in networks]
