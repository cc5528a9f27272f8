"""A treatment in categories, from its labels to its tables, plots and files."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from scipy.special import expit
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression

import sharpbounds as sb
from simulated import LINEAR, NUMBERS, half_width, words

ARMS = ["none", "drug", "surgery"]


def cohort(n=900, seed=0):
    """The effect of z is 1, and those of the arms are 0, 1 and −1."""
    random = np.random.default_rng(seed)
    x, w, noise = random.standard_normal((3, n))
    z = (random.random(n) < expit(0.8 * x - 0.5)) * 1
    arm = np.argmax(np.array([0 * x, 0.6 * x, -0.6 * w]) + random.gumbel(size=(3, n)), axis=0)
    table = pd.DataFrame({"x": x, "w": w, "z": z, "arm": np.take(ARMS, arm)})
    table["y"] = z + x + noise
    table["outcome"] = np.take([0, 1, -1], arm) + x + w + noise
    table["died"] = (table["outcome"] > 1) * 1
    return table.assign(sex=random.choice(["f", "m"], n))


TABLE = cohort()


def fitted(formula="y ~ z | x + sex", table=TABLE, **options):
    return sb.apo_bounds(formula, table, **LINEAR | options)


@pytest.fixture(scope="module")
def two():
    return fitted()


@pytest.fixture(scope="module")
def three():
    return fitted("died ~ arm | x + w + sex")


@pytest.mark.parametrize(
    ("untreated", "treated"), [(False, True), ("no", "given"), (1.5, 20.0), ("0", "1"), (0, -1)]
)
def test_two_values_of_any_type_give_the_same_numbers(two, untreated, treated):
    table = fitted(table=TABLE.assign(z=np.where(TABLE["z"], treated, untreated))).effect(gamma=2)
    assert [str(table[name][0]) for name in ("dose", "reference")] == [str(treated), str(untreated)]
    assert table[NUMBERS].to_numpy() == pytest.approx(two.effect(gamma=2)[NUMBERS].to_numpy())


def test_a_files_label_for_none_gives_the_reference():
    table = TABLE.assign(z=2 - TABLE["z"])
    table.attrs["variable_value_labels"] = {"z": {1: "Yes", 2: "No"}}
    assert fitted(table=table).effect(gamma=1)["reference"][0] == 2


def test_a_factors_own_order_gives_the_reference():
    table = TABLE.assign(arm=pd.Categorical(TABLE["arm"], ["surgery", "unused", "none", "drug"]))
    fit = fitted("outcome ~ arm | x + w", table, doses=["drug", "none"])
    effects = fit.effect(gamma=1)
    assert effects["dose"].tolist() == ["none", "drug"] and set(effects["reference"]) == {"surgery"}
    assert effects["estimate"].tolist() == pytest.approx([1, 2], abs=0.25)
    assert fit.params.index.tolist() == fit.cov_params().index.tolist() == ["drug", "none"]
    assert fit.model_frame()["arm"].tolist() == TABLE["arm"].tolist()
    assert fit.predict(TABLE.head(1), gamma=1)["dose"].tolist() == ["drug", "none"]


def test_another_reference_mirrors_the_bounds_and_swaps_who_is_treated(two):
    usual = two.effect(sb.Difference("treated"), gamma=2).iloc[0]
    mirrored = two.effect(sb.Difference("untreated", reference=1), gamma=2).iloc[0]
    assert mirrored["lower"] == pytest.approx(-usual["upper"])
    assert mirrored["ci_upper"] == pytest.approx(-usual["ci_lower"])


def test_a_ratio_is_of_the_levels_opposite_bounds(three):
    means = three.summary_frame(gamma=2).set_index("dose")
    ratios = three.effect(gamma=2, scale="ratio").set_index("dose")
    assert ratios["lower"]["drug"] == pytest.approx(means["lower"]["drug"] / means["upper"]["none"])
    assert three.contrast("drug", "none", gamma=2, scale="ratio")["ci_upper"][0] == pytest.approx(
        ratios["ci_upper"]["drug"]
    )


def test_the_table_by_level_has_counts_effects_and_critical_gammas(three):
    lines = [line.split() for line in three.summary(scale="ratio").as_text().splitlines()]
    printed = {line[0]: line[1:] for line in lines if line and line[0] in ARMS and len(line) == 4}
    for arm, rows in TABLE.groupby("arm"):
        assert printed[arm][:2] == [str(len(rows)), str(rows["died"].sum())]
    effects = {line[0]: line[3:] for line in lines if line[1:3] == ["against", "none"]}
    for row in three.effect(gamma=1, scale="ratio").itertuples():
        critical = three.critical_gamma(contrast=(row.dose, "none"), scale="ratio").ci
        expected = [row.estimate, row.se_lower, row.p_value, row.ci_lower, row.ci_upper, critical]
        assert [float(x.lstrip("<")) for x in effects[row.dose]] == pytest.approx(
            expected, abs=0.006
        )
    assert "drug against none: critical Γ" in sb.compare([three], gamma=1).as_text()


def test_the_regression_beside_it_has_an_indicator_for_each_level(three):
    formula = "died ~ C(arm, Treatment('surgery')) + x + w + sex"
    theirs = smf.ols(formula, TABLE).fit(cov_type="HC1")
    ours = three._finding(1, None, None, ("drug", "surgery"), None).regression
    name = "C(arm, Treatment('surgery'))[T.drug]"
    assert [ours.estimate, ours.se] == pytest.approx([theirs.params[name], theirs.bse[name]])


def test_balance_is_the_gap_between_the_levels_means(two):
    balance = two._scene("balance", None, None, None).table.set_index("covariate")
    gap = TABLE.groupby("z")["x"].mean().diff()[1] / TABLE["x"].std(ddof=0)
    assert balance["before"]["x"] == pytest.approx(gap) and balance["after"].max() < 0.01


def test_plots_the_report_and_a_saved_fit_name_the_levels(three, tmp_path):
    for options in ({}, {"reference": "drug"}, {"kind": "support"}):
        assert [x.get_text() for x in three.plot(**options).get_yticklabels()] == ARMS[::-1]
    assert len(three.plot("effect", by="sex", gamma=1).get_yticklabels()) == 4
    pyplot.close("all")
    three.report(tmp_path / "report.html", groups=["x"], gamma=[1, 2])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "odds of each level" in page and "Tan Z." in page and "The balance plot" in page
    three.save(tmp_path / "fit.sharpbounds")
    loaded = sb.load(tmp_path / "fit.sharpbounds")
    pd.testing.assert_frame_equal(loaded.effect(), three.effect())
    assert loaded.recorded.finding["dose"].tolist() == three.effect()["dose"].tolist()


def test_a_benchmarks_share_is_that_of_the_weights_mean_square():
    table = cohort(4000)
    row = fitted("y ~ z | x", table).benchmark("x", effect=sb.Difference(), times=0.5).loc["x"]
    p = expit(0.8 * table["x"] - 0.5)
    share = 1 - 1 / (p.mean() * (1 - p.mean())) / np.mean(1 / (p * (1 - p)))
    assert row["r2_dose"] == pytest.approx(0.5 * share / (1 - share), abs=0.02)
    assert row["without"] == pytest.approx(table.groupby("z")["y"].mean().diff()[1], abs=0.01)


def test_a_covariate_that_bends_only_the_outcome_has_no_share_in_the_weights():
    """Its many weak terms make the fit's own weights noisy."""
    random = np.random.default_rng(0)
    x, w, noise = random.standard_normal((3, 6000))
    idle = random.random(6000)
    z = random.random(6000) < expit(0.6 * x + 0.5 * w - 0.5)
    waves = sum(random.normal(0, 0.08) * np.cos(np.pi * k * idle) for k in range(1, 80))
    table = {"y": z + x + waves + noise, "z": z, "x": x, "w": w, "idle": idle}
    fit = sb.apo_bounds("y ~ z | .", table)

    nodes = norm.ppf((np.arange(1000) + 0.5) / 1000)
    full = expit(0.6 * nodes[:, None] + 0.5 * nodes - 0.5)
    without_w = full.mean(axis=1)
    for among, square in [("all", lambda p: 1 / (p * (1 - p))), ("treated", lambda p: p / (1 - p))]:
        shares = fit.benchmark(["idle", "w"], effect=sb.Difference(among))["r2_dose"]
        assert shares["idle"] < 0.01
        truth = square(full).mean() / square(without_w).mean() - 1
        assert shares["w"] == pytest.approx(truth, rel=0.25)


