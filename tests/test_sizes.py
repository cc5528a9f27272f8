"""A request past a stated limit is refused before it takes time or memory."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sharpbounds as sb
from sharpbounds import sizes
from simulated import FORMULA, LINEAR, linear_table

# Any of these requests, if it were begun, would pass the caps on the process.
PROGRAM = """
import resource, time
import numpy as np, pandas as pd, sharpbounds as sb

random = np.random.default_rng(0)
table = pd.DataFrame(random.standard_normal((20_000, 3)), columns=["y", "t", "x"])
table["g"] = np.arange(20_000) % 50

def train(data=table, **options):
    return sb.apo_bounds("y ~ t | x + C(g)", data, outcome_learner="linear", dose_learner="linear",
                         **options)

def grid(count):
    return np.linspace(1, 2, count)

fit = train()
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 500_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 10,) * 2)
for request in (
    lambda: train([table] * 1_000_000),
    lambda: train(folds=100, repeats=1000),
    lambda: train([pd.concat([table] * 10)] * 1000),
    lambda: train(inference="bootstrap", n_boot=100_000),
    lambda: train(inference="bootstrap", n_boot=10_000),
    lambda: train(doses=grid(10_000), gamma=grid(100)),
    lambda: fit.summary(doses=grid(10_000), gamma=grid(10_000)),
    lambda: fit.summary_frame(gamma=grid(10_000)),
    lambda: fit.contrast(grid(10_000), 0, gamma=grid(10_000)),
    lambda: fit.effect(by="g", gamma=grid(10_000)),
    lambda: fit.subgroups("g", doses=grid(1000)),
    lambda: fit.summary_frame(doses=grid(10_000), uniform=True),
    lambda: fit.cov_params(doses=grid(10_000)),
    lambda: fit.predict(table, doses=grid(10_000)),
    lambda: fit.effect(by="x", breaks=range(10**12)),
    lambda: fit.benchmark(groups={str(number): "x" for number in range(20_000)}),
):
    try:
        request()
    except sb.InputError as error:
        print(error)
"""
LIMITS = [each for each in vars(sizes).values() if isinstance(each, sizes.Limit)]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_each_limit_refuses_under_a_cap_on_memory_and_time():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("The request is too large") == PROGRAM.count("lambda:")
    for limit in LIMITS:
        assert f"large: {limit.what} come to" in done.stdout


def test_the_manual_states_each_limit():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text("utf-8").lower()
    for limit in LIMITS:
        assert f"| {limit.what} | {limit.most:,} |".lower() in page


def test_a_fine_grid_of_doses_gives_the_critical_gamma_of_its_tables():
    fit = sb.apo_bounds(FORMULA, linear_table(1000), **LINEAR)
    doses = np.linspace(-1, 1, 90)
    bounds = fit.summary_frame(doses=doses, gamma=fit.critical_gamma(doses=doses).point)
    assert bounds["lower"].max() == pytest.approx(bounds["upper"].min(), abs=0.005)
