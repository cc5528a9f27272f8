"""Terms in an analyst's words."""

from collections.abc import Iterable

import numpy as np

from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.terms.basis import DOSE, Basis, Product

_NAMES = {"step": "a step in", "cycle": "a cycle in", "peak": "a peak in"}


def describe_terms(products: Iterable[Product], basis: Basis, sample: Sample) -> list[str]:
    """A phrase for each covariate, index or product, after the first of its terms."""

    def name(column: int) -> str:
        if column >= DOSE:
            return " × ".join(sample.columns[column].sources) if column >= 0 else sample.labels.dose
        sizes = np.abs(basis.weights(column))
        parts = [*{name(i): 0 for i in np.argsort(-sizes) if sizes[i] > sizes.max() / 4}]
        return f"a score of {', '.join(parts[:3])}" + f" and {len(parts) - 3} more" * bool(
            parts[3:]
        )

    phrases: dict[frozenset[str], str] = {}
    for product in sorted(products, key=lambda x: x[0].column >= DOSE):  # an index says most
        names, first = [*{name(each.column): 0 for each in product}], product[0]
        phrase = f"{_NAMES.get(first.shape, 'a bend in')} {names[0]}"
        if len(names) > 1:
            phrase = " × ".join(names if first.column == DOSE else sorted(names))
        phrases.setdefault(frozenset(names), phrase)
    return list(phrases.values())
