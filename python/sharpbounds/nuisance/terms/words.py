"""Terms in an analyst's words."""

from collections.abc import Iterable

from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.terms.basis import DOSE, Product

_NAMES = {"step": "a step in", "cycle": "a cycle in", "peak": "a peak in"}


def describe_terms(products: Iterable[Product], sample: Sample) -> list[str]:
    """A phrase for each covariate or pair, after the first of its terms."""
    phrases: dict[frozenset[str], str] = {}
    for product in products:
        names = [
            sample.labels.dose
            if each.column == DOSE
            else " × ".join(sample.columns[each.column].sources)
            for each in product
        ]
        first = product[0]
        if len(set(names)) > 1:
            phrase = " × ".join(names if first.column == DOSE else sorted(names))
        elif len(product) == 1 and (first.shape, first.first) == ("power", 1):
            phrase = f"a trend in {names[0]}"
        else:
            phrase = f"{_NAMES.get(first.shape, 'a bend in')} {names[0]}"
        phrases.setdefault(frozenset(names), phrase)
    return list(phrases.values())
