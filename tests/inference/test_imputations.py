"""Imputed tables, against Rubin's rules on separate fits."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from benchmarks.designs.field import COHORTS, Additive, imputed, with_gaps
from expected import DROPPED_ROWS, IMPOSSIBLE_TWIN, allows
from simulated import LINEAR

TABLES = [x.assign(sex=x["x3"] > 0) for x in imputed(np.random.default_rng(1), 3)]


def fit(data, formula=Additive.formula + " + sex", **options):
    return sb.apo_bounds(
        formula, data, **{"doses": [-1, 0, 1], "gamma": [1, 2], **LINEAR, **options}
    )


@pytest.fixture(scope="module")
def pooled():
    return fit(TABLES)


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_each_bound_follows_rubins_rules(pooled, side):
    separate = [fit(table) for table in TABLES]
    for ask in (lambda x: x.effect(), lambda x: x.summary_frame(), lambda x: x.contrast(-1, 1)):
        values, errors = (
            np.array([ask(x)[name] for x in separate]) for name in (side, f"se_{side}")
        )
        total = (errors**2).mean(axis=0) + (1 + 1 / 3) * values.var(axis=0, ddof=1)
        np.testing.assert_allclose(ask(pooled)[side], values.mean(axis=0))
        np.testing.assert_allclose(ask(pooled)[f"se_{side}"], np.sqrt(total))


@pytest.mark.parametrize(
    ("table", "formula", "options"),
    [
        (TABLES[0], Additive.formula, {}),
        (TABLES[0], "I(y > 3.3) ~ t | x0", {}),
        (
            COHORTS["proportional"].sample(np.random.default_rng(1)),
            "Surv(time, status) ~ t | x0",
            {"horizon": 1},
        ),
    ],
)
def test_identical_tables_pool_to_the_single_fit(table, formula, options):
    one, three = fit(table, formula, **options), fit([table] * 3, formula, **options)
    for ask in (
        lambda x: x.summary_frame(),
        lambda x: x.summary_frame(uniform=True),
        lambda x: x.contrast(-1, 1),
        lambda x: x.effect(),
        lambda x: x.effect(sb.Cap(0)),
        lambda x: x.predict(table[:2]),
        lambda x: x.benchmark(effect=sb.Slope(), times=0.5),
    ):
        pd.testing.assert_frame_equal(ask(one), ask(three))
    assert three.critical_gamma().ci == pytest.approx(one.critical_gamma().ci)


@allows(IMPOSSIBLE_TWIN)
def test_a_pooled_fit_is_saved_whole_and_is_the_same_on_two_workers(pooled, tmp_path):
    pooled.save(tmp_path / "fit")
    for other in (sb.load(tmp_path / "fit"), fit(TABLES, n_jobs=2)):
        pd.testing.assert_frame_equal(other.effect(by="sex"), pooled.effect(by="sex"))
        pd.testing.assert_frame_equal(other.subgroups("sex"), pooled.subgroups("sex"))
    text = " ".join(str(pooled.summary(detail=True)).split())
    assert "Imputed tables: 3" in text
    assert "Missing information: 0." in text
    pooled.report(tmp_path / "report.html")
    assert "Rubin" in (tmp_path / "report.html").read_text("utf-8")


@allows(DROPPED_ROWS)
@pytest.mark.parametrize(
    ("second", "message"),
    [
        (TABLES[1][1:], "Table 2 has 999 rows"),
        (TABLES[1].drop(columns="x2"), "don't both have 'x2'"),
        (TABLES[1][::-1], "Table 2 has another index"),
        (TABLES[1].assign(x1=TABLES[1]["x1"].shift()), "Tables 1 and 2 don't both use"),
    ],
)
def test_unlike_tables_are_refused_by_name(second, message):
    with pytest.raises(sb.InputError, match=message):
        fit([TABLES[0], second])


def test_the_warning_for_many_incomplete_rows_points_to_imputation():
    with pytest.warns(sb.DataWarning, match="impute the gaps"):
        fit(with_gaps(np.random.default_rng(1)), Additive.formula)
