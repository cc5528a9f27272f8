"""A formula and a table become a `Sample`: one frozen set of arrays. Start at `assembly`."""

from sharpbounds.data.formulas.variables import Variable as Variable  # FORWARD
from sharpbounds.data.forwards import from_arrays, from_formula, from_variables  # noqa: F401  # FORWARD
from sharpbounds.data.sample import Sample as Sample  # FORWARD
from sharpbounds.data.trimming import trim as trim  # FORWARD
