"""A column means in Arrow and in polars what it means in pandas, and dates as text get a format."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sharpbounds as sb
from sharpbounds.data.reading.tables import UserTable
from sharpbounds.data.reading.text import advice_on_dates
from sharpbounds.errors import speaking_r
from simulated import LINEAR

GRADES = ["low", "middle", "high"]


def with_arrow_backend(frame):
    return pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize(
    "convert",
    [
        pa.table,
        with_arrow_backend,
        lambda frame: pl.from_pandas(frame).cast(pl.String).cast(pl.Enum(GRADES)),
    ],
)
def test_ordered_categories_keep_their_order_and_their_gaps(convert):
    grade = pd.Categorical(["high", None, "low", "middle"], GRADES, ordered=True)
    column = UserTable(convert(pd.DataFrame({"grade": grade}))).column("grade")
    assert column.cat.ordered and column.cat.categories.tolist() == GRADES
    assert column.cat.codes.tolist() == [2, -1, 0, 1]


def test_numbered_categories_stay_categories_with_the_arrow_backend():
    frame = pd.DataFrame({"site": pd.Categorical([3, 1, 2, 3])})
    column = UserTable(with_arrow_backend(frame)).column("site")
    assert column.dtype == "category" and column.tolist() == [3, 1, 2, 3]


@pytest.mark.parametrize("convert", [pa.table, with_arrow_backend, pl.from_pandas])
def test_times_keep_their_zone_when_the_clocks_change(convert):
    when = pd.Series(pd.date_range("2021-10-31", periods=5, freq="h", tz="Europe/Paris"))
    column = UserTable(convert(pd.DataFrame({"when": when}))).column("when")
    assert column.dt.hour.tolist() == [0, 1, 2, 2, 3] and column.is_unique


@pytest.mark.parametrize("written", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M", "%d%b%Y"])
@pytest.mark.parametrize("options", [{"formula": "y ~ t | day"}, {"time": "day"}])
def test_the_advice_on_dates_as_text_names_their_format(table, written, options):
    days = pd.date_range("2020-01-01", periods=40)[np.arange(len(table)) % 40]
    options = {"formula": "y ~ t | a", **LINEAR} | options
    with pytest.raises(sb.InputError) as caught:
        sb.apo_bounds(data=table.assign(day=days.strftime(written)), **options)
    assert re.findall(r'"(%.*?)"', str(caught.value)) == [written]


def test_dates_that_read_both_ways_get_both_formats():
    with speaking_r():
        advice = advice_on_dates(["01/02/2020", "01/03/2020"])
    assert 'as.Date(x, format = "%d/%m/%Y") if the day comes first, or with "%m/%d/%Y"' in advice
