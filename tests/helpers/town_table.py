"""A small clean table with whole numbers and labels, for tests to spoil."""

import numpy as np
import pandas as pd

import sharpbounds as sb
from expected import allows
from simulated import LINEAR

RANDOM, N = np.random.default_rng(5), 400
TABLE = pd.DataFrame(
    {
        "age": RANDOM.integers(18, 66, N),
        "score": RANDOM.integers(1, 5, N),
        "town": RANDOM.choice(["Orléans", "Metz", "Le Mans"], N),
        "ward": RANDOM.integers(30, size=N),
        "w": RANDOM.integers(1, 4, N),
    }
)
TABLE["t"] = np.round(TABLE["age"] / 20 + RANDOM.normal(3, 1, N))
TABLE["y"] = RANDOM.normal(20 + TABLE["t"] + TABLE["score"], 2)
SOME = np.arange(N) % 9 == 0
FORMULA = "y ~ t | age + score + town"
# The table's doses are whole numbers, and `fit` asks between them.
ALLOWS_GAP = allows("Dose [45].5 has little support: it lies in a gap")


def fit(table=TABLE, formula=FORMULA, **options):
    return sb.apo_bounds(formula, table, **{"doses": [4.5, 5.5], "gamma": 2, **LINEAR, **options})
