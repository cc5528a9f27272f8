"""Limits on threads hold while any fit needs them, and are lifted afterwards."""

import threading

from threadpoolctl import threadpool_info

import sharpbounds as sb
from sharpbounds.numerics.work import one_blas_thread
from simulated import FORMULA, linear_table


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


def test_a_fit_in_threads_leaves_blas_as_it_was():
    before = blas_threads()
    sb.apo_bounds(FORMULA, linear_table(5000), folds=2, doses=0).summary_frame(gamma=1)
    assert blas_threads() == before
