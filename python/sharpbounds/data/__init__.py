"""A formula and a table become one frozen, validated set of arrays."""

from sharpbounds.data.assembly import from_variables
from sharpbounds.data.formulas.variables import Variable
from sharpbounds.data.inputs import from_arrays, from_formula
from sharpbounds.data.matrix.coding import Coding
from sharpbounds.data.sample import Column, Covariate, Labels, RowCount, Sample
from sharpbounds.data.trimming import trim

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
