"""Signs that the rows hold less independent information than the errors assume.

They may be copies of each other, or a panel's. Imputed tables, though, must be copies.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.assembly import Reading
from sharpbounds.data.dependence import LEAST_CLUSTERS
from sharpbounds.data.inputs import IMPUTATION_NAME
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import codes_or_numbers, read_factor
from sharpbounds.data.sample import Sample
from sharpbounds.data.vectors import pair_codes
from sharpbounds.errors import spell
from sharpbounds.numerics.arrays import Floats, Ints

_LEAST_COPIES = 0.05  # of the rows. Fewer hardly narrow an interval.
_LEAST_DISTINCT = 30  # rows, without which a pattern of repeats may be chance
_AGREEMENT_OF_COPIES = 0.8  # in the outcome and beyond chance, among rows alike in all else
_MOST_TABLES = 200  # that are looked for, end to end
# Copies of a column agree, beyond chance, in about the share of it that was observed.
_LEAST_AGREEMENT = 0.25
_REMEDY = (
    "Copies make the intervals too narrow. Remove them, or give what they share as `clusters`. "
    "Give imputed tables as a list, not stacked."
)

_LEAST_BY_CHANCE = 10  # repeats within a period. That none occurs then has a chance of e⁻¹⁰.


def stacked_imputations(reading: Reading) -> Iterator[Doubt]:
    """A column numbers imputed tables of one size. A table 0 is the one that has the gaps."""
    raw = reading.given.raw
    for name in filter(IMPUTATION_NAME.fullmatch, raw):
        factor = read_factor(raw[name], name)
        tables = set(factor.take(reading.sample.rows).levels) - {"0"}
        sizes = np.bincount(factor.codes[factor.codes >= 0])
        if len(tables) > 1 and len({sizes[factor.levels.index(each)] for each in tables}) == 1:
            parted = spell(
                f'[table for number, table in data.groupby("{name}") if number != 0]',
                f'split(data, data[["{name}"]])[as.character(1:{len(tables)})]',
            )
            cause = (
                f"'{name}' numbers {len(tables)} imputed tables, which are stacked and so taken as "
                "one large sample."
            )
            remedy = f"The intervals would be far too narrow. Give a list: {parted}."
            facts = {"column": name, "tables": len(tables)}
            yield Doubt("stacked_imputations", cause, facts, remedy)
            return


def copied_rows(reading: Reading) -> Iterator[Doubt]:
    if reading.sample.clusters is not None or any(stacked_imputations(reading)):
        return
    coded = reading.coded
    columns = [
        coded.outcome,
        *coded.doses.values(),
        *map(codes_or_numbers, coded.raw_covariates.values()),
    ]
    outcome, dose = columns[:2]
    n = len(outcome)
    least = _LEAST_COPIES * n
    if n - _n_distinct(dose) < least:  # which settles most tables, and takes little memory
        return
    if n - len(_repeats([outcome, dose])) < least:
        return

    if _are_copied(columns):
        repeats, what = _repeats(columns), "every column used"
    elif _are_copied(columns[:2]):  # imputed copies differ in their covariates
        repeats, what = _repeats(columns[:2]), "the outcome and the dose"
    else:
        n_tables = _tables_end_to_end(outcome, dose)
        if n_tables > 1:
            cause = (
                f"The outcome starts again every {n // n_tables:,} rows, and so do most doses, as "
                f"in {n_tables} copies of one table."
            )
            yield Doubt("copied_rows", cause, {"tables": n_tables}, _REMEDY)
        return
    n_copies = n - len(repeats)
    cause = f"{n_copies:,} of {n:,} rows duplicate another in {what}, more than chance explains."
    yield Doubt("copied_rows", cause, {"copies": n_copies}, _REMEDY)


def _n_distinct(values: Floats) -> int:
    return len(np.unique(values))


def _repeats(columns: Sequence[Floats]) -> Ints:
    """How often each distinct row occurs."""
    table = pd.DataFrame(dict(enumerate(columns)), copy=False)
    hashes = pd.util.hash_pandas_object(table, index=False).to_numpy()
    return np.unique(hashes, return_counts=True)[1]


def _are_copied(columns: Sequence[Floats]) -> bool:
    """Whether rows repeat more than chance explains. The first column is the outcome."""
    repeats = _repeats(columns)
    if len(repeats) < _LEAST_DISTINCT:
        return False
    if np.gcd.reduce(repeats) > 1:
        return True
    is_fine = [_n_distinct(column) > len(repeats) / 2 for column in columns]
    if not (is_fine[0] or _share_outcomes(columns)):
        return False
    return _has_spike(repeats) or _repeat_though_fine(columns, is_fine)


def _share_outcomes(columns: Sequence[Floats]) -> bool:
    """Copies share a coarse outcome too, as the rows of one place or one cell of a design don't."""
    outcome, *others = columns
    by_chance = _n_pairs(_repeats([outcome])) / _n_pairs(np.array([len(outcome)]))
    agreeing = _n_pairs(_repeats(columns)) / max(_n_pairs(_repeats(others)), 1)
    return agreeing - by_chance > _AGREEMENT_OF_COPIES * (1 - by_chance)


