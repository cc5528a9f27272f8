"""LaTeX holds nothing that stops pdflatex, and no table that is too large for the page."""

import re

import pytest

import sharpbounds as sb
from sharpbounds.display import latex


def cells_by_table(text):
    bodies = re.findall(r"\\toprule\n(.*?)\\bottomrule", text, re.DOTALL)
    return [[row.split(" & ") for row in re.findall(r"(.*) \\\\", body)] for body in bodies]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("NO₂ (μg/m³)", r"NO\textsubscript{2} ($\mu$g/m\textsuperscript{3})"),
        ("Δω ≥ Α", r"$\Delta$$\omega$ $\geq$ A"),
        ("cafe\u0301\tau\x00lait", "café au lait"),
        ("ế", r"\sbchar{ế}{e}"),
        ("ж", r"\sbchar{ж}{[U+0436]\allowbreak}"),
    ],
)
def test_characters_are_spelt_for_pdflatex(text, expected):
    assert latex.escaped(text) == expected


def test_the_fallback_is_defined_only_where_it_is_used(results):
    assert sb.compare({"年": results}, gamma=1).as_latex().startswith(r"\providecommand{\sbchar}")
    assert "sbchar" not in sb.compare({"year": results}, gamma=1).as_latex()


def test_a_wide_table_is_set_small_and_then_in_pieces_that_lose_no_cell(results):
    narrow, wide = (sb.compare([results] * n, gamma=[1, 2]).as_latex() for n in (2, 7))
    assert "footnotesize" not in narrow and "footnotesize" in wide
    (whole,) = cells_by_table(narrow)
    pieces = cells_by_table(wide)
    assert [name for piece in pieces for name in piece[0][1:]] == [f"({i})" for i in range(1, 8)]
    for piece in pieces:
        assert len(piece[0]) <= 5
        assert [row[:2] for row in piece[1:]] == [row[:2] for row in whole[1:]]


def test_a_long_name_wraps_within_its_column(results):
    text = sb.compare({"annual_mean_of_nitrogen_dioxide_" * 3: results}, gamma=1).as_latex()
    assert r"\parbox[t]{11em}{\centering annual\_\allowbreak{}mean\_" in text


def test_a_tall_table_breaks_across_pages_and_loses_no_row():
    rows = [(str(dose), "0.5") for dose in range(100)]
    pieces = cells_by_table(latex.table("rr", ("dose", "estimate"), [rows[:34], rows[34:]]))
    assert [len(piece) for piece in pieces] == [35, 35, 33]
    assert all(piece[0] == ["dose", "estimate"] for piece in pieces)
    assert [tuple(row) for piece in pieces for row in piece[1:]] == rows


def test_wrapped_cells_count_towards_a_pages_height():
    rows = [("a level with a name that takes three lines", *["1234567.89"] * 4)] * 30
    pieces = cells_by_table(latex.table("lrrrr", tuple("abcde"), [rows]))
    assert max(map(len, pieces)) <= 15  # 45 small lines fill a 12-point page
