import matplotlib
import pytest

import sharpbounds as sb
from simulated import FORMULA, LINEAR, linear_table

matplotlib.use("agg")


@pytest.fixture(scope="session")
def table():
    return linear_table(800)


@pytest.fixture(scope="session")
def results(table):
    return sb.apo_bounds(FORMULA, table)


@pytest.fixture(scope="session")
def large():
    return sb.apo_bounds(FORMULA, linear_table(15_000), doses=[-1, 0, 1])


@pytest.fixture(scope="session")
def large_linear():
    return sb.apo_bounds(FORMULA, linear_table(30_000), doses=[-1, 0, 1], **LINEAR)
