"""What a released version saved opens in R, with its answers."""

import json

import numpy as np
import pytest

from checkout import FIXTURES
from expected import (
    FEW_CLUSTERS,
    FEW_DRAWS,
    FEW_ROWS_IN_TAIL,
    LITTLE_SUPPORT,
    STOPS_AT_EXTREME,
    allows,
)
from saved_fits import SAVED, name_of


@allows(FEW_CLUSTERS, FEW_DRAWS, FEW_ROWS_IN_TAIL, LITTLE_SUPPORT, STOPS_AT_EXTREME)
@pytest.mark.parametrize("path", SAVED, ids=name_of)
def test_a_saved_file(r, path):
    stored = json.loads(path.with_suffix(".json").read_text())[0]
    gamma = ", ".join(map(str, stored["arguments"]["gamma"]))
    r(f"old <- as.data.frame(load_fit('{path.as_posix()}'), gamma = c({gamma}))")
    for name, values in stored["answer"].items():
        np.testing.assert_allclose(list(r(f"as.double(old${name})")), values, rtol=1e-5)


@allows(FEW_ROWS_IN_TAIL)
def test_an_rds_of_format_1(rscript):
    printed = rscript(f"""
        library(sharpbounds)
        fit <- readRDS("{FIXTURES.as_posix()}/format1/r.rds")
        old <- readRDS("{FIXTURES.as_posix()}/format1/r-answers.rds")
        d <- old$table
        same <- function(now, then) stopifnot(all.equal(now[names(then)], then, tolerance = 1e-5))
        same(as.data.frame(fit, gamma = c(1, 1.7, 8)), old$bounds)
        same(as.data.frame(fit, gamma = c(1, 1.7, 8), uniform = TRUE), old$band)
        same(dose_contrast(fit, 0.8, 0.2, gamma = c(1, 2)), old$contrast)
        same(unlist(critical_gamma(fit)[c("point", "ci")]), old$critical)
        same(predict(fit, d[1:2, ], gamma = 2, doses = 0.5), old$predictions)
        stopifnot(nobs(update(fit, . ~ . | a)) == 200, broom::glance(fit)$n_clusters == 25)
        print(fit)
        summary(fit)
    """)
    assert "25 (site)" in printed and "Critical" in printed


@allows(FEW_ROWS_IN_TAIL)
def test_an_rds_of_format_2(r):
    r(f"""with(readRDS("{FIXTURES.as_posix()}/format2/r.rds"), {{
        same <- function(now, then) stopifnot(all.equal(now, then, tolerance = 1e-5))
        same(as.data.frame(fit, gamma = c(1, 1.7, 8)), bounds)
        # A cap's bounds above 1 were wrong.
        now <- dose_effect(fit, effect)
        same(now$estimate, cap$estimate)
        same(lapply(now, `[`, now$gamma == 1)[names(cap)], lapply(cap, `[`, cap$gamma == 1))
        stopifnot(any(cap$gamma == 1), identical(class(format(now)), class(format(cap))))
        same(critical_gamma(fit)$ci, critical$ci)
        same(model.frame(fit), rows)
        same(predict(fit, table[1:2, ], gamma = 2, doses = 0.5), predictions)
        precise <<- format(summary, digits = 5)
    }})""")
    assert "the slope is" in r("precise")[0]


@allows(FEW_ROWS_IN_TAIL)
def test_an_rds_of_format_3(r):
    r(f"""with(readRDS("{FIXTURES.as_posix()}/format3/r.rds"), {{
        same <- function(now, then) stopifnot(all.equal(now, then, tolerance = 1e-5))
        same(lapply(effects, function(x) dose_effect(fit, x)), answers)
        same(dose_e_value(fit), e_value)
        same(dose_r2_bounds(fit, 0.1, 0.1), r2)
        precise <<- c(format(summary, digits = 5), format(comparison, digits = 5))
    }})""")
    assert all("Poisson" in text for text in r("precise"))