def test_a_share_among_three_levels_is_that_of_a_multinomial_regression(three):
    def mean_square(covariates):
        table = TABLE.assign(arm=TABLE["arm"].map(ARMS.index))
        none, drug, _ = smf.mnlogit(f"arm ~ {covariates}", table).fit(disp=0).predict().T
        return np.mean(1 / drug + 1 / none)

    share = three.benchmark("x", contrast=("drug", "none"))["r2_dose"]["x"]
    assert share == pytest.approx(mean_square("x + w + sex") / mean_square("w + sex") - 1, rel=0.2)


def test_poor_overlap_points_to_the_effect_that_can_be_learned():
    table = cohort(2000)
    table["z"] *= table["sex"] == "f"
    fit = sb.apo_bounds("y ~ z | x + sex", table)
    with pytest.warns(sb.SupportWarning, match=r"among all can't be learned.*among=\"treated\""):
        assert not fit.effect(gamma=1)["supported"][0]
    assert fit.effect(sb.Difference("treated"), gamma=1)["supported"][0]


@pytest.mark.parametrize("barred", ["x > 1.2", "sex == 'f' and w > 0.7"])
@pytest.mark.parametrize("level", [0, 1])
def test_a_tenth_of_the_rows_that_never_get_a_level_leave_it_unsupported(barred, level):
    table = cohort(1000)
    table.loc[table.eval(barred), "z"] = 1 - level
    fit = sb.apo_bounds("y ~ z | x + w + sex", table)
    with pytest.warns(sb.SupportWarning, match=f"hardly ever get level '{level}'"):
        assert not fit.effect(gamma=1)["supported"][0]
    among_its_own = sb.Difference("treated" if level else "untreated")
    assert fit.effect(among_its_own, gamma=1)["supported"][0]


