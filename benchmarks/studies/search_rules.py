"""What each rule of the search for terms buys: the slope's bias with it and without it.

The slope is least squares' on the terms found. Its bias is measured from that of a regression
which is given the confounder, so that little of the sample's own noise is left in it.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import sharpbounds as sb
from benchmarks.designs.confounding import Confounded, Random, normals
from benchmarks.designs.scores import Drawn
from benchmarks.studies.confounding import ALL_DESIGNS
from benchmarks.study import Record, collect, markdown, options, random_for, show, stacked
from sharpbounds.analysis.model_checks import least_squares_slope
from sharpbounds.nuisance.scaled_sample import scale_sample
from sharpbounds.nuisance.terms import candidates, indices, search, series
from sharpbounds.nuisance.terms.candidates import Candidates
from sharpbounds.nuisance.terms.columns import Column

N, SAMPLES = 1500, 30


def sawtooth(n: int, random: Random) -> Drawn:
    day = random.integers(3652, size=n)
    return normals(n, random, 5, day=day), day % 365.25


def thirty_slopes(n: int, random: Random) -> Drawn:
    region = random.integers(30, size=n)
    x = normals(n, random, 6, region=pd.Categorical(region))
    return x, x["x0"] * np.linspace(-1, 1, 30)[region]


DESIGNS = ALL_DESIGNS | {
    "sawtooth": Confounded("A rise through each of ten years", sawtooth),
    "thirty_slopes": Confounded("A slope that differs between 30 regions", thirty_slopes),
}


def _series_but_lines(*arguments: Any) -> Iterator[series.Series]:
    for each in series.all_series(*arguments):
        first = next(each.terms, None)
        if first and not (len(first) == 2 and any(x.shape in ("power", "step") for x in first)):
            yield each._replace(terms=chain([first], each.terms))


def _setting(owner: object, name: str, value: object) -> Callable[[], AbstractContextManager[Any]]:
    return partial(mock.patch.object, owner, name, value)


_NO_LINES = _setting(search, "all_series", _series_but_lines)
# How to turn each rule off, and a design that needs it.
RULES = {
    "Growing a term": (_setting(Candidates, "offspring", lambda *_: []), "triage"),
    "Moving its cuts": (_setting(Candidates, "with_best_cuts", lambda _, term, __: term), "triage"),
    "Rivals": (_setting(Candidates, "rivals", lambda *_: []), "three_signs"),
    "Products of three": (_setting(candidates, "_MOST_IN_TRIPLES", 0), "three_signs"),
    "Indices": (_setting(indices, "_MOST_COLUMNS", 0), "conditions"),
    "Steps in an index": (_setting(Column, "steps", lambda *_: []), "criteria"),
    "Weaker steps beside a score": (_setting(indices, "_RELATED_STEP_SCORE", 8.0), "newborn"),
    "Dropping an index's weak weights": (_setting(indices, "_LEAST_SQUARED_T", 0), "newborn"),
    "Series: harmonics": (_setting(series, "_HARMONICS", 0), "sawtooth"),
    "Series: a cosine of every covariate": (_setting(series, "_BENDS", ()), "weak_bends"),
    "Series: one column's cosines": (_setting(series, "_MOST_COSINES", 0), "random_walk"),
    "Series: a factor's levels": (_NO_LINES, "thirty_slopes"),
    "Series: a surface": (_setting(series, "_WAVES", {}), "surface"),
    "Series: all plain products": (_NO_LINES, "weak_products"),
}


def simulate(name: str, rule: str | None, index: int) -> Record:
    design = DESIGNS[name]

    def with_confounder(n: int, random: np.random.Generator) -> Any:
        table, confounder = design.covariates(n, random)
        return table.assign(g=confounder), confounder

    table = replace(design, covariates=with_confounder).sample(N, random_for(name, index))
    samples = (sb.APOBounds.from_formula("y ~ t | .", x) for x in (table, table.drop(columns="g")))
    told, scaled = (scale_sample(x._sample, may_bend=True, may_take_logs=True) for x in samples)
    with RULES[rule][0]() if rule else nullcontext():
        found = scaled.with_found_terms()
    (best, influence), (slope, _) = map(least_squares_slope, (told, found))
    return {"bias": (slope - best) / float(np.linalg.norm(influence))}


def main() -> None:
    arguments, rows = options(__doc__).parse_args(), []
    for number, (rule, (_, name)) in enumerate(RULES.items()):
        runs = (
            collect(f"rules-{name}-{key}", SAMPLES, partial(simulate, name, off), arguments)
            for key, off in (("all", None), (number, rule))
        )
        rows.append([rule, name, *(f"{stacked(each, 'bias').mean():z.1f}" for each in runs)])
    show("search rules", markdown(("Rule", "Design", "With", "Without"), rows), arguments)


if __name__ == "__main__":
    main()
