"""An offset log N makes the outcome the rate Y/N, and multiplies each row's weight by N."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from sharpbounds.data.reading.factors import refuse_numbers_as_text
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    frozen,
    is_constant,
    is_whole,
    read_values,
    rows_phrase,
    show,
)
from sharpbounds.data.sample import Sample
from sharpbounds.errors import DataWarning, InputError, warn
from sharpbounds.numerics.arrays import ALL, Floats, Ints, Rows

_LARGEST, _WIDEST = 150, 100  # an offset and its range, beyond which powers of a rate overflow
_IMPLAUSIBLE = 40  # as the log of anything that is counted
_LOG_OF = re.compile(r"(?:np\.|numpy\.)?log\(((?:[^()]|\([^()]*\))*)\)")
_DIVIDED = re.compile(r"([\w.]+) */ *(\d+\.?\d*(?:e\+?\d+)?)")
_NAMED_LOG = re.compile(r"log|(^|[\W_])ln", re.IGNORECASE)


def read_offset(column: pd.Series) -> Floats:
    name = str(column.name)
    offset = read_values(column, name)
    if isinstance(offset, Factor):
        present = np.flatnonzero(offset.codes >= 0)
        refuse_numbers_as_text(offset.take(present), name, present, may_be_factor=False)
        raise InputError(f"The offset '{name}' holds labels. Give the log of a number per row.")
    return offset


def checked_offset(column: pd.Series, outcome: Floats, label: str, rows: Ints) -> Floats:
    """In the rows used. `label` is the outcome's."""
    name, offset = str(column.name), read_offset(column)[rows]
    if (is_infinite := np.isinf(offset)).any():
        raise InputError(
            f"The offset '{name}' is not finite in {rows_phrase(rows[is_infinite])}, as the log of "
            "0 or of a negative number is not. A row needs some person-time to have a rate: "
            "correct those rows, or leave them out with `subset`."
        )
    if (is_negative := outcome < 0).any():
        raise InputError(
            f"With an offset the outcome is a count or a total, and '{label}' is negative in "
            f"{rows_phrase(rows[is_negative])}; the first is {show(outcome[is_negative], 0)}. "
            "Correct those rows, or leave out the offset."
        )
    text = (
        f"The offset '{name}' runs from {offset.min():.4g} to {offset.max():.4g}, and looks "
        "unlogged. An offset is the log of the person-time or population, as in glm: write "
        f"offset(log({name})) in the formula."
    )
    if np.abs(offset).max() > _LARGEST or np.ptp(offset) > _WIDEST:
        raise InputError(text)
    if not _NAMED_LOG.search(name) and _looks_unlogged(offset, outcome):
        warn(text, DataWarning)
    return frozen(offset)


def _looks_unlogged(offset: Floats, outcome: Floats) -> bool:
    if offset.min() < 0 or is_constant(offset):
        return False
    if is_whole(offset) or offset.max() > _IMPLAUSIBLE:
        return True

    def likelihood(exposure: Floats) -> float:
        return float(outcome @ np.log(np.maximum(exposure / exposure.sum(), 1e-300)))

    # Follow-up that ends at the event favours the flatter of the two, whichever is right. But its
    # log has only a thin tail towards 0.
    rises = outcome @ (offset - offset.mean()) > 0
    starts_at_zero = np.quantile(offset, 0.01) < 0.2 * offset.max()
    return bool(likelihood(offset) > likelihood(np.exp(offset)) and (rises or starts_at_zero))


def warn_of_exposure_as_covariate(offset: Floats, covariates: Mapping[str, Values]) -> None:
    """For covariates that a dot brought in."""
    for name, values in covariates.items():
        if isinstance(values, Factor) or values.ndim > 1 or values.min() <= 0:
            continue
        if np.ptp(np.log(values) - offset) < 1e-3 * np.ptp(offset):
            warn(
                f"The dot makes '{name}' a covariate, and the offset is its log. If follow-up ends "
                f"at the event, that biases the answer. Write `. - {name}` to leave it out.",
                DataWarning,
            )


def _unit(offset: str) -> str:
    inside = found[1] if (found := _LOG_OF.fullmatch(offset)) else "exp(offset)"
    if found := _DIVIDED.fullmatch(inside):
        return f"{float(found[2]):,.10g} units of {found[1]}"
    return f"unit of {inside}"


def as_rates(sample: Sample) -> Sample:
    """It follows the ordering of the rows, which then can't depend on the units of N."""
    offset, labels = sample.offset, sample.labels
    if offset is None or labels.offset is None:
        return sample
    relative = np.exp(offset - offset.max())
    # Rates such as 1/2 and 2/4 must stay tied, whatever the log and its inverse rounded.
    digits, powers = np.frexp(sample.outcome / relative)
    rates = np.ldexp(np.round(digits * 2**32) / 2**32, powers) * np.exp(-offset.max())
    if is_constant(rates):
        raise InputError(
            f"'{labels.outcome}' is in proportion to what the offset '{labels.offset}' is the log "
            "of, so its rate is constant. Check both columns."
        )
    weights = sample.weights * relative
    event = f" = {labels.event}" * (labels.event not in (None, "1", "True"))
    measure = f"rate of {labels.outcome}{event} per {_unit(labels.offset)}"
    return replace(
        sample,
        outcome=frozen(rates),
        sampling=replace(sample.sampling, weights=frozen(weights / weights.sum())),
        mean_weight=sample.mean_weight * float(weights.sum() * np.exp(offset.max())),
        labels=replace(labels, event=None, measure=measure),
    )


def given_outcome(sample: Sample, rows: Rows = ALL) -> Floats:
    """Y, where a fit's sample holds the rate Y/N."""
    if sample.offset is None:
        return sample.outcome[rows]
    totals = sample.outcome[rows] * np.exp(sample.offset[rows])
    return totals.round() if np.allclose(totals, totals.round(), rtol=1e-9, atol=0) else totals
