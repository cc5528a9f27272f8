"""Any table ends in a sound Sample or an InputError."""

import numpy as np
import pandas as pd
import pytest

from expected import (
    DROPPED_ROWS,
    ZERO_WEIGHTS,
    allows,
)
from sharpbounds.checks import from_arrays, from_formula
from sharpbounds.checks.doubt import CODES
from sharpbounds.data.trimming import trim
from sharpbounds.errors import InputError

TERMS = ("a", "b", "a:b", "a * c", "C(a)", "log(b)", "poly(c, 2)", "bs(a, df=4)", "scale(b)", ".")
TERMS += ("I(a > 0)", "I(a / b)", "C(b):c", "I(c == 'u')", "exp(c)")


def odd_column(rng, n):
    normal, small = rng.normal(size=n), rng.integers(0, 4, n)
    makers = [
        lambda: normal * 10.0 ** rng.choice([-300, -9, 9, 140, 300]),
        lambda: normal + 1e9,
        lambda: np.exp(4 * normal),
        lambda: np.where(normal > 1.5, normal, 0),
        lambda: np.where(normal > 2, rng.choice([np.inf, 999]), small),
        lambda: small.astype(rng.choice(["uint8", "float16", "str", "object", "complex"])),
        lambda: pd.array(small, dtype="Int64"),
        lambda: pd.array(normal > 0, dtype="boolean"),
        lambda: pd.arrays.SparseArray(small),
        lambda: pd.Categorical(small, categories=[3, 9, 2, 1, 0]),
        lambda: pd.cut(normal, [-9, 0, 1, 9]),
        lambda: np.array(["u", "v", "", "é"])[small],
        lambda: np.array([1, "1", None, 2.5], dtype=object)[small],
        lambda: np.array([True, 2, pd.NA, pd.NaT], dtype=object)[small],
        lambda: pd.to_datetime(small, unit="D", utc=True),
        lambda: [{"k": int(value)} for value in small],
        lambda: np.full(n, rng.choice([0, np.nan])),
        lambda: np.arange(n) + 2**62,
    ]
    column = pd.Series(makers[rng.integers(len(makers))]())
    if rng.random() < 0.2 and not isinstance(column.dtype, pd.SparseDtype):
        column = column.mask(rng.random(n) < 0.1)
    return column


def attempt(rng):
    n = rng.choice([0, 31, 80, 200], p=[0.02, 0.18, 0.4, 0.4])
    oddness = {"y": 0.2, "t": 0.2, "a": 0.6, "b": 0.6, "c": 0.6, "g": 0.5, "w": 0.3}
    table = pd.DataFrame(
        {
            name: odd_column(rng, n) if n and rng.random() < chance else rng.uniform(1, 2, n)
            for name, chance in oddness.items()
        }
    )
    roles = {"clusters": "g", "weights": "w"}
    options = {role: table[name] for role, name in roles.items() if rng.random() < 0.3}
    options["accept"] = CODES
    if rng.random() < 0.25:
        return table, from_arrays(table.y, table.t, table[["a", "b"]], **options)
    return table, from_formula(f"y ~ t | {' + '.join(rng.choice(TERMS, 2))}", table, **options)


@allows(DROPPED_ROWS, ZERO_WEIGHTS)
@pytest.mark.parametrize("seed", range(4))
def test_odd_tables(seed):
    rng, accepted = np.random.default_rng(seed), 0
    for _ in range(100):
        try:
            table, sample = attempt(rng)
            if rng.random() < 0.3:
                sample = trim(sample, 0.05)
        except InputError:
            continue
        accepted += 1
        arrays = [sample.outcome, sample.dose, *sample.design_matrix.T]
        assert all(np.isfinite(values).all() and np.ptp(values) > 0 for values in arrays)
        assert all(np.isfinite(x.values).all() for x in sample.covariates.values())
        assert sample.weights.min() > 0 and sample.weights.sum() == pytest.approx(1)
        count = sample.count
        assert count.given == sample.n + count.incomplete + count.zero_weight + count.trimmed
        again = sample.coding.design_matrix(table.iloc[sample.rows])
        np.testing.assert_allclose(again, sample.design_matrix, rtol=1e-9, atol=1e-12)
    assert accepted >= 15
