"""Which fold each row is in."""

import numpy as np

from sharpbounds.data.sample import Sample
from sharpbounds.data.vectors import is_two_valued
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Ints


def has_cluster_effects(sample: Sample) -> bool:
    """Whether indicator columns that each lie within one cluster cover most rows.

    A model that never saw a cluster can't know its effect, so such folds must cut across clusters.
    """
    if sample.clusters is None:
        return False
    covered = np.zeros(sample.n, dtype=bool)
    for column in sample.design_matrix.T:
        if is_two_valued(column):
            is_high = column == column.max()
            for level in (is_high, ~is_high):
                if np.ptp(sample.clusters[level]) == 0:
                    covered |= level
    return bool(covered.mean() > 0.5)


def check_folds(sample: Sample, n_folds: int, within_clusters: bool) -> None:
    if sample.n_clusters and not within_clusters:
        units = f"{sample.n_clusters} clusters"
        limit = sample.n_clusters
    else:
        units = f"{sample.n} rows"
        limit = sample.n // 2
    if n_folds > limit:
        raise InputError(f"{units} are too few for {n_folds} folds. Use at most {limit}.")


def assign_folds(
    n: int, clusters: Ints | None, n_folds: int, within_clusters: bool, random: np.random.Generator
) -> Ints:
    """Deal the rows out at random. Clusters stay whole, or else are each spread evenly."""
    if clusters is None or within_clusters:
        order = random.permutation(n)
        if clusters is not None:
            order = order[np.argsort(clusters[order], kind="stable")]
        folds = np.empty(n, dtype=np.int16)
        folds[order] = np.arange(n) % n_folds
        return folds
    clusters = np.unique(clusters, return_inverse=True)[1]  # a survey's may have no row
    sizes = np.bincount(clusters)
    order = random.permutation(len(sizes))
    # Large clusters go first, each to the emptiest fold, so that folds are of like size.
    order = order[np.argsort(-np.floor(np.log2(sizes[order])), kind="stable")]
    load = [0] * n_folds
    fold_of = np.empty(len(sizes), dtype=np.int16)
    for cluster, size in zip(order.tolist(), sizes[order].tolist(), strict=True):
        emptiest = load.index(min(load))
        fold_of[cluster] = emptiest
        load[emptiest] += size
    return fold_of[clusters]
