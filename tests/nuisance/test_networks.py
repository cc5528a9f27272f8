"""The batched trainer, against plain torch and against itself one network at a time."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import sharpbounds as sb
from sharpbounds.checks import from_formula
from sharpbounds.nuisance.folds import assign_folds
from sharpbounds.nuisance.learners import batched
from sharpbounds.nuisance.learners.device import on_device
from sharpbounds.nuisance.learners.network import (
    NetworkLearner,
    draw_candidates,
    held_out_loss,
    pool,
)
from sharpbounds.nuisance.learners.network_model import NETWORK, PAPER_NETWORK
from sharpbounds.nuisance.learners.network_setup import Rows, TrainingSet, start_network
from sharpbounds.nuisance.scaled_sample import scale_sample
from sharpbounds.numerics.streams import Purpose
from simulated import FORMULA, linear_table

torch = pytest.importorskip("torch")
from benchmarks.plain_training import plain_loss, train_plainly  # noqa: E402

OUTCOMES = {
    "continuous": lambda y: y,
    "zeros": lambda y: np.maximum(y - 10, 0),
    "binary": lambda y: (y > 10.5) * 1.0,
}


def outcome_tasks(kind="continuous"):
    table = linear_table(403)
    table = table.assign(y=OUTCOMES[kind](table["y"]), w=np.linspace(0.5, 2, 403))
    scaled = scale_sample(
        from_formula(FORMULA, table, weights="w"), may_bend=True, may_take_logs=True
    )
    folds = np.minimum(np.arange(403) % 4, 2)  # unequal on purpose
    return scaled.tasks(Purpose.OUTCOME, folds, 0, 0)


def networks(kind, config):
    lessons = [TrainingSet(task, config) for task in outcome_tasks(kind)]
    return [
        start_network(each, config, m, slots=config.components) for each in lessons for m in (0, 1)
    ]


@pytest.mark.parametrize(
    ("kind", "config"),
    [
        *((kind, NETWORK) for kind in OUTCOMES),
        ("continuous", replace(PAPER_NETWORK, most_steps=20)),
    ],
)
@pytest.mark.parametrize("device", [None, "cpu:0"])  # the second goes through torch, as a GPU does
def test_a_batch_trains_as_plain_torch_does_one_network_at_a_time(kind, config, device):
    together = batched.train(networks(kind, config), device)
    for layers, network in list(zip(together, networks(kind, config), strict=True))[::2]:
        ours = [array for layer in layers for array in layer]
        assert np.abs(ours[0] - network.layers[0][0]).max() > 0.005, "it learned something"
        plain = [array for layer in train_plainly(network) for array in layer]
        for array, expected in zip(ours, plain, strict=True):
            np.testing.assert_allclose(array, expected, atol=5e-4)


def test_a_network_does_not_depend_on_its_batch_mates():
    together = batched.train(networks("zeros", NETWORK))
    for layers, network in zip(together, networks("zeros", NETWORK), strict=True):
        for ours, alone in zip(layers, batched.train([network])[0], strict=True):
            np.testing.assert_allclose(ours[0], alone[0], atol=1e-5)


@pytest.mark.parametrize("config", [NETWORK, PAPER_NETWORK])
def test_numpy_predicts_what_torch_would(config):
    network = networks("continuous", config)[0]
    layers = batched.train([network])[0]
    model, task = pool([network], {network: layers}), network.training_set.task
    location = model.baseline.location(task.features)
    residual = (task.target.value - location) / model.baseline.spread
    rows = Rows(
        inputs=np.column_stack([task.features, location]).astype("f"),
        extras=np.array([residual, np.ones(403), np.full(403, -1)], dtype="f"),
    )
    losses = plain_loss([torch.tensor(x) for layer in layers for x in layer], rows, network).numpy()
    expected = np.average(losses, weights=task.weights) + np.log(model.baseline.spread)
    assert held_out_loss(model, task, np.arange(403)) == pytest.approx(expected, abs=1e-5)


def test_a_model_never_sees_its_own_fold():
    task = outcome_tasks()[0]
    spoiled = np.full(403, 50.0)
    spoiled[task.rows] = task.target.value[task.rows]
    other = replace(task, target=task.target._replace(value=spoiled))
    first, second = (NetworkLearner((NETWORK,)).fit([each], None)[0] for each in (task, other))
    np.testing.assert_array_equal(
        first.parts(task.features).means, second.parts(task.features).means
    )


def test_folds_keep_clusters_whole_or_cut_across_them():
    random = np.random.default_rng(0)
    clusters = np.repeat(np.arange(20), random.integers(5, 60, 20))
    for within, folds_per_cluster in ((False, 1), (True, 5)):
        folds = assign_folds(len(clusters), clusters, 5, within, random)
        assert {len(set(folds[clusters == g])) for g in range(20)} == {folds_per_cluster}
        assert np.ptp(np.bincount(folds)) < 0.3 * len(folds) / 5


def test_candidates_span_the_papers_search_space():
    candidates = draw_candidates(np.random.default_rng(0), 600)
    assert {each.widths for each in candidates} == {(w, w, 2 * w, 2 * w) for w in (8, 16, 32, 64)}
    assert {each.components for each in candidates} == set(range(3, 31))
    assert {round(each.rate * 1e4) for each in candidates} == set(range(1, 11))


def test_tuning_picks_the_candidate_that_learns_and_the_fit_uses_it(monkeypatch, tmp_path):
    good = replace(PAPER_NETWORK, widths=(8, 8, 16, 16), rate=0.005, components=4, most_steps=200)
    idle = replace(good, rate=1e-7, components=9)
    monkeypatch.setattr(
        "sharpbounds.nuisance.learners.network.draw_candidates", lambda *_: [idle, good, idle]
    )
    results = sb.apo_bounds(
        FORMULA, linear_table(600), tune=True, folds=2, dose_learner="linear", doses=[0, 1]
    )
    assert results._fit.nuisances.repeats[0].outcome.configs == (good, good)
    assert results.summary(detail=True).as_text().count("paper_network, tuned") == 1
    assert results.contrast(1, 0, gamma=1)["estimate"][0] == pytest.approx(1, abs=0.4)
    results.save(tmp_path / "fit")
    assert sb.load(tmp_path / "fit").summary_frame().equals(results.summary_frame())


def test_threads_take_turns_on_a_device():
    """The first thread waits where it would train for the second, which must not come."""

    def meets(both, name):
        with on_device(name), contextlib.suppress(threading.BrokenBarrierError):
            return both.wait() >= 0
        return False

    for name, expected in (("cpu:0", False), ("cpu", True)):
        both = threading.Barrier(2, timeout=1)
        with ThreadPoolExecutor(2) as threads:
            assert list(threads.map(meets, [both] * 2, [name] * 2)) == [expected] * 2


def test_a_device_gives_the_cpus_answers_whatever_torchs_precision():
    table = linear_table(403)
    table["y"] = OUTCOMES["zeros"](table["y"])
    expected = sb.apo_bounds(FORMULA, table).summary_frame()
    torch.set_default_dtype(torch.float64)
    try:
        found = sb.apo_bounds(FORMULA, table, device="cpu:0").summary_frame()
    finally:
        torch.set_default_dtype(torch.float32)
    np.testing.assert_allclose(found["upper"], expected["upper"], atol=1e-3)
