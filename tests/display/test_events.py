"""Wherever a risk is shown, so is the label that counts as the event."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import sharpbounds as sb
from simulated import LINEAR


@pytest.fixture(scope="module")
def fit(table):
    labelled = table.assign(state=np.where(table["y"] > 10, "Relapsed", "No relapse"))
    return sb.apo_bounds("state ~ t | a + g", labelled, doses=[-0.5, 0.5], gamma=1.2, **LINEAR)


def test_every_export_of_a_table_has_a_row_for_the_event(fit):
    for document in (fit.summary(), sb.compare([fit], scale="ratio")):
        assert "Event,Relapsed" in document.as_csv().splitlines()
        assert r"Event & Relapsed \\" in document.as_latex()
        assert "Relapsed" in document.as_html() and "Relapsed" in document.as_text()
    assert "The estimate is the risk that state is Relapsed" in fit.summary().as_csv()
    assert "Relapsed" in str(fit.e_value()) and "Relapsed" in repr(fit)


@pytest.mark.parametrize(
    "options",
    [{}, {"reference": 0}, {"kind": "effect"}, {"kind": "effect", "by": "g"}, {"kind": "contour"}],
)
def test_every_plot_of_a_risk_names_the_event(fit, options):
    ax = fit.plot(ax=Figure().add_subplot(), **options)
    assert "Relapsed" in ax.get_xlabel() + ax.get_ylabel() + ax.texts[-1].get_text()


def test_a_risk_by_a_horizon_names_it_too(table):
    cohort = table.assign(state=np.where(table["b"] < 1, "Relapsed", "censored"))
    fit = sb.apo_bounds("Surv(y, state) ~ t | a", cohort, horizon=10.25, doses=0, **LINEAR)
    assert "state = Relapsed" in fit.plot(ax=Figure().add_subplot(), gamma=1).get_ylabel()
