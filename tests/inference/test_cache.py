"""The cache keeps to its budget, and drops what is cheapest to lose."""

import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from expected import HEAVY_TAIL, LEVERED_SLOPE, POOR_FIT, allows
from sharpbounds.inference import adjustments
from sharpbounds.inference.adjustments import extreme_doses, long_tail
from sharpbounds.inference.cache import Cache
from simulated import LINEAR


def test_an_entry_too_large_for_the_cache_is_not_computed_again_for_each_small_one():
    cache, calls = Cache(1e6), []
    for gamma in range(5):
        cache.get(("large",), lambda: calls.append(1), lambda _: 10**7)
        cache.get(("small", gamma), lambda: True)
    assert len(calls) == 1


def test_the_cache_drops_the_bulky_and_then_the_stale():
    cache = Cache(3.5e6)

    def held(*names):
        return [bool(cache.peek(("kind", name))) for name in names]

    for name in ("old", "stale", "bulky", "old", "new", "newer"):
        cache.get(("kind", name), lambda: True, lambda _: 10**6, bulky=name == "bulky")
        if name == "new":
            assert held("bulky", "stale") == [False, True]
    assert held("old", "stale", "new", "newer") == [True, False, True, True]


@allows(HEAVY_TAIL, LEVERED_SLOPE, POOR_FIT)
@pytest.mark.parametrize(("step", "skewed"), [(long_tail, "y"), (extreme_doses, "t")])
def test_a_limit_that_is_kept_holds_no_scores(step, skewed, monkeypatch):
    x, surprise, noise = np.random.default_rng(0).standard_normal((3, 1000))
    table = pd.DataFrame({"x": x, "t": surprise, "y": surprise + noise})
    table[skewed] = np.exp(table[skewed])
    kept = []

    def watched(estimate, *rest):
        own = replace(estimate, scores=estimate.scores.copy())
        kept.append((weakref.ref(own.scores), step(own, *rest).exact_limit))
        return estimate

    monkeypatch.setattr(adjustments, "OF_ESTIMATES", (watched,))
    sb.apo_bounds("y ~ t | x", table, doses=1, gamma=1, **LINEAR).summary()
    alive = [scores() is not None for scores, limit in kept if limit]
    assert alive and not any(alive)
