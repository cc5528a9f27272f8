"""Memory, caches, threads and forks."""

import gc
import os
import subprocess
import sys
import threading
import weakref

import pytest
from sklearn.neighbors import KNeighborsRegressor
from threadpoolctl import threadpool_info

import sharpbounds as sb
from sharpbounds.fit import Fit
from sharpbounds.inference.cache import Cache
from sharpbounds.threads import one_blas_thread
from simulated import FORMULA, LINEAR

pytestmark = pytest.mark.filterwarnings("ignore::sharpbounds.SharpboundsWarning")
KINDS = [{}, {"inference": "bootstrap", "n_boot": 3}, {"method": "jesson", "n_boot": 3}]


def ask_everything(results):
    frames = [results.summary_frame(gamma=[1, 4], uniform=True), results.subgroups("g", gamma=2)]
    frames += [results.contrast(1, 0, scale="ratio"), results.diagnostics()]
    return [frame.to_dict("list") for frame in frames], results.summary().as_text()


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_a_discarded_fit_is_freed_without_the_collector(table, options):
    gc.collect()
    gc.disable()
    try:
        results = sb.apo_bounds(FORMULA, table, n_doses=3, **options, **LINEAR)
        ask_everything(results)
        nuisances = results._fit.nuisances
        fits = [x for x in gc.get_objects() if type(x) is Fit and x.nuisances is nuisances]
        assert fits == [results._fit]
        bounds = results._bounds
        held = [weakref.ref(x) for x in (bounds.fit.sample, bounds.predictions, bounds.cache)]
        del results, bounds, fits, nuisances
        assert [each() for each in held] == [None] * 3
    finally:
        gc.enable()


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_eviction_changes_no_answer(table, options):
    roomy, tight = (sb.apo_bounds(FORMULA, table, n_doses=3, **options, **LINEAR) for _ in range(2))
    tight._bounds.cache.budget = 2.2e6
    assert ask_everything(tight) == ask_everything(roomy)
    assert tight._bounds.cache.size <= 2.2e6 < roomy._bounds.cache.size / 2


def test_an_entry_too_large_for_the_cache_is_not_computed_again_for_each_small_one():
    cache, calls = Cache(1e6), []
    for rung in range(5):
        cache.get(("large",), lambda: calls.append(1), lambda _: 10**7)
        cache.get(("small", rung), lambda: True)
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


def test_a_fit_has_its_own_learner_and_another_leaves_no_trace(table):
    learner = KNeighborsRegressor(40)
    changed, kept = (
        sb.apo_bounds(FORMULA, table, outcome_learner="linear", dose_learner=each)
        for each in (learner, KNeighborsRegressor(40))
    )
    learner.set_params(n_neighbors=3)
    assert changed.benchmark("a").equals(kept.benchmark("a"))
    assert not changed.benchmark("a", learner=learner).equals(kept.benchmark("a"))
    assert changed.benchmark("a").equals(kept.benchmark("a"))


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_threads_keep_the_limit_and_then_lift_it():
    entered, left, seen = threading.Event(), threading.Event(), []

    def later():
        with one_blas_thread():
            entered.set()
            left.wait(30)
            seen.append(blas_threads())

    before, thread = blas_threads(), threading.Thread(target=later)
    with one_blas_thread():
        thread.start()
        entered.wait(30)
    left.set()
    thread.join()
    assert seen == [{1}] and blas_threads() == before


FORK = """
import os, signal, threading, warnings
from unittest import mock
import sharpbounds as sb
from sharpbounds.sensitivity import density_ratio as sharp
warnings.simplefilter("ignore")
table = sb.datasets.SkewedDesign().sample(300)
linear = {"outcome_learner": "linear", "dose_learner": "linear", "doses": 1.5}
fit, twin = (sb.apo_bounds("y ~ t | .", table, **linear) for _ in range(2))
expected, plain = twin.summary_frame(gamma=9), sharp.shift
inside, forked = threading.Event(), threading.Event()

def stalling(*arguments):
    if threading.current_thread() is not threading.main_thread():
        inside.set()
        forked.wait(60)
    return plain(*arguments)

with mock.patch.object(sharp, "shift", stalling):
    threading.Thread(target=lambda: fit.summary_frame(gamma=9)).start()
    inside.wait(60)
    if (child := os.fork()) == 0:
        signal.alarm(40)
        os._exit(0 if fit.summary_frame(gamma=9).equals(expected) else 1)
    forked.set()
print(os.waitpid(child, 0)[1])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")
def test_a_child_forked_during_another_threads_query_answers():
    assert subprocess.check_output([sys.executable, "-c", FORK], text=True).strip() == "0"
