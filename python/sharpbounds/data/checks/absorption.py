"""What absorbed effects leave to estimate, and covariates that were meant to be absorbed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sharpbounds.data.beside import Beside
from sharpbounds.data.checks.mistakes import TIME_NAME
from sharpbounds.data.fixed_effects import Absorbed, Absorber, is_nested
from sharpbounds.data.formulas.variables import Variable
from sharpbounds.data.reading.factors import advice_on_units
from sharpbounds.data.reading.labels import read_labels
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, Values, is_whole, standardised
from sharpbounds.data.sample import Sample
from sharpbounds.errors import DataWarning, InputError, spell, warn
from sharpbounds.numerics.arrays import Floats, Ints

_NOTHING_LEFT = 1e-10  # of a column's variance
_MANY_SLOPES = 20  # levels of a factor that is not absorbed
ID_NAME = re.compile(
    r"((^|[\W_])(?i:id|fips|code|zip|zipcode|key)|[a-z](ID|Id|FIPS))$|^(?i:(pid|hhid|seqn|county|"
    r"state|country|firm|unit|person|subject|patient|school|site|village|district|household))$"
)


def with_effects_absorbed(sample: Sample) -> Sample:
    """Less the columns that the effects determine."""
    factors, labels = sample.absorbed, sample.labels
    names = listing(each.label for each in factors)
    if sample.follow_up is not None:
        raise InputError(
            f"`absorb` adds an effect to the outcome's mean, which can't suit '{labels.outcome}': "
            "a unit's few rows can't give its own hazards. Use the factor as a covariate if its "
            "levels have many rows, or else as `clusters`."
        )
    absorber = Absorber(factors, sample.weights)

    def share_left(values: Floats) -> float:
        return float(np.square(absorber.within(standardised(values))).sum())

    for role, label, values in (
        *(("dose", *each) for each in sample.moved_doses.items()),
        ("dose", labels.dose, sample.dose),
        ("outcome", labels.outcome, sample.outcome),
    ):
        if share_left(values) < _NOTHING_LEFT:
            raise InputError(
                f"The effects of {names} determine the {role} '{label}': it never varies within "
                "them, so there is nothing to compare. Absorb a coarser factor, or give it as "
                "`clusters` instead."
            )
    varies = np.array([share_left(x) >= _NOTHING_LEFT for x in sample.design_matrix.T], dtype=bool)
    notes = [*sample.notes]
    if not varies.all():
        kept = {
            source
            for x, keep in zip(sample.columns, varies, strict=True)
            if keep
            for source in x.sources
        }
        lost = [x for x, keep in zip(sample.columns, varies, strict=True) if not keep]
        named = (x.name if kept.issuperset(x.sources) else " × ".join(x.sources) for x in lost)
        notes.append(
            f"Left out, as the absorbed effects determine them: {listing(sorted(set(named)), 20)}."
        )
        warn(notes[-1], DataWarning)
        sample = sample.with_columns(varies)
    notes += filter(None, (_constant_doses(each, sample.dose) for each in factors))
    return replace(sample, notes=tuple(notes))


def _constant_doses(factor: Absorbed, dose: Floats) -> str:
    some = np.empty(len(factor.levels))
    some[factor.codes] = dose
    count = np.count_nonzero(np.bincount(factor.codes, dose != some[factor.codes]) == 0)
    text = f"The dose never varies within {count:,} of the {len(some):,} levels of '{factor.name}'."
    return text if count else ""


def refuse_units_across_strata(beside: Beside, rows: Ints) -> None:
    """Clusters are nested in strata, so strata that cut through a panel's units would part them."""
    name, strata = beside.name("clusters"), beside.factor("strata")
    if strata is None or name not in [term.name for term in beside.absorb]:
        return
    units = read_labels(beside.clusters).codes[rows]
    if len(np.unique(units * len(strata.levels) + strata.codes[rows])) > len(np.unique(units)):
        raise InputError(
            f"Some units of '{name}' lie in several strata of '{beside.name('strata')}', so their "
            "rows can't be kept in one cluster. Give each unit the stratum that it was sampled "
            "from, or leave out `strata`."
        )


def warn_of_slopes_by_level(
    terms: Sequence[Sequence[tuple[Variable, Values]]], absorbed: Sequence[Absorbed]
) -> None:
    """As covariates, the columns of `C(unit):year` are shrunk, and what is left of them biases."""
    for term in (sorted(x, key=lambda part: isinstance(part[1], Factor)) for x in terms):
        if len(term) != 2 or isinstance(term[0][1], Factor) or len(term[1][0].sources) != 1:
            continue
        (slope, _), (factor, levels) = term
        name = factor.sources[0]
        if isinstance(levels, Factor) and (
            len(levels.levels) >= _MANY_SLOPES or name in [each.name for each in absorbed]
        ):
            column = slope.sources[0] if len(slope.sources) == 1 else "column"
            call = spell('absorb="{}[{}]"', "absorb = ~ {}[{}]").format(name, column)
            warn(
                f"{factor.label}:{slope.label} gives each level of '{name}' its own slope or "
                "trend. As covariates those are shrunk towards 0, which can bias the answer. "
                f"Take the term out of the formula, and give {call}.",
                DataWarning,
            )


def _looks_like_id(name: str, counts: Ints, span: float) -> bool:
    if len(counts) < 15 or counts.mean() < 2:
        return False
    is_numbered = len(counts) >= 50 and counts.min() == counts.max() and span == len(counts) - 1
    return bool(ID_NAME.search(name)) or (is_numbered and not TIME_NAME.search(name))


def warn_of_numbered_units(
    covariates: Mapping[str, Values], clusters: Ints | None, can_absorb: bool
) -> None:
    """After the bar, fixest takes a column for fixed effects. Here it would be a straight line."""
    for name, values in covariates.items():
        if isinstance(values, Factor) or values.ndim > 1 or not is_whole(values):
            continue
        distinct, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        is_cluster: bool = False
        if clusters is not None and len(distinct) == len(np.unique(clusters)):
            is_cluster = is_nested(codes, clusters) and bool(counts.mean() >= 2)
        if is_cluster or _looks_like_id(name, counts, float(np.ptp(distinct))):
            what = "is the same as the clusters" if is_cluster else "looks like an ID"
            warn(
                f"The covariate '{name}' {what}, but is used as a number, which gives its "
                f"{len(distinct):,} values no effects of their own. "
                f"{advice_on_units(name, can_absorb)} If it is a number, write I({name}).",
                DataWarning,
            )
