"""Outcomes, doses, clusters and weights as analysts really have them."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from designs import DESIGNS, HARD_CASES
from simulated import FORMULA, LINEAR, NUMBERS, assert_invariants, linear_table, quietly

pytestmark = pytest.mark.filterwarnings("ignore::sharpbounds.SharpboundsWarning")


def words(results):
    return " ".join(results.summary(gamma=1).as_text().split())


def fair_error(design, sample, doses):
    """The error of a plain mean of the nearest fifth of the rows, from the true spread."""
    levels = np.linspace(0.0005, 0.9995, design.population.shape[1])
    spreads = [design.outcome(dose, design.population).quantile(levels).std() for dose in doses]
    if "cluster" in sample:
        shares = sample["cluster"].value_counts(normalize=True)
        return np.array(spreads) * np.sqrt(5 / len(sample) + 0.2 * shares @ shares)
    return np.array(spreads) * np.sqrt(5 / len(sample))


# No interval is promised at a step, and Pareto noise has no variance to give a yardstick.
@pytest.mark.parametrize("name", [x for x in DESIGNS | HARD_CASES if x not in ("step", "pareto")])
def test_each_design_is_estimated_within_its_error(name):
    design = (DESIGNS | HARD_CASES)[name]
    sample = design.sample(1500, np.random.default_rng(5))
    results = sb.apo_bounds(
        data=sample, doses=design.doses[1:4], **{"formula": "y ~ t | .", **design.options}
    )
    frame = assert_invariants(results, sample["y"], gammas=(1, 2))
    truth = [[design.bound(x.dose, x.gamma, side) for side in (-1, 1)] for x in frame.itertuples()]
    # The yardstick is the design's, so inflated standard errors can't pass the test.
    fair = fair_error(design, sample, frame["dose"].to_numpy())[:, None]
    assert (abs(frame[["lower", "upper"]].to_numpy() - truth) < 3.5 * fair).all()
    errors = frame[["se_lower", "se_upper"]].to_numpy() / fair
    assert errors.min() > 0.2 and errors.max() < 2.5


def test_a_binary_outcome_in_any_coding(table):
    event = table["y"] > 11
    fits = [
        sb.apo_bounds(FORMULA, table.assign(y=coded))
        for coded in (event.astype(int), event, event.map({True: "died", False: "alive"}))
    ]
    assert all(each.summary_frame().equals(fits[0].summary_frame()) for each in fits)
    assert "risk that y is died" in words(fits[2]) and "Bernoulli" in words(fits[2])
    rare = (
        fits[0].predict(pd.DataFrame({"a": [-1], "b": [1], "g": ["u"]}), doses=-1, gamma=2).iloc[0]
    )
    assert [rare["lower"], rare["upper"]] == pytest.approx(
        [rare["estimate"] / 2, rare["estimate"] * 2]
    )


def test_no_events_near_a_dose_still_gives_an_honest_interval(table):
    results = sb.apo_bounds(
        FORMULA, table.assign(y=(table["t"] > 1.5) & (table["b"] > 0)), doses=-1
    )
    rule_of_three = 3 / results.diagnostics()["n_effective"][0]
    assert rule_of_three < results.conf_int(gamma=1)["ci_upper"].item() < 2.5 * rule_of_three


def test_zeros_are_a_part_of_their_own():
    design = DESIGNS["spending"]
    sample = design.sample(3000, np.random.default_rng(0))
    results = sb.apo_bounds("y ~ t | .", sample, doses=0)
    assert "log-normal + point mass" in words(results)
    frame = results.predict(sample[:300], gamma=2)
    truth = design.outcome(0.0, design.columns(sample[:300])).tail(0)
    assert np.median(np.abs(np.log(frame["estimate"] / truth))) < 0.2
    assert (frame["lower"] > 0).all()


def test_a_point_mass_is_not_smoothed_into_its_neighbours():
    table = linear_table(3000, effect=0)
    table["t"] = np.maximum(table["t"], 0)
    table["y"] += 3 * (table["t"] == 0)
    results = sb.apo_bounds(FORMULA, table)
    assert results.summary_frame(gamma=1, doses=[0, 0.15])["estimate"].tolist() == pytest.approx(
        [13.5, 10.5], abs=0.25
    )
    assert "point mass at 0" in words(results)
    diagnostics = results.diagnostics()
    assert diagnostics["dose"][0] == 0 and diagnostics["supported"].all()


def test_a_dose_with_a_few_levels_is_answered_level_by_level():
    table = linear_table(2000, effect=0)
    table["t"] = np.clip(table["t"].round(), -1, 2)
    table["y"] += table["t"] % 2
    results = sb.apo_bounds(FORMULA, table)
    frame = results.summary_frame(gamma=1)
    assert frame["dose"].tolist() == [-1, 0, 1, 2]
    assert frame["estimate"].tolist() == pytest.approx([11.5, 10.5, 11.5, 10.5], abs=0.3)
    with pytest.warns(sb.SupportWarning, match="gap"):
        results.summary_frame(doses=0.5)


def test_a_skewed_dose_gets_a_bandwidth_for_each_part(table):
    results = sb.apo_bounds(FORMULA, table.assign(t=np.exp(table["t"])), doses=[0.3, 3])
    narrow, wide = results.diagnostics()["bandwidth"]
    assert wide > 4 * narrow
    assert results.contrast(3, 0.3, gamma=1)["estimate"][0] == pytest.approx(np.log(10), abs=0.4)


@pytest.mark.parametrize("column", ["t", "a"])
def test_one_mistyped_value_moves_little(table, results, column):
    spoiled, doses = table.copy(), [-1, 0, 1]
    spoiled.loc[17, column] = 999
    with pytest.warns(sb.DataWarning, match="row 17"):
        frame = sb.apo_bounds(FORMULA, spoiled).summary_frame(doses=doses)
    clean = results.summary_frame(doses=doses)
    assert (abs(frame["upper"] - clean["upper"]) < clean["se_upper"]).all()
    assert (frame["se_upper"] < 1.3 * clean["se_upper"]).all()


@pytest.mark.parametrize("column", ["t", "a"])
def test_a_code_for_missing_in_many_rows_is_caught(table, column):
    spoiled = table.copy()
    spoiled.loc[:30, column] = 999
    with pytest.warns(sb.DataWarning, match="999 in row 0.*28 more"):
        results = sb.apo_bounds(FORMULA, spoiled)
    assert results.summary_frame()["dose"].max() < 3
    assert results.contrast(1, -1, gamma=1)["estimate"][0] == pytest.approx(2, abs=0.45)


def test_a_whole_number_dose_is_smoothed_and_shown_at_its_values(table):
    results = sb.apo_bounds(FORMULA, table.assign(t=(1.3 * table["t"]).round()), **LINEAR)
    diagnostics = results.diagnostics()
    assert diagnostics["dose"].tolist() == [-3, -2, -1, 0, 1, 2]
    assert (diagnostics["bandwidth"] > 1).all()


def test_cluster_effects_really_adjust():
    table, state = linear_table(1500, effect=0), np.arange(1500) % 25
    shift = np.random.default_rng(1).standard_normal(25)[state]
    table = table.assign(t=table["t"] + 0.6 * shift, y=table["y"] + 2 * shift, state=state)
    results = sb.apo_bounds(FORMULA + " + C(state)", table, clusters="state")
    assert "split within clusters" in words(results)
    assert results.contrast(1, -1, gamma=1)["estimate"][0] == pytest.approx(0, abs=0.35)
    assert sb.apo_bounds(FORMULA, table, **LINEAR).contrast(1, -1, gamma=1)["estimate"][0] > 1


def test_copies_of_rows_in_one_cluster_add_no_precision(table):
    copies = table.loc[table.index.repeat(4)].reset_index(names="id")
    options = {"doses": 0, "gamma": 1, "bandwidth": 1.2, **LINEAR}
    once = sb.apo_bounds(FORMULA, table, **options).summary_frame()
    clustered = sb.apo_bounds(FORMULA, copies, clusters="id", **options).summary_frame()
    assert clustered["se_lower"][0] == pytest.approx(once["se_lower"][0], rel=0.1)


def test_the_scale_of_weights_and_rows_of_no_weight_change_nothing(table):
    weights = np.random.default_rng(0).uniform(0.5, 3, 800) * (np.arange(800) >= 50)
    first = sb.apo_bounds(FORMULA, table, weights=weights * 1e6)
    second = sb.apo_bounds(FORMULA, table[50:], weights=weights[50:])
    assert first.nobs == 750
    np.testing.assert_allclose(
        first.summary_frame()[NUMBERS], second.summary_frame()[NUMBERS], atol=1e-4
    )


def test_weights_undo_sampling_on_the_outcome():
    design = DESIGNS["weights"]
    sample = design.sample(4000, np.random.default_rng(0))
    weighted, ignored = (
        sb.apo_bounds("y ~ t | . - weight", sample, doses=0, gamma=2, **more).summary_frame()[
            "upper"
        ][0]
        for more in ({"weights": "weight"}, {})
    )
    assert abs(weighted - design.bound(0, 2, 1)) < 0.12 < 0.3 < ignored - design.bound(0, 2, 1)


def odd_column(random, n):
    z = random.standard_normal(n)
    makers = [
        lambda: z,
        lambda: np.exp(3 * z),
        lambda: z.round(),
        lambda: (3 * z).round(),
        lambda: np.maximum(z - random.uniform(-1, 2.2), 0),
        lambda: np.clip(50 + 80 * z, 0, 100),
        lambda: 1e9 + z,
        lambda: 1e-9 * z,
        lambda: random.standard_cauchy(n),
        lambda: 1.0 * (z > random.uniform(0, 2)),
        lambda: np.where(np.arange(n) == 3, 999, z),
        lambda: random.choice([0, 1, 50], n, p=[0.6, 0.37, 0.03]),
        lambda: z / 100 + 10 * (z > 0),
        lambda: np.where(random.random(n) < 0.1, np.nan, z),
    ]
    return makers[random.integers(len(makers))]()


ODD_OPTIONS = [
    {},
    LINEAR,
    {"repeats": 2, "kernel": "gaussian", **LINEAR},
    {"inference": "bootstrap", "n_boot": 3, **LINEAR},
    {"method": "doubly_robust", "n_boot": 2},
    {"method": "jesson", "n_boot": 2, "trim": 0.1, **LINEAR},
    {"method": "partially_robust", "form": "tail", "n_boot": 3, **LINEAR},
]


REFUSALS = {
    **dict.fromkeys((6, 13, 41), "heavy ties"),
    **dict.fromkeys((17, 18, 19, 21), "only two values"),
    **dict.fromkeys((14, 38), "Too few rows"),
    47: "Trim less",
}


def check_odd_table(seed):
    """The reason why the table was refused, if it was."""
    random = np.random.default_rng(seed)
    n = int(random.choice([31, 45, 120, 400]))
    table = pd.DataFrame(
        {name: odd_column(random, n) for name in ["y", "t", "a", "b"][: random.integers(2, 5)]}
    )
    if random.random() < 0.15:
        table["y"] = table["t"] * 2
    table["g"] = random.choice(["u", "v", "w"], n, p=[0.7, 0.28, 0.02])
    options = dict(ODD_OPTIONS[seed % len(ODD_OPTIONS)])
    if random.random() < 0.3:
        options["clusters"] = np.minimum(random.geometric(0.25, n), 9)
    if random.random() < 0.3:
        options["weights"] = np.exp(2 * random.standard_normal(n)) * (random.random(n) > 0.05)
    with quietly():
        try:
            results = sb.apo_bounds("y ~ t | .", table, n_doses=4, **options)
        except sb.InputError as error:
            return str(error)
        low, high = table["t"].min(), table["t"].max()
        assert_invariants(
            results, table["y"], (1, 1.7, 1000), doses=[low, (low + high) / 2, high + 1]
        )
        assert "nan" not in results.summary().as_text()
        frames = [results.diagnostics(), results.contrast(high, low), results.benchmark()]
        frames.append(results.predict(table.dropna().query("g == 'u'")[:3]))
    assert all(np.isfinite(frame.select_dtypes("number")).all().all() for frame in frames)
    return None


@pytest.mark.parametrize("seed", range(56))
def test_odd_tables_give_finite_answers_or_the_refusal_that_they_earn(seed):
    reason = check_odd_table(seed)
    if seed in REFUSALS:
        assert REFUSALS[seed] in reason
    else:
        assert reason is None
