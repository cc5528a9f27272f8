"""Real tables for tests, each with its formula and options. None is kept in the repository."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pytest

from checkout import ROOT
from sharpbounds.datasets.real import NHEFS_FORMULA, PM25_FORMULA, load_nhefs, load_pm25

_ANALYSES = {
    "nhefs": (NHEFS_FORMULA, {}),
    "pm25": (PM25_FORMULA, {"clusters": "state"}),
    "nmes": (
        "TOTALEXP ~ log(packyears) | AGESMOKE + LASTAGE + MALE + C(RACE3) + C(beltuse)"
        " + C(educate) + C(marital) + C(SREGION) + C(POVSTALB)",
        {"weights": "HSQACCWT"},
    ),
    "jobcorps": ("y ~ d | .", {}),
    "lottery": ("yearn.2 ~ yearlpr | male + agew + educ + tixbot + workthen + xearn.6", {}),
    "political_ads": (
        "Cont ~ TotAds | log(TotalPop) + PercentOver65 + Inc + PercentHispanic + PercentBlack"
        " + density + per_collegegrads + CanCommute",
        {"clusters": "StFIPS"},
    ),
}
NAMES = tuple(_ANALYSES)


@dataclass(frozen=True)
class RealTable:
    data: pd.DataFrame
    formula: str
    options: dict = field(default_factory=dict)


def data_path(name: str) -> Path:
    """A file or folder of the real data. Skips the test if it is absent."""
    default = ROOT.parent / "shared" / "data"
    path = Path(os.environ.get("SHARPBOUNDS_DATA") or default) / name
    if not path.exists():
        pytest.skip(f"{path} is absent; set SHARPBOUNDS_DATA to the folder that holds {name}")
    return path


def real_table(name: str) -> RealTable:
    """One of `NAMES`, freshly read. Skips the test if the table is absent."""
    formula, options = _ANALYSES[name]
    if name == "nhefs":
        pytest.importorskip("causaldata", reason="NHEFS comes from the package causaldata")
        data = load_nhefs()
    elif name == "pm25":
        data = load_pm25(data_path("pm25"))
    else:
        data = pd.read_csv(data_path(f"{name}.csv"))
    return RealTable(data, formula, dict(options))
