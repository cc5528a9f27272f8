"""A spreadsheet's extra lines, as pandas reads them, are named as the cause of the refusal."""

import io

import pandas as pd
import pytest

import sharpbounds as sb


@pytest.mark.parametrize(
    ("above", "below", "cause"),
    [("Survey of 2020,,\n", "", "a title or notes above"), ("", "kg,mg,\n", "A row of units")],
)
@pytest.mark.filterwarnings("ignore::sharpbounds.DataWarning")  # of the row that is dropped
def test_lines_around_the_header(table, above, below, cause):
    rows = table[["y", "t", "a"]].to_csv(index=False, header=False)
    data = pd.read_csv(io.StringIO(f"{above}y,t,a\n{below}{rows}"))
    with pytest.raises(sb.InputError, match=cause):
        sb.apo_bounds("y ~ t | a", data)
