"""A fit is freed when it is dropped, answers alike with a small cache, and keeps its learner."""

import gc
import weakref

import pytest
from sklearn.neighbors import KNeighborsRegressor

import sharpbounds as sb
from expected import FEW_DRAWS, FEW_ROWS_IN_TAIL, allows
from sharpbounds.inference.fit import Fit
from simulated import FORMULA, LINEAR

KINDS = [{}, {"inference": "bootstrap", "n_boot": 3}, {"method": "jesson", "n_boot": 3}]


def ask_everything(results):
    frames = [results.summary_frame(gamma=[1, 4], uniform=True), results.subgroups("g", gamma=2)]
    frames += [results.contrast(1, 0, scale="ratio"), results.diagnostics()]
    return [frame.to_dict("list") for frame in frames], results.summary(detail=True).as_text()


@allows(FEW_DRAWS, FEW_ROWS_IN_TAIL)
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


@allows(FEW_DRAWS, FEW_ROWS_IN_TAIL)
@pytest.mark.parametrize("options", KINDS, ids=str)
def test_eviction_changes_no_answer(table, options):
    roomy, tight = (sb.apo_bounds(FORMULA, table, n_doses=3, **options, **LINEAR) for _ in range(2))
    tight._bounds.cache.budget = 2.2e6
    assert ask_everything(tight) == ask_everything(roomy)
    assert tight._bounds.cache.size <= 2.2e6 < roomy._bounds.cache.size / 2


def test_a_fit_has_its_own_learner_and_another_leaves_no_trace(table):
    learner = KNeighborsRegressor(40)
    changed, kept = (
        sb.apo_bounds(FORMULA, table, outcome_learner="linear", dose_learner=each)
        for each in (learner, KNeighborsRegressor(40))
    )
    learner.set_params(n_neighbors=3)
    assert changed.benchmark("a").equals(kept.benchmark("a"))
    with pytest.raises(sb.InputError, match="other steps or settings"):
        changed.benchmark("a", learner=learner)
    assert changed.benchmark("a").equals(kept.benchmark("a"))
