"""The networks in ordinary torch, one at a time: the tests' reference and speed's baseline."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sharpbounds.nuisance.learners.network_setup import Layers, Network, Rows


def plain_loss(
    parameters: list[Tensor], rows: Rows, network: Network, masks: Sequence[Tensor] | None = None
) -> Tensor:
    """Each row's negative log-likelihood, from torch's own distributions."""
    config, target = network.config, network.training_set.task.target
    signal, extras = torch.tensor(rows.inputs), torch.tensor(rows.extras)
    for depth, (weight, bias) in enumerate(zip(parameters[::2], parameters[1::2], strict=True)):
        signal = signal @ weight.T + bias.T
        if depth < len(config.widths):
            activation = torch.nn.SiLU() if config.leak is None else torch.nn.LeakyReLU(config.leak)
            signal = activation(signal) * (1 if masks is None else masks[depth].T)
    a, k = target.n_atoms, config.components * target.has_density
    logits = torch.cat([signal[:, :a] + extras[3:].T, signal[:, a : a + k]], 1).log_softmax(1)
    atom = extras[2].long()
    likelihood = logits.gather(1, atom.clamp(min=0)[:, None])[:, 0]
    if k:
        scales = torch.nn.functional.softplus(signal[:, a + 2 * k :] + 0.4) + target.narrowest
        parts = torch.distributions.Normal(
            signal[:, a + k : a + 2 * k], scales, validate_args=False
        )
        body = (logits[:, a:] + parts.log_prob(extras[0][:, None])).logsumexp(1)
        likelihood = torch.where(atom < 0, body, likelihood)
    return -likelihood


def train_plainly(network: Network) -> Layers:
    """One network, with autograd and torch's AdamW."""
    config = network.config
    parameters = [torch.tensor(x, requires_grad=True) for layer in network.layers for x in layer]
    average = [x.detach().clone() for x in parameters]
    optimiser = torch.optim.AdamW(
        parameters, lr=config.rate, betas=(config.momentum, 0.999), weight_decay=config.decay
    )
    best, lowest, to_beat, stale = average, np.inf, np.inf, 0
    for _ in range(config.most_steps // config.steps_per_check):
        dropout = torch.tensor(network.next_dropout()) if config.dropout else None
        rows = network.training_set.take(network.next_positions(config.steps_per_check))
        for step in range(config.steps_per_check):
            part = slice(step * config.batch, (step + 1) * config.batch)
            batch = rows._replace(inputs=rows.inputs[part], extras=rows.extras[:, part])
            masks = None
            if dropout is not None:
                masks = dropout[:, step : step + config.batch].split(list(config.widths))
            optimiser.zero_grad()
            loss = plain_loss(parameters, batch, network, masks)
            (loss * torch.tensor(batch.extras[1])).mean().backward()
            optimiser.step()
            average = [
                a + config.averaging * (p.detach() - a)
                for a, p in zip(average, parameters, strict=True)
            ]
        check = network.training_set.take(network.check)
        losses = plain_loss(average, check, network).numpy()
        loss, stale = np.average(losses, weights=check.extras[1]), stale + 1
        if loss < lowest:
            best, lowest = average, loss
        if loss < to_beat:
            to_beat, stale = loss - 1 / len(losses), 0
        if stale == config.patience:
            break
    arrays = [x.numpy() for x in best]
    return list(zip(arrays[::2], arrays[1::2], strict=True))
