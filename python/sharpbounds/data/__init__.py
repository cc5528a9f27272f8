"""A formula and a table become one frozen, validated set of arrays."""

import sys

from sharpbounds.data.assembly import from_variables
from sharpbounds.data.formulas.variables import Variable
from sharpbounds.data.inputs import from_arrays, from_formula
from sharpbounds.data.matrix.coding import Coding
from sharpbounds.data.sample import Column, Covariate, Labels, RowCount, Sample
from sharpbounds.data.trimming import trim

# An `APOBounds` that 0.1.0 pickled names these modules by the places that they had.
sys.modules |= {
    f"{__name__}.{old}": sys.modules[f"{__name__}.{new}"]
    for old, new in (
        ("coding", "matrix.coding"),
        ("formula", "formulas.parser"),
        ("variables", "formulas.variables"),
    )
}

__all__ = [
    "Coding",
    "Column",
    "Covariate",
    "Labels",
    "RowCount",
    "Sample",
    "Variable",
    "from_arrays",
    "from_formula",
    "from_variables",
    "trim",
]
