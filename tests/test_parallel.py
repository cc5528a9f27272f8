"""The numbers depend on neither the backend nor the workers."""

import os
import signal
import threading
import time

import pandas as pd
import pytest
from joblib import parallel_config

import sharpbounds as sb
from expected import FEW_DRAWS, FEW_ROWS_IN_TAIL, allowing, allows
from sharpbounds.numerics import work
from sharpbounds.numerics.work import progress_bar
from simulated import FORMULA, LINEAR, linear_table

OPTIONS = {"inference": "bootstrap", "n_boot": 4, "repeats": 2, "folds": 2, "doses": [0, 1]}


@pytest.fixture(scope="module")
def serial(table):
    with allowing(FEW_DRAWS):
        return sb.apo_bounds(FORMULA, table, **OPTIONS).summary_frame()


@allows(FEW_DRAWS)
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_local_workers(table, serial, backend):
    with parallel_config(backend=backend):
        frame = sb.apo_bounds(FORMULA, table, n_jobs=2, **OPTIONS).summary_frame()
    pd.testing.assert_frame_equal(frame, serial, check_exact=True)


def pooled_benchmark(table, **options):
    tables = [table, table.assign(b=table["b"].round(1))]
    fit = sb.apo_bounds(FORMULA, tables, folds=2, doses=0, **options)
    return fit.benchmark("a", effect=sb.Slope(), times=0.5)


@pytest.fixture(scope="module")
def serial_benchmark(table):
    return pooled_benchmark(table, n_jobs=1)


def test_imputations_and_equivalent_gammas_on_workers(table, serial_benchmark):
    assert pooled_benchmark(table, n_jobs=2).equals(serial_benchmark)


@allows(FEW_DRAWS)
def test_a_dask_cluster(table, serial, serial_benchmark, tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.Client(**cluster, local_directory=tmp_path) as client,
        parallel_config(backend="dask"),
    ):
        frame = sb.apo_bounds(FORMULA, table, **OPTIONS).summary_frame()
        assert pooled_benchmark(table, n_jobs=-1).equals(serial_benchmark)
        trained = client.run(
            lambda: "sharpbounds.nuisance.learners.batched" in __import__("sys").modules
        )
    assert any(trained.values())
    pd.testing.assert_frame_equal(frame, serial, check_exact=True)


@allows(FEW_ROWS_IN_TAIL)
def test_threads_can_share_one_result(table, results):
    fresh, frames = sb.apo_bounds(FORMULA, table), []
    threads = [
        threading.Thread(target=lambda: frames.append(fresh.summary_frame(gamma=9)))
        for _ in range(3)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [frame.equals(results.summary_frame(gamma=9)) for frame in frames] == [True] * 3


@pytest.mark.parametrize("progress", [True, False])
def test_the_progress_bar_obeys(table, capsys, progress):
    sb.apo_bounds(FORMULA, table, method="jesson", n_boot=3, progress=progress, **LINEAR)
    assert ("Bootstrap" in capsys.readouterr().err) == progress


def test_threads_in_one_process_change_no_number():
    table = linear_table(5000)
    one, two = (sb.apo_bounds(FORMULA, table, folds=2, doses=0, n_jobs=x) for x in (1, None))
    pd.testing.assert_frame_equal(one.summary_frame(), two.summary_frame(), check_exact=True)


def test_a_failure_stops_the_other_threads():
    def task(fails):
        if fails:
            raise ZeroDivisionError
        while True:
            work.stop_if_cancelled()

    with work.computing(2), pytest.raises(ZeroDivisionError):
        work.in_threads(task, [True, False])


@pytest.mark.skipif(work._cores() < 2 or os.name != "posix", reason="needs two cores, and signals")
def test_ctrl_c_stops_every_thread():
    finished = []

    def task(interrupts):
        for step in range(1000):
            if interrupts and step == 30:  # by when the main thread is waiting for the result
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            work.stop_if_cancelled()
            time.sleep(0.01)
        finished.append(interrupts)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with work.computing(2), pytest.raises(KeyboardInterrupt):
            work.in_threads(task, [True, False])
    finally:
        signal.signal(signal.SIGINT, before)
    assert not finished


@pytest.mark.parametrize("is_terminal", [True, False])
@pytest.mark.parametrize("is_script", [True, False])
def test_by_default_only_a_terminals_prompt_gets_a_bar(capsys, monkeypatch, is_terminal, is_script):
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    monkeypatch.setattr("sys.ps1", ">>> ", raising=False)
    if is_script:
        monkeypatch.delattr("sys.ps1")
    with progress_bar(2, "Folds", None) as bar:
        bar.refresh()
    assert ("Folds" in capsys.readouterr().err) == (is_terminal and not is_script)