def test_untreated_rows_unlike_any_treated_leave_the_effect_among_the_treated_alone():
    unlike = cohort(6000, seed=1).assign(z=0, sex="other").eval("y = x + w")
    effect = sb.Difference("treated")
    alone, among_many = (
        fitted(table=each).effect(effect, gamma=1).iloc[0]
        for each in (TABLE, pd.concat([TABLE, unlike]))
    )
    assert among_many["supported"]
    assert among_many["estimate"] == pytest.approx(alone["estimate"], abs=0.03)
    assert among_many["se_lower"] == pytest.approx(alone["se_lower"], rel=0.15)


def test_weights_choose_the_population_and_clusters_the_variance():
    table = cohort(3000)
    table["y"] += 2 * table["z"] * (table["sex"] == "f")
    table["v"] = np.where(table["sex"] == "f", 3, 1)
    row = sb.apo_bounds("y ~ z | x + sex", table, weights="v").effect(gamma=1).iloc[0]
    assert row["estimate"] == pytest.approx(1 + 2 * 0.75, abs=0.12)
    pairs = pd.concat([TABLE, TABLE.assign(y=TABLE["y"] + 1e-3 * TABLE["w"])]).reset_index()
    clustered = fitted(table=pairs, clusters="index").effect(gamma=1)["se_lower"][0]
    assert clustered == pytest.approx(fitted().effect(gamma=1)["se_lower"][0], rel=0.1)


def test_linear_learners_weight_the_levels_alike_with_and_without_hazards():
    table = TABLE.assign(years=np.exp(-TABLE["y"]), seen=True)
    fits = [fitted("Surv(years, seen) ~ z | x + w", table, horizon=x) for x in (1, [0.5, 1])]
    pd.testing.assert_series_equal(*(fit.diagnostics()["imbalance_after"] for fit in fits))


def test_censored_times_and_rates_give_the_true_ratio():
    table = cohort(4000)
    random = np.random.default_rng(1)
    rate = 0.2 * np.exp(0.4 * table["x"])
    time = random.exponential(1 / (rate * (1 + table["z"])))
    censoring = random.exponential(np.where(table["z"], 3, 8))
    table = table.assign(years=np.minimum(time, censoring), died=(time < censoring) * 1)
    fit = fitted("Surv(years, died) ~ z | x", table, horizon=2)
    risks = [np.mean(1 - np.exp(-2 * rate * factor)) for factor in (1, 2)]
    assert fit.params.tolist() == pytest.approx(risks, abs=0.03)
    events = table.query("z == 1 and years <= 2")["died"].sum()
    assert f" {table['z'].sum()} {events} " in words(fit)

    table["years"] = random.uniform(1, 5, len(table))
    table["cases"] = random.poisson(table["years"] * rate * (1 + table["z"]))
    fit = fitted("cases ~ z | x + offset(log(years))", table)
    assert fit.effect(gamma=1, scale="ratio")["estimate"][0] == pytest.approx(2, abs=0.2)
    assert f" {table.query('z == 1')['cases'].sum()} " in words(fit)