def _n_pairs(counts: Ints) -> float:
    return float(counts @ (counts - 1.0)) / 2


def _has_spike(repeats: Ints) -> bool:
    """Coarse columns repeat by chance, but not just m times each."""
    with_repeats = np.bincount(repeats, minlength=repeats.max() + 3)
    m = 2 + int(with_repeats[2:].argmax())
    neighbours = with_repeats[m - 1] + with_repeats[m + 1]
    return bool(with_repeats[m] >= _LEAST_DISTINCT and with_repeats[m] > 2 * neighbours)


def _repeat_though_fine(columns: Sequence[Floats], is_fine: Sequence[bool]) -> bool:
    """Two fine columns hardly repeat by chance, but for a heap such as zero earnings."""
    n_off_heap = np.zeros(len(columns[0]), dtype=int)
    for column in compress(columns, is_fine):
        values, counts = np.unique(column, return_counts=True)
        n_off_heap += column != values[counts.argmax()]
    rows = np.flatnonzero(n_off_heap >= 2)
    n_copies = len(rows) - len(_repeats([column[rows] for column in columns]))
    return len(columns) > 2 and n_copies >= _LEAST_COPIES * len(n_off_heap)


def _tables_end_to_end(outcome: Floats, dose: Floats) -> int:
    """Coarse columns hide copies from any count, but their order still starts again."""
    if np.count_nonzero(np.diff(outcome)) < _LEAST_DISTINCT:
        return 1
    n = len(outcome)
    for n_tables in range(min(_MOST_TABLES, n // _LEAST_DISTINCT), 1, -1):
        size = n // n_tables
        if n % n_tables == 0 and np.array_equal(outcome[size:], outcome[:-size]):
            return n_tables if np.mean(dose[size:] == dose[:-size]) > 0.5 else 1
    return 1


def unrelated_tables(samples: Sequence[Sample]) -> Iterator[Doubt]:
    """Groups of one size, such as men and women, would be pooled as if they were imputed tables.

    One column may differ throughout, as plausible values of a test score do.
    """
    first = _columns_of(samples[0])
    main = {samples[0].labels.outcome, samples[0].labels.dose}
    for number, sample in enumerate(samples[1:], 2):
        other = _columns_of(sample)
        unlike = [name for name in first if _agreement(first[name], other[name]) < _LEAST_AGREEMENT]
        if len(unlike) > 1 and main.intersection(unlike):
            cause = (
                f"Several tables are pooled as imputed copies of one, but tables 1 and {number} "
                f"hardly agree in {listing(unlike)}."
            )
            remedy = (
                "Imputed tables have their rows in one order. If these are groups, fit each apart, "
                "or stack them and ask for the effect `by` the group."
            )
            yield Doubt("unrelated_tables", cause, {"table": number, "columns": unlike}, remedy)
            return


def _columns_of(sample: Sample) -> dict[str, Floats]:
    covariates = {name: covariate.values for name, covariate in sample.covariates.items()}
    return {sample.labels.outcome: sample.outcome, sample.labels.dose: sample.dose, **covariates}


def _agreement(first: Floats, second: Floats) -> float:
    """Cohen's kappa: the share of equal rows beyond chance, or 1 for a constant."""
    values, codes = np.unique(np.concatenate([first, second]), return_inverse=True)
    shares = [np.bincount(half, minlength=len(values)) / len(half) for half in np.split(codes, 2)]
    by_chance = float(shares[0] @ shares[1])
    if by_chance == 1:
        return 1.0
    return (float(np.mean(first == second)) - by_chance) / (1 - by_chance)


def unclustered_panel(reading: Reading) -> Iterator[Doubt]:
    """Errors over `time` miss what lasts within a unit."""
    sample = reading.sample
    time = sample.given_timeline
    if time is None or sample.clusters is not None or time.n_periods == sample.n:
        return
    absorbed = [name for each in sample.absorbed for name in each.sources]
    columns = [x for x in reading.columns.others if _shows_panel(x.iloc[sample.rows], time.periods)]
    if columns and not any(column.name in absorbed for column in columns):
        name = next((x.name for x in columns if x.dtype.kind != "f"), columns[0].name)
        argument = spell(f'clusters="{name}"', f'clusters = "{name}"')
        yield Doubt(
            "panel",
            f"The values of '{name}' recur, once in a period of '{time.name}', as a panel's units "
            "do. Errors over `time` miss what lasts within a unit, and are then too narrow.",
            {"column": name},
            f"Give {argument}, or absorb it.",
        )


def _shows_panel(column: pd.Series, periods: Ints) -> bool:
    """Whether no value comes twice in a period, though by chance many would."""
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # lists or other nested objects
        return False

    n_pairs = _n_pairs(np.bincount(codes)) * _n_pairs(np.bincount(periods))
    by_chance = n_pairs / math.comb(len(codes), 2)
    if len(distinct) < LEAST_CLUSTERS or by_chance < _LEAST_BY_CHANCE:
        return False
    return pd.Index(pair_codes(codes, periods)).is_unique
