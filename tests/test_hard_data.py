"""Each design, and any odd table, from the fit to its answers."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from benchmarks.designs.curves import DESIGNS, HARD_CASES
from benchmarks.designs.noise import PARETO
from expected import (
    CONFOUNDING_LEFT,
    DROPPED_ROWS,
    FEW_CLUSTERS,
    FEW_DRAWS,
    FEW_ROWS_IN_TAIL,
    HEAVY_TAIL,
    LEVERED_SLOPE,
    LITTLE_SUPPORT,
    PAPER_BANDWIDTH,
    POOR_FIT,
    STOPS_AT_EXTREME,
    TRIMMED,
    ZERO_WEIGHTS,
    allows,
)
from sharpbounds.checks.doubt import CODES
from simulated import LINEAR, assert_invariants


def fair_error(design, sample, doses):
    """The error of a plain mean of the nearest fifth of the rows, from the true spread."""
    levels = np.linspace(0.0005, 0.9995, design.population.shape[1])
    spreads = [design.outcome(dose, design.population).quantile(levels).std() for dose in doses]
    if "cluster" in sample:
        shares = sample["cluster"].value_counts(normalize=True)
        return np.array(spreads) * np.sqrt(5 / len(sample) + 0.2 * shares @ shares)
    return np.array(spreads) * np.sqrt(5 / len(sample))


# No interval is promised at a step. Pareto noise has no variance, and has its own yardstick below.
@allows(FEW_CLUSTERS, HEAVY_TAIL, POOR_FIT)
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
    assert errors.min() > 0.2
    assert errors.max() < 2.5


@allows(HEAVY_TAIL, LITTLE_SUPPORT, POOR_FIT)
def test_standard_errors_in_the_papers_design_match_the_real_errors():
    design, random = DESIGNS["paper"], np.random.default_rng(0)
    options = {"doses": design.doses[1:4], "gamma": [1, 2]}
    fits = (sb.apo_bounds("y ~ t | .", design.sample(1500, random), **options) for _ in range(12))
    frames = [fit.summary_frame() for fit in fits]
    truth = [design.bound(x.dose, x.gamma, 1) for x in frames[0].itertuples()]
    stated, real = [x["se_upper"] for x in frames], [x["upper"] - truth for x in frames]
    assert 0.7 < np.linalg.norm(stated) / np.linalg.norm(real) < 1.4


@allows(HEAVY_TAIL, POOR_FIT)
def test_with_infinite_variance_the_error_is_that_of_a_plain_mean():
    """Of a fifth of the rows, as above, with its skewed distribution found by simulation."""
    design, random = HARD_CASES["pareto"], np.random.default_rng(5)
    sample = design.sample(1500, random)
    results = sb.apo_bounds("y ~ t | .", sample, doses=design.doses[1:4])
    with pytest.warns(sb.InferenceWarning, match="very heavy tail"):
        results.effect()
    frame = assert_invariants(results, sample["y"], gammas=(1, 2))
    low, high = np.quantile(
        PARETO.rvs((5000, 300), random_state=random).mean(axis=1), [0.001, 0.99]
    )
    for row in frame.itertuples():
        # The upper bound counts the long tail Γ times.
        for side, found, scale in ((-1, row.lower, 1), (1, row.upper, row.gamma)):
            assert low < (found - design.bound(row.dose, row.gamma, side)) / scale < high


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
    **dict.fromkeys((19, 21), "only two values"),
    17: "is in only 9 of the rows",
    18: "A treatment in categories belongs",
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
    try:
        results = sb.apo_bounds("y ~ t | .", table, n_doses=4, accept=CODES, **options)
    except sb.InputError as error:
        return str(error)
    low, high = table["t"].min(), table["t"].max()
    assert_invariants(results, table["y"], (1, 1.7, 1000), doses=[low, (low + high) / 2, high + 1])
    assert "nan" not in results.summary(detail=True).as_text()
    contrast = results.contrast(high, low)  # which is blind if a dose's row was left out
    assert contrast.notna().all(axis=None)
    frames = [results.diagnostics(), contrast[contrast["supported"]], results.benchmark()]
    frames.append(results.predict(table.dropna().query("g == 'u'")[:3]))
    assert all(np.isfinite(frame.select_dtypes("number")).all().all() for frame in frames)
    return None


# Tables this odd earn these warnings, and must draw none from numpy.
@allows(
    CONFOUNDING_LEFT,
    DROPPED_ROWS,
    FEW_CLUSTERS,
    FEW_DRAWS,
    FEW_ROWS_IN_TAIL,
    HEAVY_TAIL,
    LEVERED_SLOPE,
    LITTLE_SUPPORT,
    PAPER_BANDWIDTH,
    POOR_FIT,
    STOPS_AT_EXTREME,
    TRIMMED,
    ZERO_WEIGHTS,
    "Rows whose dose is a gross outlier",
    "equal clusters, so its intervals run short",
    "The curve seems to jump",
)
@pytest.mark.parametrize("seed", range(56))
def test_odd_tables_give_finite_answers_or_the_refusal_that_they_earn(seed):
    reason = check_odd_table(seed)
    if seed in REFUSALS:
        assert REFUSALS[seed] in reason
    else:
        assert reason is None