@pytest.mark.parametrize(
    "options",
    [
        {"inference": "bootstrap", "n_boot": 40},
        {"dose_learner": LogisticRegression()},
        {"table": [TABLE, TABLE.assign(x=TABLE["x"] + 0.05 * TABLE["w"])]},
    ],
)
def test_other_ways_to_fit_agree(two, options):
    row = fitted(**options).effect(gamma=2).iloc[0]
    assert row["estimate"] == pytest.approx(two.effect(gamma=1)["estimate"][0], abs=0.03)
    assert (row["upper"] - row["lower"]) / 2 == pytest.approx(half_width(2), rel=0.1)
    assert row["se_lower"] == pytest.approx(two.effect(gamma=2)["se_lower"][0], rel=0.3)


@pytest.mark.parametrize(
    ("treatment", "options", "message"),
    [
        (np.where(TABLE.index < 6, "rare", TABLE["arm"]), {}, "'rare' of 't' is in only 6 of the"),
        (TABLE.index % 9 < 2, {"clusters": TABLE.index % 9}, "only 2 of the clusters"),
        (pd.qcut(TABLE["x"], 3, ["a", "b", "c"]), {}, "'x' determines who gets the level 'a'"),
        (TABLE["x"] + TABLE["w"] > 0, {}, "all but determine who gets the level 'True'"),
        ([f"kind {i % 13}" for i in TABLE.index], {}, "has 13 levels"),
        ((TABLE.index % 4).astype(str), {}, "stored as text"),
        (TABLE["z"], {"method": "jesson"}, 'categories belongs to the method "calibrated"'),
        (TABLE["z"], {"bandwidth": 1}, "`bandwidth` is for a dose"),
        (TABLE["z"], {"doses": [2]}, "'2', which is no level of 't'"),
        (TABLE["arm"], {"absorb": "unit"}, "`absorb` takes a treatment of two levels"),
    ],
)
def test_a_treatment_that_has_no_answer_is_refused(treatment, options, message):
    with pytest.raises(sb.InputError, match=message):
        fitted("y ~ t | x + w", TABLE.assign(t=treatment, unit=TABLE.index % 40), **options)


def test_a_question_that_has_no_meaning_is_refused(two, three, results):
    for question, message in [
        (lambda: two.effect(sb.Shift(1)), "raising z by 1 has no meaning"),
        (lambda: two.effect(sb.Slope(per=2)), "`per` has no meaning"),
        (lambda: three.effect(sb.Slope()), "3 categories, for which the slope has no meaning"),
        (lambda: three.effect(sb.Difference("treated")), "needs two levels"),
        (lambda: three.contrast("Drugs", "none"), "'Drugs', which is no level of 'arm'"),
        (three.robustness_value, "Partial R² bound only"),
        (lambda: results.effect(sb.Difference()), "'t' is a dose"),
        (lambda: results.plot("balance"), "is for a difference between the levels"),
    ]:
        with pytest.raises(sb.InputError, match=message):
            question()


def test_a_level_without_events_has_no_support_for_its_ratio():
    random = np.random.default_rng(0)
    x = random.standard_normal(600)
    arm = np.digitize(x + 2 * random.standard_normal(600), [-1, 1])
    table = pd.DataFrame({"y": 1 * (random.random(600) < 0.2) * (arm < 2), "arm": arm, "x": x})
    fit = sb.apo_bounds("y ~ C(arm) | x", table, gamma=1, **LINEAR)
    with pytest.warns(sb.SupportWarning, match="no events at level '2'"):
        ratios = fit.effect(scale="ratio")
    assert ratios["supported"].tolist() == [True, False]
    assert ratios.loc[1, ["ci_lower", "ci_upper"]].tolist() == [0, np.inf]
    assert fit.effect()["supported"].all()


def test_no_sentence_calls_a_treatment_a_dose(tmp_path):
    fit = sb.apo_bounds("y ~ z | x + w", cohort(300), **LINEAR)
    assert "dose" not in str(fit.summary(detail=True)).lower()
    fit.report(tmp_path / "report.html", groups=["w"])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert not re.search(r"(the|a|with|both) dose\b", page)
