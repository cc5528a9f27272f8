"""What a released version saved opens whole in R, and today's estimator answers it.

Rows and predictions are those that were stored. A file's answers are Python's, which
storage/test_old_files.py holds to those stored. An .rds file's are within a standard error.
"""

import json

import numpy as np
import pytest

import sharpbounds as sb
from checkout import FIXTURES
from expected import (
    FEW_CLUSTERS,
    FEW_DRAWS,
    FEW_ROWS_IN_TAIL,
    HEAVY_TAIL,
    LITTLE_SUPPORT,
    PAPER_BANDWIDTH,
    POOR_FIT,
    STOPS_AT_EXTREME,
    allows,
)
from saved_fits import SAVED, name_of
from simulated import NUMBERS

pytestmark = allows("method version", FEW_ROWS_IN_TAIL, HEAVY_TAIL, PAPER_BANDWIDTH, POOR_FIT)

R_CHECKS = """
    library(sharpbounds)
    near <- function(now, then) {
      lower <- c("estimate", "lower", "ci_lower")
      upper <- c("upper", "ci_upper")
      stopifnot(
        nrow(then) > 0, identical(now$gamma, then$gamma),
        abs(as.matrix(now[lower] - then[lower])) <= then$se_lower,
        abs(as.matrix(now[upper] - then[upper])) <= then$se_upper
      )
    }
    same_rows <- function(now, then, names) {
      stopifnot(identical(lapply(now[names], as.double), lapply(then[names], as.double)))
    }
    same_predictions <- function(now, then) stopifnot(all.equal(now, then, tolerance = 1e-5))
"""


def fixture_in_r(name):
    return f'readRDS("{(FIXTURES / name).as_posix()}")'


@allows(FEW_CLUSTERS, FEW_DRAWS, LITTLE_SUPPORT, STOPS_AT_EXTREME)
@pytest.mark.parametrize("path", SAVED, ids=name_of)
def test_a_saved_file(r, path):
    question = json.loads(path.with_suffix(".json").read_text())[0]
    stored = question["answer"]
    gamma = ", ".join(map(str, question["arguments"]["gamma"]))
    r(f"""
        old <- load_fit('{path.as_posix()}')
        rows <- model.frame(old)
        answer <- as.data.frame(old, gamma = c({gamma}))
    """)
    for name, values in sb.load(path).model_frame().select_dtypes("number").items():
        assert np.array_equal(list(r(f"rows[['{name}']]")), values, equal_nan=True), name
    assert list(r("answer$dose")) == pytest.approx(stored["dose"])
    in_python = sb.load(path).summary_frame(**question["arguments"])
    for name in NUMBERS:
        assert list(r(f"answer${name}")) == pytest.approx(in_python[name].tolist()), name


def test_an_rds_of_format_1(rscript):
    """Its flat curve's critical Γ came from another test, and is not compared."""
    printed = rscript(f"""{R_CHECKS}
        fit <- {fixture_in_r("format1/r.rds")}
        old <- {fixture_in_r("format1/r-answers.rds")}
        d <- old$table
        notices <- 0
        count <- function(said) notices <<- notices + grepl("method version", said$message)
        withCallingHandlers(warning = count, message = count, {{
          same_rows(model.frame(fit), d, c("y", "t", "a", "b"))
          near(as.data.frame(fit, gamma = c(1, 1.7, 8)), old$bounds)
          near(as.data.frame(fit, gamma = c(1, 1.7, 8), uniform = TRUE), old$band)
          near(dose_contrast(fit, 0.8, 0.2, gamma = c(1, 2)), old$contrast)
          same_predictions(predict(fit, d[1:2, ], gamma = 2, doses = 0.5), old$predictions)
        }})
        stopifnot(notices <= 1, identical(as.character(model.frame(fit)$g), d$g))
        stopifnot(nobs(update(fit, . ~ . | a)) == 200, broom::glance(fit)$n_clusters == 25)
        print(fit)
        summary(fit)
    """)
    assert "25 (site)" in printed and "Critical" in printed


def test_saved_objects_print_without_python(rscript):
    printed = rscript(f"""
        library(sharpbounds)
        {fixture_in_r("format1/r.rds")}
        {fixture_in_r("format2/r.rds")}
        {fixture_in_r("format3/r.rds")}
        {fixture_in_r("format4/r.rds")}
        stopifnot(!reticulate::py_available())
    """)
    assert "25 (site)" in printed and "Offset:" in printed


def test_an_rds_of_format_2(r):
    r(f"""{R_CHECKS}
    with({fixture_in_r("format2/r.rds")}, {{
        stopifnot(identical(model.frame(fit), rows))
        same_predictions(predict(fit, table[1:2, ], gamma = 2, doses = 0.5), predictions)
        near(as.data.frame(fit, gamma = c(1, 1.7, 8)), bounds)
        # A cap's bounds above 1 were wrong.
        near(dose_effect(fit, effect, gamma = 1), cap[cap$gamma == 1, ])
        # A critical Gamma has no standard error. Its distance from its limit is about two.
        moved <- abs(log(critical_gamma(fit)$ci / critical$ci))
        stopifnot(moved < log(critical$point / critical$ci) / 2)
        texts <<- c(format(summary, digits = 5), format(cap)[1])
    }})""")
    summary, cap = r("texts")
    assert "the slope is" in summary
    assert cap == "-0.260 (95% CI -0.466 to -0.0539)"


def test_an_rds_of_format_3(r):
    r(f"""{R_CHECKS}
    with({fixture_in_r("format3/r.rds")}, {{
        # Format 2's table is this fit's, less the first row.
        same_rows(model.frame(fit)[-1, ], {fixture_in_r("format2/r.rds")}$table, c("t", "a", "b"))
        Map(near, lapply(effects, dose_effect, fit = fit), answers)
        near(dose_r2_bounds(fit, 0.1, 0.1), r2)
        # An E-value's distance from its limit is about two standard errors.
        stopifnot(abs(dose_e_value(fit)$ci - e_value$ci) < (e_value$point - e_value$ci) / 2)
        precise <<- c(format(summary, digits = 5), format(comparison, digits = 5))
    }})""")
    assert all("Poisson" in text for text in r("precise"))


def test_an_rds_of_format_4(r):
    r(f"""{R_CHECKS}
    with({fixture_in_r("format4/r.rds")}, {{
        same_rows(model.frame(fit), table, c("y", "a", "b"))
        near(dose_effect(fit, effect), answer)
        near(as.data.frame(at_horizon(cohort, 1)), earlier)
        stopifnot(recorded(fit)$version == "0.4.0", identical(lapply(shown, format), texts))
        printed <<- paste(capture.output(print(benchmark)), collapse = " ")
    }})""")
    assert "equivalent_gamma" in r("printed")[0]
