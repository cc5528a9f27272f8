"""What trained models would say without some covariates, with no more training.

A hidden column gives way to its *stand-in*: its regression on the features that don't use it. For a
linear model, that is the same as fitting again without the column.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.numerics.arrays import Bools, Floats, Ints, blocks
from sharpbounds.numerics.least_squares import Columns, cross_products

_CUTS = np.array([-3, -1.8, -0.9, 0, 0.9, 1.8, 3])  # in sds, between the bands of rows
_LEAST_CHANCE = 1e-12


def _regression(
    scaled: ScaledSample, inputs: Columns, targets: Columns, leverage: Floats | float = 0.0
) -> Columns:
    """The targets' fitted values in any rows, from the inputs and any absorbed effects.

    Given the effects' `leverage`, each row's come from the other rows, as in the models.
    """
    absorber = scaled.absorber
    rows = scaled.searched_rows if absorber is None else np.arange(scaled.sample.n)
    given, wanted = inputs(rows), targets(rows)
    both = np.hstack([given, wanted])
    weights = scaled.sample.weights[rows] / scaled.sample.weights[rows].mean()
    centre = weights @ both / len(rows)
    centred = both - centre if absorber is None else absorber.within(both)
    moments = cross_products(centred.__getitem__, weights)
    k = given.shape[1]
    # The penalty matters only with about as many inputs as rows, which would fit anything.
    penalty = np.eye(k) * k**2 / len(rows)
    slopes = np.linalg.solve(moments[:k, :k] + penalty, moments[:k, k:])
    if absorber is None:
        intercepts = centre[k:] - centre[:k] @ slopes
        return lambda rows: intercepts + inputs(rows) @ slopes
    left = (centred[:, k:] - centred[:, :k] @ slopes) / np.reshape(1 - leverage, (-1, 1))
    return (wanted - left).__getitem__


class StandIns:
    """`reduced` is the sample with stand-ins for the hidden columns, in its terms too."""

    def __init__(self, scaled: ScaledSample, hidden: Bools) -> None:
        self.reduced = scaled
        self._is_replaced = scaled.features_using(hidden) & hidden.any()
        if not hidden.any():
            return
        sample = scaled.sample
        columns = _regression(
            scaled,
            inputs=lambda rows: scaled.features(rows)[:, ~self._is_replaced],
            targets=lambda rows: sample.design_matrix[rows][:, hidden],
        )
        matrix = sample.design_matrix.copy()
        for rows in blocks(sample.n):
            matrix[np.ix_(rows, hidden)] = columns(rows)
        self.reduced = replace(scaled, sample=replace(sample, design_matrix=matrix))
        self._replaced = _regression(
            scaled,
            inputs=self.reduced.features,
            targets=lambda rows: scaled.features(rows)[:, self._is_replaced],
            leverage=0.0 if scaled.absorber is None else scaled.absorber.leverage(),
        )

    def features(self, rows: Ints) -> Floats:
        """What the models are to see: the means of their own features, given the reduced ones."""
        features = self.reduced.features(rows)
        if self._is_replaced.any():
            features[:, self._is_replaced] = self._replaced(rows)
        return features


def features_standing_in(scaled: ScaledSample, hidden: Bools, rows: Ints) -> Floats:
    """Of a subsample, which spares a large table a copy, unless it has effects to absorb."""
    sample = scaled.sample
    if len(rows) == sample.n or scaled.absorber is not None:
        return StandIns(scaled, hidden).features(rows)
    subsample = sample.with_vectors_at(
        rows, design_matrix=sample.design_matrix[rows], sampling=sample.sampling.subset(rows)
    )
    return StandIns(replace(scaled, sample=subsample), hidden).features(np.arange(len(rows)))


def averaged_over_hidden(own: Parts, standing_in: Parts, weights: Floats) -> Parts:
    """Each row's distribution if the hidden covariates are unknown, and not just typical.

    A row's own values change the distribution that its stand-ins give. Any row might have had any
    other's change, so this is a mixture over the changes, which a few bands of rows sum up.
    """
    weights = weights / weights.sum()
    n_atoms = len(own.weights) - len(own.means)
    log_chances = np.log(standing_in.weights + _LEAST_CHANCE)
    to_logits = np.log(own.weights + _LEAST_CHANCE) - log_chances
    to_logits -= to_logits.mean(axis=0)
    to_means = own.means - standing_in.means
    to_log_scales = np.log(own.scales / standing_in.scales)

    # The bands lie along the direction in which the changes vary most, by their information.
    roots = np.sqrt(own.weights @ weights)[:, None]
    per_sd = to_means / (own.scales @ weights)[:, None]
    changes = np.vstack(
        [roots * to_logits, roots[n_atoms:] * per_sd, roots[n_atoms:] * 2**0.5 * to_log_scales]
    )
    changes -= (changes @ weights)[:, None]
    variances, directions = np.linalg.eigh((changes * weights) @ changes.T)
    bands = np.searchsorted(_CUTS * np.sqrt(max(variances[-1], 0)), directions[:, -1] @ changes)

    chances, means, scales = [], [], []
    for number in np.unique(bands):
        band = bands == number
        share = weights[band].sum()
        within = weights[band, None] / share
        shift = to_means[:, band] @ within
        variance = (to_means[:, band] - shift) ** 2 @ within
        scale = standing_in.scales * np.exp(to_log_scales[:, band] @ within)
        chances.append(share * softmax(log_chances + to_logits[:, band] @ within, axis=0))
        means.append(standing_in.means + shift)
        scales.append(np.sqrt(scale**2 + variance))
    of_atoms = sum(each[:n_atoms] for each in chances)
    of_gaussians = (each[n_atoms:] for each in chances)
    return Parts(np.vstack([of_atoms, *of_gaussians]), np.vstack(means), np.vstack(scales))
