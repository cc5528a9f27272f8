"""The two real analyses that the benchmarks use."""

import os
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.study import ROOT
from sharpbounds import datasets

# It holds nhanes_lead.csv, and pm25/ with the EPA's three files.
FOLDER = Path(os.environ.get("SHARPBOUNDS_DATA") or ROOT.parent / "shared" / "data")


class Analysis(NamedTuple):
    formula: str
    data: pd.DataFrame


def counties() -> Analysis:
    return Analysis(datasets.PM25_FORMULA, datasets.load_pm25(FOLDER / "pm25"))


def nhefs() -> Analysis:
    return Analysis(datasets.NHEFS_FORMULA, datasets.load_nhefs().dropna(subset="wt82_71"))
