"""R and Python give the same numbers, from tables that each language reads for itself."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from expected import (
    CONFOUNDING_LEFT,
    DROPPED_ROWS,
    FEW_CLUSTERS,
    FEW_DRAWS,
    FEW_ROWS_IN_TAIL,
    LITTLE_SUPPORT,
    PAPER_BANDWIDTH,
    POOR_FIT,
    STOPS_AT_EXTREME,
    TRIMMED,
    allowing,
    allows,
)
from real_tables import data_path

LINEAR = {"outcome_learner": "linear", "dose_learner": "linear"}
R_LINEAR = 'outcome_learner = "linear", dose_learner = "linear"'


def assert_same(r, code, expected: pd.DataFrame):
    r(f"found <- {code}")
    assert list(r("names(found)")) == list(expected.columns)
    for name, column in expected.items():
        if pd.api.types.is_numeric_dtype(column):
            found = list(r(f"as.double(found$`{name}`)"))
            np.testing.assert_allclose(found, column.astype(float), 1e-8, 1e-8, err_msg=name)
        else:
            found = r(f"ifelse(is.na(found$`{name}`), '', as.character(found$`{name}`))")
            assert list(found) == ["" if pd.isna(x) else str(x) for x in column.astype(object)]


@pytest.fixture(scope="module")
@allowing(DROPPED_ROWS, POOR_FIT)  # with these weights, 80 weak products enter the outcome's model
def nhefs(r):
    """Factors, missing values and weights, with the default networks."""
    data = sb.datasets.load_nhefs()
    data["size"] = 1 + data["seqn"] % 3
    r("""
        nhefs <- transform(load_nhefs(), size = 1L + as.integer(seqn) %% 3L)
        nhefs_fit <- apo_bounds(
          nhefs_formula(), nhefs, weights = ~size, n_doses = 4, progress = FALSE
        )
    """)
    return sb.apo_bounds(sb.datasets.NHEFS_FORMULA, data, weights="size", n_doses=4), data


@pytest.fixture(scope="module")
def simulated(r):
    r("simulated <- draw_sample(paper_design(), 300, seed = 2)")
    return sb.datasets.PaperDesign().sample(300, seed=2)


@allows(LITTLE_SUPPORT)
def test_nhefs_tables(r, nhefs):
    results, data = nhefs
    assert r("nobs(nhefs_fit)")[0] == results.nobs < len(data)
    pairs = {
        "as.data.frame(nhefs_fit)": results.summary_frame(),
        "as.data.frame(nhefs_fit, gamma = 4, doses = c(-5, 0), alpha = 0.1, uniform = TRUE)": (
            results.summary_frame(gamma=4, doses=[-5, 0], alpha=0.1, uniform=True)
        ),
        "as.data.frame(confint(nhefs_fit, level = 0.8))": results.conf_int(0.2),
        "dose_contrast(nhefs_fit, c(-10, 5), 0, gamma = 1.2, alpha = 0.2)": (
            results.contrast([-10, 5], 0, gamma=1.2, alpha=0.2)
        ),
        "dose_contrast(nhefs_fit, -10, 0, gamma = 1, scale = 'ratio')": (
            results.contrast(-10, 0, gamma=1, scale="ratio")
        ),
        "subgroup_bounds(nhefs_fit, 'sex', gamma = 2, doses = -5, alpha = 0.1)": (
            results.subgroups("sex", gamma=2, doses=-5, alpha=0.1)
        ),
        "dose_diagnostics(nhefs_fit, doses = c(0, 45))": results.diagnostics(doses=[0, 45]),
        "benchmark_covariates(nhefs_fit, list(habit = c('smokeyrs', 'smokeintensity')))": (
            results.benchmark({"habit": ["smokeyrs", "smokeintensity"]})
        ),
        "transform(predict(nhefs_fit, nhefs[4:6, ], doses = -5, gamma = 3), row = row - 1)": (
            results.predict(data[3:6], doses=-5, gamma=3)
        ),
    }
    for code, expected in pairs.items():
        assert_same(r, code, expected)


def test_nhefs_critical_gamma_summary_and_report(r, nhefs, tmp_path):
    results = nhefs[0]
    cases = {
        "": {},
        "contrast = c(-20, 0), threshold = -1": {"contrast": (-20, 0), "threshold": -1},
        "doses = c(-20, -5), threshold = 0, alpha = 0.2, uniform = FALSE": (
            {"doses": [-20, -5], "threshold": 0, "alpha": 0.2, "uniform": False}
        ),
    }
    for code, options in cases.items():
        expected = results.critical_gamma(**options)
        call = f"critical_gamma({', '.join(filter(None, ['nhefs_fit', code]))})"
        found = r(f"unlist({call}[c('point', 'ci')])")
        assert list(found) == pytest.approx([expected.point, expected.ci], abs=1e-8)
    summary = results.summary(gamma=2, alpha=0.1)
    r("brief <- summary(nhefs_fit, gamma = 2, alpha = 0.1)")
    for kind in ("text", "html", "latex", "csv"):
        assert r(f"format(brief, '{kind}')")[0] == getattr(summary, f"as_{kind}")()
    page = tmp_path / "report.html"
    groups = "list(habit = c('smokeyrs', 'smokeintensity'))"
    r(f"write_report(nhefs_fit, '{page.as_posix()}', groups = {groups})")
    assert "habit" in page.read_text(encoding="utf-8")


@allows(CONFOUNDING_LEFT, DROPPED_ROWS, FEW_CLUSTERS, FEW_ROWS_IN_TAIL)
def test_counties_with_clusters_weights_factors_and_gaps(r):
    folder = data_path("pm25")
    data = sb.datasets.load_pm25(folder)
    data["part"] = data["state"].str[0]
    data["large"] = (data["population_2000"] > 50_000).astype("boolean")
    data.loc[2, "large"] = data.loc[9, "state"] = data.loc[20, "SES_index_2010"] = None
    formula = sb.datasets.PM25_FORMULA + " + C(part) + large"
    weights = np.sqrt(data["population_2000"])
    results = sb.apo_bounds(formula, data, clusters="state", weights=weights, n_doses=4)
    r(f"""
        counties <- load_pm25('{folder.as_posix()}')
        counties <- transform(counties, part = substr(state, 1, 1), large = population_2000 > 5e4)
        counties$large[3] <- counties$state[10] <- counties$SES_index_2010[21] <- NA
        names(counties)[names(counties) == "SES_index_2010"] <- "deprivation"
        county_fit <- apo_bounds(
          CMR ~ PM2.5 | large + factor(part) + deprivation + healthfac_2005_1999 +
            log(population_2000) + civil_unemploy_2010 + log(median_HH_inc_2010) +
            femaleHH_ns_pct_2010 + vacant_HHunit_2010 + owner_occ_pct_2010 + eduattain_HS_2010 +
            pctfam_pover_2010,
          counties, clusters = "state", weights = sqrt(population_2000), n_doses = 4,
          progress = FALSE
        )
    """)
    assert r("nobs(county_fit)")[0] == results.nobs == len(data) - 3
    assert_same(r, "as.data.frame(county_fit)", results.summary_frame())
    assert r("deparse1(pm25_formula())")[0].split() == sb.datasets.PM25_FORMULA.split()


def r_value(value):
    return str(value).upper() if isinstance(value, bool) else repr(value)


@allows(FEW_DRAWS, LITTLE_SUPPORT, PAPER_BANDWIDTH, POOR_FIT, TRIMMED)
@pytest.mark.parametrize(
    "options",
    [
        {"method": "partially_robust", "form": "tail", "stabilized": False, "bandwidth": 0.5},
        {"method": "doubly_robust", "kernel": "gaussian", "clip": 0.05, "trim": 0.02},
        {"method": "ignorability", "augmented": False, "bandwidth": 1},
        {"method": "jesson", "gamma": 2, "alpha": 0.2},
        {"inference": "bootstrap", "repeats": 2, "seed": 7, "tune": False, "device": "cpu"},
        {"outcome_learner": "forest", "dose_learner": "boosting"},
    ],
    ids=lambda options: str(next(iter(options.values()))),
)
def test_options_reach_the_core(r, simulated, options):
    options = LINEAR | {"n_boot": 5, "n_doses": 2, "folds": 2, "progress": False} | options
    code = ", ".join(f"{name} = {r_value(value)}" for name, value in options.items())
    expected = sb.apo_bounds("y ~ t | .", simulated, **options).summary_frame()
    assert_same(r, f"as.data.frame(apo_bounds(y ~ t | ., simulated, {code}))", expected)


def test_datasets(r):
    assert_same(r, "load_nhefs()", sb.datasets.load_nhefs())
    skewed, paper = sb.datasets.SkewedDesign(), sb.datasets.PaperDesign(p_x=2, beta_u=(0, 0.5, 1))
    r("design <- paper_design(p_x = 2, beta_u = c(0, 0.5, 1))")
    assert_same(r, "draw_sample(skewed_design(), 9, seed = 3)", skewed.sample(9, seed=3))
    assert_same(r, "true_bounds(skewed_design(), 1, gamma = 2)", skewed.true_bounds(1, gamma=2))
    hidden = paper.sample_with_hidden(9, seed=1)
    assert_same(r, "draw_sample_with_hidden(design, 9, seed = 1)", hidden)
    assert list(r("true_curve(design, c(0.5, 1))")) == pytest.approx(paper.true_curve([0.5, 1]))
    assert r("true_curve(design, 1)")[0] == pytest.approx(paper.true_curve(1))
    oracle = paper.oracle_gamma(share=0.9, n=500, seed=4, two_sided=False)
    assert r("oracle_gamma(design, share = 0.9, n = 500, seed = 4, two_sided = FALSE)")[0] == oracle


@allows(LITTLE_SUPPORT, POOR_FIT, STOPS_AT_EXTREME)
def test_a_python_fit_predicts_in_r(r, simulated, tmp_path):
    data = simulated.assign(kind=np.where(simulated["x3"] > 0, "a", "b"), old=simulated["x4"] > 0)
    formula = "y ~ t | poly(x0, 2) + np.exp(x1) + bs(x2, df=4) + C(kind) + old"
    results, path = sb.apo_bounds(formula, data, n_doses=2, **LINEAR), tmp_path / "fit"
    results.save(path)
    r(f"loaded <- load_fit('{path.as_posix()}')")
    r("rows <- transform(simulated[1:3, ], kind = ifelse(x3 > 0, 'a', 'b'), old = x4 > 0)")
    assert_same(r, "as.data.frame(loaded, gamma = 7)", results.summary_frame(gamma=7))
    assert_same(r, "transform(predict(loaded, rows), row = row - 1)", results.predict(data[:3]))


@allows(LITTLE_SUPPORT, POOR_FIT, STOPS_AT_EXTREME)
def test_an_r_fit_predicts_in_python(r, simulated, tmp_path):
    path = tmp_path / "fit"
    r(f"""
        limit <- median(simulated$x2[-1])
        made <- apo_bounds(
          y ~ t | poly(x0, 3) + scale(x1) + I(x2 > limit) + exp(x3) + splines::ns(x4, 2),
          simulated, n_doses = 2, {R_LINEAR}
        )
        save_fit(made, '{path.as_posix()}')
    """)
    results, rows = sb.load(path), simulated[:3]
    assert_same(r, "as.data.frame(made, gamma = 7)", results.summary_frame(gamma=7))
    with pytest.raises(sb.InputError, match=r"splines::ns\(x4, 2\)\[1\]"):
        results.predict(rows)
    basis = {
        f"splines::ns(x4, 2)[{j}]": list(r(f"splines::ns(simulated$x4, 2)[1:3, {j}]"))
        for j in (1, 2)
    }
    expected = results.predict(rows.assign(**basis))
    assert_same(r, "transform(predict(made, simulated[1:3, ]), row = row - 1)", expected)


@allows("method version", FEW_CLUSTERS, FEW_ROWS_IN_TAIL)
def test_r_opens_the_format_1_fixture(r):
    path = Path(__file__).resolve().parents[1] / "fixtures" / "format1.sharpbounds"
    assert_same(r, f"as.data.frame(load_fit('{path.as_posix()}'))", sb.load(path).summary_frame())
