"""Limits on threads hold while any fit needs them, and a forked child still answers."""

import os
import subprocess
import sys
import threading

import pytest
from threadpoolctl import threadpool_info

from sharpbounds.numerics.threads import one_blas_thread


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
from sharpbounds.sensitivity.density_ratio import DensityRatio
warnings.simplefilter("ignore")
table = sb.datasets.SkewedDesign().sample(300)
linear = {"outcome_learner": "linear", "dose_learner": "linear", "doses": 1.5}
fit, twin = (sb.apo_bounds("y ~ t | .", table, **linear) for _ in range(2))
expected, plain = twin.summary_frame(gamma=9), DensityRatio.bound
inside, forked = threading.Event(), threading.Event()

def stalling(*arguments):
    if threading.current_thread() is not threading.main_thread():
        inside.set()
        forked.wait(60)
    return plain(*arguments)

with mock.patch.object(DensityRatio, "bound", stalling):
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
