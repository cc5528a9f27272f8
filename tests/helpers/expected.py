"""Warnings that a test expects but is not about. Any other warning fails it.

Name each by a regular expression for part of its message. Where the warning is the point of the
test, use `pytest.warns` with `match`, which requires it.
"""

import warnings
from contextlib import contextmanager

import pytest

CONFOUNDING_LEFT = "The fit leaves confounding"
DROPPED_ROWS = "rows with missing values"
FEW_CLUSTERS = "A few clusters carry the estimate"
FEW_DRAWS = "bootstrap draws can't give"
FEW_ROWS_IN_TAIL = "Few rows lie in the tail"
HEAVY_TAIL = "has a very heavy tail"
IMPOSSIBLE_TWIN = "No hidden confounder can be"
LEVERED_SLOPE = "extreme doses carry the slope"
LITTLE_SUPPORT = "little support"
LONE_ROWS = "alone in a level of an absorbed factor"
OTHER_METHOD = "was saved under method version"
PAPER_BANDWIDTH = "The paper's choice of bandwidth"
POOR_FIT = "The outcome model fits poorly"
STOPS_AT_EXTREME = "the most extreme outcome observed"
TRIMMED = "`trim` dropped"
ZERO_WEIGHTS = "rows whose weight .* is zero"


def allows(*messages):
    """A mark for a test, or for a module whose tests share a table that draws the warning."""
    patterns = (x.replace(":", r"\x3a") for x in messages)  # pytest splits a filter at colons
    return pytest.mark.filterwarnings(*(f"ignore:(?s).*{x}" for x in patterns))


@contextmanager
def allowing(*messages):
    """For a block. A shared fixture needs this, as it runs under the marks of any one test."""
    with warnings.catch_warnings():
        for message in messages:
            warnings.filterwarnings("ignore", f"(?s).*{message}")
        yield
