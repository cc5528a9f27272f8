"""Terms in an analyst's words."""

from collections.abc import Iterable

import numpy as np

from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.terms.basis import DOSE, Basis, Product

SCORE = "a score of"
_NAMES = {"step": "a step in", "cycle": "a cycle in", "peak": "a peak in"}


def _name(column: int, basis: Basis, sample: Sample) -> str:
    if column >= DOSE:
        return " × ".join(sample.columns[column].sources) if column >= 0 else sample.labels.dose
    sizes = np.abs(basis.weights(column))
    largest = (i for i in np.argsort(-sizes) if sizes[i] > sizes.max() / 4)
    parts = list(dict.fromkeys(_name(i, basis, sample) for i in largest))
    more = f" and {len(parts) - 3} more" if parts[3:] else ""
    return f"{SCORE} {', '.join(parts[:3])}{more}"


def describe_terms(products: Iterable[Product], basis: Basis, sample: Sample) -> list[str]:
    """A phrase for each covariate, index or product, after the first of its terms."""
    phrases: dict[frozenset[str], str] = {}
    for product in sorted(products, key=lambda x: x[0].column >= DOSE):  # an index says most
        names = list(dict.fromkeys(_name(each.column, basis, sample) for each in product))
        first = product[0]
        phrase = f"{_NAMES.get(first.shape, 'a bend in')} {names[0]}"
        if len(names) > 1:
            factors = names if first.column == DOSE else sorted(names)
            phrase = " × ".join(f"({x})" if x.startswith(SCORE) else x for x in factors)
        phrases.setdefault(frozenset(names), phrase)
    return list(phrases.values())
