"""One sample of the coverage study: fit as a user would, and keep every cell's answer."""

import warnings
from dataclasses import replace

import numpy as np

import sharpbounds as sb
from benchmarks.designs.curves import DESIGNS, HARD_CASES, Design
from benchmarks.designs.oracle import oracle_bounds
from benchmarks.designs.unseen import UNSEEN
from benchmarks.study import Record, random_for
from sharpbounds.analysis.model_checks import model_cautions

GAMMAS = (1, 2, 5, 20)
# With the bandwidth that the paper's theory suggests, sd·n^(−1/5), in place of its bootstrap's.
NARROW = "partially_robust, narrow"
PAPER_METHODS = ("partially_robust", NARROW, "doubly_robust", "jesson")
ALL_DESIGNS = DESIGNS | HARD_CASES | UNSEEN


def _cells(results: sb.Results, design: Design, gammas: tuple[int, ...] = GAMMAS) -> Record:
    table = results.summary_frame(gamma=gammas)
    warned = []
    for gamma, dose in zip(table["gamma"], table["dose"], strict=True):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sb.SharpboundsWarning)
            results.summary_frame(gamma=gamma, doses=dose)
        warned.append(bool(caught))

    def sides(*names: str) -> list[object]:
        values = table[list(names)].to_numpy().reshape(len(gammas), len(design.doses), 2)
        return values.transpose(0, 2, 1).tolist()

    return {
        "bounds": sides("lower", "upper"),
        "limits": sides("ci_lower", "ci_upper"),
        "warned": np.reshape(warned, (len(gammas), -1)).tolist(),
        "supported": table["supported"][: len(design.doses)].tolist(),
        "doubted": bool(model_cautions(results._bounds)),
    }


def calibrated_sample(name: str, n: int, index: int, **options: str) -> Record:
    design = ALL_DESIGNS[name]
    sample = design.sample(n, random_for(f"{name} {n}", index))
    settings = {"formula": "y ~ t | .", **design.options, **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        try:
            results = sb.apo_bounds(
                data=sample, doses=design.doses, seed=index, n_jobs=1, progress=False, **settings
            )
        except sb.InputError:
            return {"refused": True}
        record = _cells(results, design)
    if name in DESIGNS and n <= 5000:
        population, in_order = results._bounds.population, sample.iloc[results._fit.sample.rows]
        record["oracle"] = oracle_bounds(design, in_order, population, GAMMAS).tolist()
    return record


def with_method(results: sb.Results, method: str, **changes: float) -> sb.Results:
    """The paper's methods train the same models, so one fit can serve them all."""
    fit = results._fit
    settings = replace(fit.settings, method=method, **changes)
    if method == NARROW:
        bandwidth = float(fit.sample.dose.std() * fit.sample.n**-0.2)
        settings = replace(settings, method="partially_robust", bandwidth=bandwidth)
    return sb.Results(replace(fit, settings=settings), results._resources)


def paper_methods_sample(name: str, n: int, index: int) -> Record:
    design = ALL_DESIGNS[name]
    sample = design.sample(n, random_for(f"{name} {n}", index))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        first = sb.apo_bounds(
            "y ~ t | .",
            sample,
            method=PAPER_METHODS[0],
            doses=design.doses,
            seed=index,
            n_jobs=1,
            progress=False,
        )
        fits = {method: with_method(first, method) for method in PAPER_METHODS}
        fits[f"{NARROW}, clip=0"] = with_method(first, NARROW, clip=0)
        return {method: _cells(results, design) for method, results in fits.items()}


def bootstrap_sample(name: str, n: int, index: int) -> Record:
    return {"calibrated, bootstrap": calibrated_sample(name, n, index, inference="bootstrap")}
