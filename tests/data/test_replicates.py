"""Replicate weights and finite populations, against regressions solved by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import sharpbounds as sb
from sharpbounds.data.sampling import Replicates
from tests.helpers.expected import DROPPED_ROWS, POOR_FIT, allowing, allows
from tests.helpers.simulated import FORMULA, LINEAR, NUMBERS, linear_table, usual, words

N, N_UNITS = 600, 30
UNIT = np.arange(N) % N_UNITS
NAMES = [f"r{number}" for number in range(N_UNITS)]
JACKKNIFE = {"replicate_weights": NAMES, "replicate_scale": 1 - 1 / N_UNITS}
DESIGN = {"strata": UNIT // 2, "clusters": UNIT}


def survey_table():
    random = np.random.default_rng(1)
    table = linear_table(N).assign(w=random.uniform(1, 3, N))
    table["y"] += 0.5 * random.standard_normal(N_UNITS)[UNIT]
    kept = UNIT[:, None] != np.arange(N_UNITS)
    return table.join(pd.DataFrame(table[["w"]].to_numpy() * kept, columns=NAMES))


TABLE = survey_table()


def fit(table=TABLE, formula=FORMULA, **options):
    options = {"weights": "w", "doses": [-1, 0, 1], "gamma": [1, 2], **LINEAR} | options
    return sb.apo_bounds(formula, table, **options)


def se_by_hand(table, replicates, scale):
    design = np.column_stack([table[["t", "a", "b"]], table["g"] == "v", np.ones(len(table))])

    def slope(weights):
        weighted = design.T * np.asarray(weights)
        return np.linalg.solve(weighted @ design, weighted @ table["y"])[0]

    moves = np.array([slope(each) for each in np.asarray(replicates).T]) - slope(table["w"])
    return np.sqrt(np.sum(scale * moves**2))


def half_samples(rho):
    signs = hadamard(16)[:, 1:].T[UNIT // 2] * np.where(UNIT % 2, 1, -1)[:, None]
    return TABLE[["w"]].to_numpy() * (1 + (1 - rho) * signs)


@pytest.mark.parametrize(
    ("replicates", "scale", "rank"),
    [
        (TABLE[NAMES], 1 - 1 / N_UNITS, N_UNITS),
        (TABLE[NAMES], np.linspace(0.6, 1.2, N_UNITS), N_UNITS),
        (half_samples(0), 1 / 16, 16),
        (half_samples(0.5), 4 / 16, 16),
    ],
)
def test_the_slopes_error_is_that_of_the_regression_under_each_replicate(replicates, scale, rank):
    results = fit(replicate_weights=replicates, replicate_scale=scale)
    slope = results.effect().iloc[0]
    by_hand = se_by_hand(TABLE, replicates, scale)
    assert slope["se_lower"] == pytest.approx(by_hand, rel=1e-4)
    assert usual(results).se == pytest.approx(by_hand, rel=1e-4)
    assert 0.7 * rank < slope["df"] <= rank - 1


def test_half_samples_give_every_answer_nearly_as_their_strata_do():
    replicated = fit(replicate_weights=half_samples(0.5), replicate_scale=4 / 16)
    designed = fit(**DESIGN)
    for ask in (
        lambda results: results.summary_frame(),
        lambda results: results.effect(sb.Shift(0.3)),
        lambda results: results.effect(by="g"),
    ):
        assert ask(replicated)["se_upper"].tolist() == pytest.approx(
            ask(designed)["se_upper"].tolist(), rel=0.2
        )
    band = replicated.summary_frame(uniform=True)
    assert (band["ci_upper"] > replicated.summary_frame()["ci_upper"]).all()


def test_replicates_follow_their_rows_through_a_subset_gaps_and_a_shuffle():
    table = TABLE.assign(b=TABLE["b"].mask(np.arange(N) % 41 == 0))
    table.loc[table["a"] <= -1, "r3"] = np.nan  # in rows that are not used
    used = table.query("a > -1").dropna()
    with allowing(DROPPED_ROWS):
        results = fit(table.sample(frac=1, random_state=0), subset="a > -1", **JACKKNIFE)
    by_hand = se_by_hand(used, used[NAMES], 1 - 1 / N_UNITS)
    assert results.effect()["se_lower"][0] == pytest.approx(by_hand, rel=1e-4)


def test_a_group_within_two_sampling_units_has_no_answer():
    table = TABLE.assign(g=np.where(UNIT < 2, "u", "v"))
    with pytest.warns(sb.DataWarning, match="needs 30 rows in 3 clusters: u"):
        assert set(fit(table, **JACKKNIFE).effect(by="g")["group"]) == {"v"}


def other_kinds_of_fit():
    random = np.random.default_rng(2)
    rate = np.exp(0.3 * TABLE["t"] + 0.2 * TABLE["a"])
    years = random.uniform(1, 3, N)
    time = random.exponential(1 / rate)
    censoring = random.exponential(3, N)
    table = TABLE.assign(
        count=random.poisson(rate * years),
        years=years,
        time=np.minimum(time, censoring),
        died=time < censoring,
        site=np.arange(N) // 100,
    )
    imputed = [table.assign(b=table["b"] + random.normal(0, 0.3, N)) for _ in range(2)]
    return [
        (table, "count ~ t + offset(log(years)) | a", {}),
        (table, "Surv(time, died) ~ t | a", {"horizon": 1}),
        (imputed, FORMULA, {}),
    ]


@pytest.mark.parametrize(("table", "formula", "options"), other_kinds_of_fit())
def test_a_jackknife_gives_its_clusters_errors_in_other_kinds_of_fit(table, formula, options):
    replicated = fit(table, formula, **options, **JACKKNIFE).effect()
    clustered = fit(table, formula, **options, clusters=UNIT).effect()
    assert replicated["se_upper"].tolist() == pytest.approx(clustered["se_upper"].tolist(), rel=0.2)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (JACKKNIFE, "30 replicate weights"),
        (DESIGN | {"fpc": 3}, "finite population correction"),
    ],
)
def test_they_are_saved_and_named(options, named, tmp_path):
    results = fit(**options)
    results.save(tmp_path / "fit.sharpbounds")
    loaded = sb.load(tmp_path / "fit.sharpbounds")
    pd.testing.assert_frame_equal(loaded.summary_frame(), results.summary_frame())
    loaded.report(tmp_path / "report.html")
    assert named in " ".join((tmp_path / "report.html").read_text("utf-8").split())
    assert "Replicate weights: 30" in words(loaded) or "Finite population: fpc" in words(loaded)


def test_a_dot_leaves_their_columns_out():
    results = fit(formula="y ~ t | .", **JACKKNIFE)
    assert sorted(results._fit.sample.covariates) == ["a", "b", "g"]


def test_a_scale_that_is_not_the_replicates_own_is_noted():
    options = {"replicate_weights": half_samples(0.5)}
    assert "0.25 times their usual variance" in words(fit(**options, replicate_scale=1 / 16))
    assert "usual variance" not in words(fit(**options, replicate_scale=4 / 16))


@allows(POOR_FIT)
@pytest.mark.parametrize(("design", "n_sampled"), [(DESIGN, 2), ({"strata": UNIT // 10}, 200)])
def test_a_finite_population_shrinks_every_error_alike(design, n_sampled):
    table = TABLE.assign(y=TABLE["y"] + np.abs(TABLE["t"]))  # a kink, which draws an allowance
    infinite = fit(table, **design)
    finite = fit(table, **design, fpc=n_sampled / 0.75)
    for ask in (sb.Results.summary_frame, sb.Results.effect):
        expected = ask(infinite)
        expected[["se_lower", "se_upper"]] *= 0.5
        pd.testing.assert_frame_equal(ask(finite)[NUMBERS[:5]], expected[NUMBERS[:5]])


def test_each_stratum_has_its_own_correction_and_counts_units_outside_the_subset():
    stratum = UNIT // 10
    population = np.array([200, 400, np.inf])
    is_inside = (TABLE["a"] > 0).to_numpy()
    results = fit(formula="y ~ t", strata=stratum, fpc=population[stratum], subset=is_inside)

    weights = TABLE["w"] * is_inside
    t, y = (TABLE[name] - np.average(TABLE[name], weights=weights) for name in "ty")
    scores = weights * t * (y - t * (weights @ (t * y)) / (weights @ t**2)) / (weights @ t**2)
    variance = (1 - 200 / population) @ (200 * scores.groupby(stratum).var())
    assert usual(results).se == pytest.approx(np.sqrt(variance))


def test_the_bootstrap_shrinks_its_draws_for_a_finite_population():
    infinite, finite = (fit(fpc=size)._fit.sample.sampling for size in (np.inf, N / 0.75))
    draws = [each.resample(np.random.RandomState(0)) - 1 for each in (infinite, finite)]
    assert draws[1] == pytest.approx(0.5 * draws[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicate_scale": None}, "need a `replicate_scale`"),
        ({"replicate_scale": [1, 1]}, "one for each of the 30"),
        ({"replicate_scale": -1}, "must be a positive number"),
        ({"replicate_scale": "BRR"}, "must be a positive number"),
        ({"replicate_weights": None}, "`replicate_scale` is for"),
        ({"replicate_weights": []}, "names no column"),
        ({"replicate_weights": [*NAMES, "r99"]}, "r99"),
        ({"replicate_weights": TABLE[NAMES].to_numpy()[1:]}, "replicate_weights.* 599"),
        ({"replicate_weights": TABLE[NAMES].assign(r4=-1)}, "replicate weights 'r4' are negative"),
        ({"replicate_weights": TABLE[NAMES].assign(r4=np.nan)}, "'r4' are missing"),
        ({"replicate_weights": TABLE[NAMES].assign(r4=0)}, "'r4' are 0 in every row"),
        ({"replicate_weights": TABLE[NAMES].clip(upper=1)}, "seem to be factors"),
        ({"replicate_weights": ["w"] * 30}, "differ in only 1"),
        ({"weights": None}, "need the full sample's `weights`"),
        ({"clusters": UNIT}, "so `clusters` can't be given"),
        ({"strata": UNIT}, "so `strata` can't be given"),
        ({"fpc": 1000}, "so `fpc` can't be given"),
        ({"time": UNIT}, "so `time` can't be given"),
        ({"inference": "bootstrap"}, "can't allow for `replicate_weights`"),
    ],
)
def test_bad_replicates_are_refused_by_name(options, message):
    with pytest.raises(sb.InputError, match=message):
        fit(**JACKKNIFE | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fpc": 0.1}, "is 0.1 in a stratum from which 600 units"),
        ({"fpc": N}, "every unit was sampled"),
        ({"fpc": 1000 + UNIT}, "varies within a stratum"),
        ({"fpc": np.where(UNIT, 1000, np.nan)}, "has gaps or labels"),
        ({"fpc": 1000, "time": UNIT}, "one kind of sampling unit"),
        ({"fpc": 1000, "absorb": UNIT}, "one kind of sampling unit"),
    ],
)
def test_a_bad_finite_population_is_refused_by_name(options, message):
    with pytest.raises(sb.InputError, match=message):
        fit(**options)


@pytest.mark.parametrize("n_units", [12, 20, 2000])
def test_the_rank_counts_units_that_hold_a_single_row(n_units):
    random = np.random.default_rng(0)
    units = np.minimum(np.arange(2000), n_units - 1)
    ratios = random.uniform(0, 2, (n_units, 20))[units].astype(np.float32)
    replicates = Replicates.of(ratios, np.full(2000, 1 / 2000), np.ones(20))
    assert replicates.rank == min(n_units, 20)
