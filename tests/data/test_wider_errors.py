"""The errors that a fit chooses for itself, against those that a user would have asked for."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from benchmarks.designs.series import Dependent, common_shocks, levels, persistent
from expected import CONFOUNDING_LEFT, FEW_CLUSTERS, FEW_DRAWS, LITTLE_SUPPORT, POOR_FIT, allows
from sharpbounds.data.wider_errors import is_correlated
from simulated import LINEAR, words

pytestmark = allows(CONFOUNDING_LEFT, FEW_CLUSTERS, LITTLE_SUPPORT, POOR_FIT)
SLOW = persistent(0.85)


def table_of(units, periods, draw=SLOW, **more):
    return Dependent("", (units, periods), {}, draw, draw, **more).sample(
        np.random.default_rng(0), 0.5
    )


def shuffled(table):
    return table.sample(frac=1, random_state=0)


def fit(table, formula="y ~ t | x", **options):
    return sb.apo_bounds(formula, table, **{"doses": 0, "gamma": 1, **LINEAR, **options})


def assert_same(results, other):
    pd.testing.assert_frame_equal(results.effect(), other.effect())


@pytest.mark.parametrize("shape", [(10, 30), (25, 12), (60, 4)])
@pytest.mark.parametrize("names", [("store", "year"), ("day_care", "firm_id")])
def test_a_panel_is_clustered_by_its_unit_whatever_the_columns_are_called(shape, names):
    table = shuffled(table_of(*shape, shared=levels))
    table = table.rename(columns=dict(zip(("unit", "period"), names, strict=True)))
    default = fit(table, absorb=list(names))
    assert_same(default, fit(table, absorb=list(names), clusters=names[0]))
    assert f"clustered by '{names[0]}'" in words(default)


def test_time_itself_is_no_unit():
    table = table_of(25, 30, shared=levels)
    options = {"absorb": ["period", "unit"], "time": "period"}
    assert_same(fit(table, **options), fit(table, clusters="unit", **options))


def test_shocks_that_few_units_share_get_driscoll_and_kraays_errors():
    table = table_of(8, 150, common_shocks)
    options = {"absorb": "unit", "time": "period"}
    assert_same(fit(table, **options), fit(table, lags=15, **options))


def test_a_factor_of_many_levels_gives_the_clusters_only_if_its_rows_are_related():
    formula = "y ~ t | x + C(unit)"
    related = shuffled(table_of(40, 15))
    assert_same(fit(related, formula), fit(related, formula, clusters="unit"))
    assert "lusters" not in words(fit(table_of(40, 15, persistent(0)), formula))


def test_a_series_gets_newey_and_wests_errors_along_its_rows_or_its_dates(tmp_path):
    table = table_of(1, 500)
    expected = fit(table, time="period")
    fit(table).save(tmp_path / "fit")
    assert_same(sb.load(tmp_path / "fit"), expected)
    assert "correlated along the table's rows" in words(sb.load(tmp_path / "fit"))
    assert_same(fit(table, "y ~ t | x + period"), fit(table, "y ~ t | x + period", time="period"))

    dates = pd.Timestamp("2000") + pd.to_timedelta(table.pop("period"), "D")
    table = shuffled(table.assign(when=dates, week=[[1]] * len(table)))
    for each in (table, table.set_index("when"), table.astype({"when": str})):
        assert_same(fit(each), expected)
    assert "correlated along 'when'" in words(fit(table))


def test_imputed_tables_share_one_choice():
    table = table_of(1, 300)
    tables = [table, table.assign(t=table["t"].mask(table.index % 9 == 0, 0))]
    assert_same(fit(tables), fit(tables, time="period"))


@allows(FEW_DRAWS)
def test_the_bootstrap_draws_runs_of_rows_and_the_papers_method_says_that_it_does_not():
    table = table_of(1, 900)
    drawn = fit(table, inference="bootstrap", n_boot=30).effect()["se_lower"][0]
    assert drawn == pytest.approx(fit(table, time="period").effect()["se_lower"][0], rel=0.35)
    published = fit(table, method="doubly_robust", n_boot=2, bandwidth=1)
    assert "takes them as independent" in words(published)


@pytest.mark.parametrize(
    "keys", [["t"], ["y"], ["x"], ["group"], ["group", "x"], ["group", "y"], ["unused", "t"]]
)
def test_independent_rows_keep_their_answer_however_they_are_sorted(keys):
    """The regression misses steps in x, and the effect differs by x and by group."""
    random = np.random.default_rng(1)
    x, t, noise = random.standard_normal((3, 600))
    group = random.integers(12, size=600)
    y = t * (x + group % 2) + 3 * np.sign(np.sin(4 * x)) + noise
    table = pd.DataFrame({"y": y, "t": t, "x": x, "group": group, "unused": np.arange(600) % 3})
    formula = "y ~ t | x + C(group)"
    assert_same(fit(table.sort_values(keys), formula), fit(table, formula))


def test_a_covariate_that_drifts_and_modifies_the_effect_is_no_dependence():
    random = np.random.default_rng(3)
    t, noise, own = random.standard_normal((3, 2000))
    x = np.repeat(random.standard_normal(200), 10) + 0.5 * own
    table = pd.DataFrame({"y": t * x + noise, "t": t, "x": x})
    assert_same(fit(table), fit(shuffled(table)))
    assert "correlated along the table's rows" in words(fit(table, "y ~ t"))


def test_a_date_that_follows_from_the_outcome_is_no_dependence():
    random = np.random.default_rng(2)
    t = random.standard_normal(2000)
    days = np.minimum(random.exponential(1500 * np.exp(-0.3 * t)), 1000).round()
    table = pd.DataFrame({"y": 1 * (days < 1000), "t": t})
    exits = pd.Timestamp("2000") + pd.to_timedelta(days, "D")
    assert_same(fit(table.assign(exit=exits), "y ~ t"), fit(table, "y ~ t"))


def test_heavy_tails_seldom_pass_for_correlation():
    scores = np.random.default_rng(0).standard_t(2, (300, 200))
    assert np.mean([is_correlated(x - x.mean(), np.arange(200), 0.25) for x in scores]) < 0.01


def test_time_in_a_panel_without_its_unit_is_a_doubt():
    table = shuffled(table_of(25, 30)).drop(columns="region")[:600]
    for each in (table, table.set_index("unit")):
        with pytest.raises(sb.InputError, match=r'(?s)clusters="unit".*accept="panel"'):
            fit(each, time="period")
    assert "as a panel's units do" in words(fit(table, time="period", accept="panel"))
    repeated_samples = table.assign(unit=np.random.default_rng(0).integers(300, size=600))
    assert "Driscoll" in words(fit(repeated_samples, time="period"))


@allows(FEW_DRAWS)
def test_percentiles_of_few_clusters_draw_a_warning():
    results = fit(table_of(12, 20), clusters="unit", method="doubly_robust", n_boot=2, bandwidth=1)
    with pytest.warns(sb.InferenceWarning, match="counts as 12 equal clusters"):
        results.summary_frame()
