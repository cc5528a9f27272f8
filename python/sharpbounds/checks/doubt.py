"""A doubt: the number is probably wrong, and only the user can say what was meant.

It is refused with its cause, its remedy and its code. With that code in `accept` the fit goes on,
and says so wherever its finding is shown.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from sharpbounds import arguments as check
from sharpbounds.data.sample import Sample
from sharpbounds.errors import InputError, spell

# All that `accept` takes. Each is in docs/messages.md, and is never renamed.
CODES = (
    "copied_rows",
    "dose_in_covariates",
    "event_coding",
    "logged_dose",
    "logged_outcome",
    "long_ids",
    "matched_sets",
    "missing_codes",
    "numbered_units",
    "outcome_in_covariates",
    "outliers",
    "panel",
    "row_number",
    "similar_labels",
    "stacked_imputations",
    "status",
    "strict_exogeneity",
    "unlogged_offset",
    "unrelated_tables",
)


class Doubt(NamedTuple):
    code: str
    cause: str  # whole sentences, which the summary repeats if the doubt is accepted
    facts: dict[str, Any]  # so that nothing need branch on the wording
    remedy: str = ""


def read_codes(accept: Any) -> tuple[str, ...]:
    """From one code, several, or None."""
    if accept is None:
        return ()
    codes = check.listed(accept)
    for code in codes:
        if not isinstance(code, str) or code not in CODES:
            raise InputError(
                f"`accept` takes the codes that errors give, and {code!r} is not one. They are "
                f"{', '.join(CODES)}."
            )
    return tuple(sorted(set(map(str, codes))))


def settled(sample: Sample, doubts: Iterable[Doubt]) -> Sample:
    """The sample, with a record of these doubts. Any that it doesn't accept are raised together."""
    doubts = list(doubts)
    assert all(doubt.code in CODES for doubt in doubts)
    refused = [doubt for doubt in doubts if doubt.code not in sample.accept]
    if refused:
        raise _refusal(refused, sample.accept)
    if not doubts:
        return sample
    accepted = (*sample.accepted, *((doubt.code, doubt.cause) for doubt in doubts))
    return replace(sample, accepted=tuple(dict.fromkeys(accepted)))


def _refusal(doubts: list[Doubt], already_accepted: tuple[str, ...]) -> InputError:
    codes = dict.fromkeys([*already_accepted, *(doubt.code for doubt in doubts)])
    quoted = ", ".join(f'"{code}"' for code in codes)
    if len(codes) > 1:
        quoted = spell(f"[{quoted}]", f"c({quoted})")
    argument = spell(f"accept={quoted}", f"accept = {quoted}")
    reasons = "\n".join(f"{doubt.cause} {doubt.remedy}" for doubt in doubts)
    return InputError(
        f"{reasons}\nIf you have looked into this and all is as meant, give {argument}."
    )
