"""The real tables load, and pass through the input layer whole."""

import shutil
import sys

import pytest

from expected import DROPPED_ROWS, allows
from real_tables import data_path, real_table
from sharpbounds.checks import from_formula
from sharpbounds.data.trimming import trim
from sharpbounds.datasets.real import load_nhefs, load_pm25
from sharpbounds.errors import InputError

SHAPES = {
    "nhefs": (1566, 17),
    "pm25": (2132, 10),
    "nmes": (9708, 27),
    "jobcorps": (4024, 49),
    "lottery": (496, 6),
    "political_ads": (16265, 8),
}


@allows(DROPPED_ROWS)
@pytest.mark.parametrize("name", SHAPES)
def test_rows_and_columns_used(name):
    table = real_table(name)
    assert (
        from_formula(table.formula, table.data, **table.options).design_matrix.shape == SHAPES[name]
    )


def test_counties_are_joined_and_trimmed_as_in_the_paper():
    table = real_table("pm25")
    first = table.data.iloc[0]
    assert (first.FIPS, first.state, first.population_2000) == ("01001", "01", 43671)
    assert first.SES_index_2010 == pytest.approx(-0.40515)
    assert trim(from_formula(table.formula, table.data), 0.1).n == 1918


def test_absent_or_altered_files_are_explained(tmp_path):
    with pytest.raises(InputError, match="lacks County_annual"):
        load_pm25(tmp_path)
    for source in data_path("pm25").iterdir():
        shutil.copyfile(source, tmp_path / source.name)
    path = tmp_path / "County_RAW_variables.csv"
    path.write_text(path.read_text().replace(",43671", ",many"))
    with pytest.raises(InputError, match="'population_2000' is 'many' in row 0"):
        load_pm25(tmp_path)


def test_nhefs_names_the_package_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "causaldata", None)
    with pytest.raises(ImportError, match="pip install causaldata"):
        load_nhefs()
