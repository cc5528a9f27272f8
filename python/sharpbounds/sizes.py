"""Limits on the size of a whole request, as docs/limits.md lists them.

Each lies well above what an analysis needs. It is there so that a slip is refused at once, and not
after hours or when the memory has run out.
"""

import math
from typing import NamedTuple

from sharpbounds.errors import InputError


class Limit(NamedTuple):
    what: str  # the factors that multiply
    most: int
    remedy: str

    def check(self, *factors: int) -> None:
        if math.prod(factors) > self.most:
            sizes = " × ".join(f"{factor:,}" for factor in factors)
            raise InputError(
                f"The request is too large: {self.what} come to {sizes}, and the limit is "
                f"{self.most:,}. {self.remedy}"
            )


TABLES = Limit("imputed tables", 1000, "A hundred are enough for most purposes.")
MODELS = Limit("folds × repeats × tables", 10_000, "Use fewer `folds` or `repeats`.")
HELD_ROWS = Limit("rows × repeats × tables", 10**8, "Use fewer `repeats` or imputed tables.")
DRAWN_MODELS = Limit("folds × draws", 50_000, "Use a smaller `n_boot`.")
BENCHMARK_MODELS = Limit("groups × folds × repeats × tables", 50_000, "Name fewer `groups`.")
ANSWERS = Limit("doses × Γs × groups", 100_000, "Ask for fewer doses or values of Γ.")
WORK = Limit(
    "doses × Γs × rows × (repeats × tables + draws)",
    10**10,
    "Ask for fewer doses or values of Γ at a time, or fit with fewer repeats or draws.",
)
JOINT_DOSES = Limit("doses in a band or a covariance", 1000, "Ask for fewer doses.")
PREDICTIONS = Limit("new rows × doses × Γs", 10**8, "Predict for fewer at a time.")
BREAKS = Limit("cut points", 1000, "Give fewer `breaks`.")
