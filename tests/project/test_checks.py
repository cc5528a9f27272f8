"""Checks that run side by side lose no failure and no output."""

import sys

from scripts.commands import failures_side_by_side
from scripts.shell import Shell


def check(word, status):
    code = f"import sys; print('{word}' * 2, file=sys.stderr); sys.exit({status})"
    return lambda shell: shell.run(sys.executable, "-c", code)


def test_both_lists_report_their_failures_and_their_output(capfd):
    first = {"one": check("a", 1), "two": check("b", 0)}
    second = {"three": check("c", 1), "four": check("d", 0)}
    assert failures_side_by_side(first, second, Shell()) == ["one", "three"]
    printed = capfd.readouterr()
    assert printed.err.split() == ["aa", "bb"]
    marks = ["two: passed", "== three", "cc", "three: FAILED", "dd\n", "four: passed"]
    places = [printed.out.index(mark) for mark in marks]
    assert places == sorted(places)
