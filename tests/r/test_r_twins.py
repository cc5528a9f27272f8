"""Every public argument and member of the Python package has a twin in R, with the same default."""

import inspect
import re
import tomllib
from pathlib import Path

import pytest

import sharpbounds as sb
from expected import POOR_FIT, allows
from sharpbounds import datasets

ROOT = Path(__file__).resolve().parents[2]
PYTHON_ONLY = {"self", "ax", "learner"}
# What R's generics impose, and base graphics' labels and limits.
R_ONLY = {"...", "x", "object", "fit", "design", "row.names", "optional", "parm", "level"}
R_ONLY |= {"main", "xlab", "ylab", "xlim", "ylim", "na.action", "complete"}

RESULTS = {
    "summary": "summary.sharpbounds_fit",
    "summary_frame": "as.data.frame.sharpbounds_fit",
    "conf_int": "confint.sharpbounds_fit",
    "nobs": "nobs.sharpbounds_fit",
    "model_frame": "model.frame.sharpbounds_fit",
    "cov_params": "vcov.sharpbounds_fit",
    "effect": "dose_effect",
    "contrast": "dose_contrast",
    "critical_gamma": "critical_gamma",
    "assuming": "assuming",
    "at_horizon": "at_horizon",
    "r2_bounds": "dose_r2_bounds",
    "robustness_value": "dose_robustness_value",
    "e_value": "dose_e_value",
    "benchmark": "benchmark_covariates",
    "predict": "predict.sharpbounds_fit",
    "subgroups": "subgroup_bounds",
    "diagnostics": "dose_diagnostics",
    "plot": "plot.sharpbounds_fit",
    "report": "write_report",
    "save": "save_fit",
    "recorded": "recorded",
}
# Python's attributes, and the R code that gives the same.
ATTRIBUTES = {
    "params": "coef(twin)",
    "bse": "sqrt(diag(vcov(twin)))",
    "rows": "as.integer(rownames(model.frame(twin))) - 1",
}
DESIGN = {
    "sample": "draw_sample",
    "sample_with_hidden": "draw_sample_with_hidden",
    "true_bounds": "true_bounds",
    "true_curve": "true_curve",
    "oracle_gamma": "oracle_gamma",
}
DATASETS = {
    "load_nhefs": "load_nhefs",
    "load_pm25": "load_pm25",
    "NHEFS_FORMULA": "nhefs_formula",
    "PM25_FORMULA": "pm25_formula",
    "PaperDesign": "paper_design",
    "SkewedDesign": "skewed_design",
}
TWINS = [
    ("apo_bounds", sb.apo_bounds),
    ("load_fit", sb.load),
    ("compare_fits", sb.compare),
    *(("dose_slope", sb.Slope), ("dose_shift", sb.Shift), ("dose_cap", sb.Cap)),
    ("dose_difference", sb.Difference),
    ("dose_interaction", sb.Interaction),
    ("autoplot.sharpbounds_fit", sb.Results.plot),
    *((twin, getattr(sb.Results, name)) for name, twin in RESULTS.items()),
    *((twin, getattr(datasets.PaperDesign, name)) for name, twin in DESIGN.items()),
    *((twin, getattr(datasets, name)) for name, twin in DATASETS.items()),
]


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


def r_default(r, formal):
    if r(f"identical({formal}, substitute())")[0]:
        return inspect.Parameter.empty
    if r(f"is.null({formal})")[0]:
        return None
    values = tuple(r(f"eval({formal})"))
    return values[0] if len(values) == 1 else values


def test_every_public_name_is_listed():
    assert public(sb.Results) == {*RESULTS, *ATTRIBUTES}
    assert set(datasets.__all__) == set(DATASETS)
    members = public(datasets.PaperDesign) | public(datasets.SkewedDesign)
    parameters = set(inspect.signature(datasets.PaperDesign).parameters)
    assert members - parameters == {*DESIGN, "formula"}
    functions = {name for name in sb.__all__ if inspect.isfunction(getattr(sb, name))}
    assert functions == {"apo_bounds", "compare", "load"}


@pytest.mark.parametrize(("twin", "original"), TWINS, ids=[twin for twin, _ in TWINS])
def test_arguments_and_defaults_agree(r, twin, original):
    parameters = inspect.signature(original).parameters if callable(original) else {}
    expected = {name: each.default for name, each in parameters.items() if name not in PYTHON_ONLY}
    formals = f"formals(sharpbounds:::{twin})"
    names = set(r(f"as.character(names({formals}))")) - R_ONLY
    names -= (
        {"formula"} if twin.startswith("model.frame") else set()
    )  # the generic's name for a fit
    assert {name: r_default(r, f"{formals}[['{name}']]") for name in names} == expected


def test_r_exports_the_twins_and_nothing_else(r):
    functions = {twin for twin, _ in TWINS if "." not in twin}
    assert set(r("getNamespaceExports('sharpbounds')")) == functions
    methods = set(r("getNamespaceInfo('sharpbounds', 'S3methods')[, 3]"))
    assert {twin for twin, _ in TWINS if "." in twin} <= methods


@allows(POOR_FIT)
def test_attributes_and_the_rows_used_agree(r, tmp_path):
    r(f"""
        twin <- apo_bounds(
          y ~ t | x0, draw_sample(paper_design(), 200), outcome_learner = "linear",
          dose_learner = "linear", doses = c(0, 0.3), subset = x1 > -0.5, weights = exp(x2)
        )
        save_fit(twin, "{tmp_path.as_posix()}/twin")
    """)
    fit = sb.load(tmp_path / "twin")
    for name, code in ATTRIBUTES.items():
        assert list(r(code)) == pytest.approx(list(getattr(fit, name)))
    assert list(r("names(model.frame(twin))")) == list(fit.model_frame())
    assert list(r("weights(twin)")) == list(fit.model_frame()["(weights)"])


@allows(POOR_FIT)
def test_summaries_export_alike(r):
    r("""
        twin <- apo_bounds(
          y ~ t, draw_sample(paper_design(), 200), outcome_learner = "linear",
          dose_learner = "linear", doses = 0
        )
    """)
    exports = r("names(summary(twin))")
    assert {f"as_{kind}" for kind in exports} == public(sb.Summary)
    fields = set(r("names(critical_gamma(twin))"))
    assert fields >= public(sb.CriticalGamma) | set(sb.CriticalGamma.__annotations__)


def test_each_warning_class_is_documented_in_r():
    page = (ROOT / "r-wrapper" / "man" / "sharpbounds-package.Rd").read_text(encoding="utf-8")
    kinds = {kind.__name__ for kind in sb.SharpboundsWarning.__subclasses__()}
    documented = re.findall(r"sharpbounds_(\w+)_warning", page)
    assert {f"{kind.title()}Warning" for kind in documented} == kinds


def test_versions_and_requirements_agree(r):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    listed = (*project["dependencies"], *extras["data"], *extras["learners"])
    expected = {each.partition(";")[0] for each in listed}
    assert set(r("sharpbounds:::requirements")) == expected
    assert r("format(packageVersion('sharpbounds'))")[0] == sb.__version__
