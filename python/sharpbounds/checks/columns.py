"""Signs that a column does not hold what it is read as."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.assembly import Reading
from sharpbounds.data.doses import CLIPPED_DOSES
from sharpbounds.data.follow_up import MEANS_EVENT, MEANS_NO_EVENT, Status
from sharpbounds.data.formulas.variables import components
from sharpbounds.data.outcomes import describe_unlogged
from sharpbounds.data.outliers import Outliers, find_outliers
from sharpbounds.data.reading.tables import listing, rows_phrase, value_labels
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    codes_or_numbers,
    level_text,
    read_factor,
    show,
    show_sources,
    take,
    tidy_label,
)
from sharpbounds.data.vectors import is_constant, is_two_valued, is_whole
from sharpbounds.numerics.arrays import Floats, Ints

_NO_ANSWER = re.compile(
    r"(?i)\.[a-z]?|\?|-+|#?n[./]?a\.?|<na>|nan|null|\(?missing\)?|refus(ed|al)|no answer|"
    r"don['’]?t know|do not know|not (answered|ascertained|stated)"
)
# Terminal colours, HTML tags, and characters that don't print
_MARKS = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+ ?/?>|&nbsp;|[\x00-\x1f\xad\u200b-\u200f\ufeff]")


def odd_labels(reading: Reading) -> Iterator[Doubt]:
    typed = [column for column in reading.columns.groups() if column.dtype.kind not in "iuf"]
    groups = {str(column.name): read_factor(column, str(column.name)) for column in typed}
    for name, column in (groups | reading.selection.as_read).items():
        if not isinstance(column, Factor):
            continue
        as_typed = column.take(reading.sample.rows).levels
        levels = list(dict.fromkeys(map(tidy_label, as_typed)))
        if merged := _first_alike(as_typed, tidy_label):
            message = (
                f"In '{name}', labels that differ only in spaces or in an accent's encoding are "
                f"taken as one, such as {listing(merged)}."
            )
            yield Doubt("merged_labels", message, {"column": name, "labels": merged})
        if cased := _first_alike(levels, str.casefold):
            message = (
                f"In '{name}', some labels differ only in case, such as {listing(cased)}. They are "
                "kept apart. If they mean the same, spell them alike."
            )
            yield Doubt("similar_labels", message, {"column": name, "labels": cased})
        if marked := _first_alike({x.casefold(): x for x in levels}.values(), _unmarked):
            message = (
                f"In '{name}', some labels differ only in a full stop, a space, markup or the "
                f"width of their letters, such as {listing(repr(x)[1:-1] for x in marked)}. They "
                "are kept apart. If they mean the same, spell them alike."
            )
            yield Doubt("similar_labels", message, {"column": name, "labels": marked})
        if blanks := [level for level in levels if _NO_ANSWER.fullmatch(level)]:
            message = (
                f"'{name}' has labels that may mean missing: {listing(blanks)}. Each is used as a "
                "value of its own. If they are gaps, mark them as missing."
            )
            yield Doubt("missing_labels", message, {"column": name, "labels": blanks})


def _first_alike(levels: Iterable[str], key: Callable[[str], str]) -> list[str]:
    """The first set of levels that share a key."""
    groups = defaultdict(list)
    for level in levels:
        groups[key(level)].append(level)
    return next((group for text, group in groups.items() if text and len(group) > 1), [])


def _unmarked(label: str) -> str:
    text = _MARKS.sub("", unicodedata.normalize("NFKC", label).casefold())
    if text[:1] == text[-1:]:  # Markdown's emphasis
        text = text.strip("*_`")
    # In a code, a space between digits may matter.
    return re.sub(r"(?<!\d) | (?!\d)", "", text).removesuffix(".")


def long_ids(reading: Reading) -> Iterator[Doubt]:
    for name, column in {str(x.name): x for x in reading.columns.groups()}.items():
        binary_digits = 24 if "32" in str(column.dtype) else 53
        if column.dtype.kind == "f" and column.abs().max() > 2.0**binary_digits:
            message = (
                f"'{name}' holds IDs too long for its floating-point type, so different ones may "
                "have become the same. Read that column as text."
            )
            yield Doubt("long_ids", message, {"column": name})


# How surveys write a missing value: 99, 998, 77, 999.9, 1000, 6 to 9, or a small negative number
_CODE = re.compile(r"-?(9+[0-9]?(\.9+[0-9]?)?|(([1678])\4+)(\.\4+)?|10{3,}|[6-8])|-[1-5]")
_MOST_CODES = 9  # at one end, as from −9 to −1
_LEAST_CODED_ROWS = 3  # fewer are left to the check of outliers
_MOST_CODED_SHARE = 0.7
# How far codes lie from the other values, which keeps a thin tail from passing for them
_GAP_IN_STEPS = 2.5
_GAP_IN_RANGES = 0.3


def missing_codes(reading: Reading) -> Iterator[Doubt]:
    """Numbers that stand for "missing", told by how they are written and how far apart they lie."""
    columns = reading.selection.as_read
    weights = reading.columns.weight_values()
    if weights is not None:
        columns = {str(reading.columns.name("weights")): weights} | columns
    status = reading.given.status
    exempt = reading.selection.variables[status].sources if status else {}  # it has its own check
    for name, column in columns.items():
        if not isinstance(column, Factor) and name not in exempt:
            yield from missing_codes_in(name, codes_or_numbers(take(column, reading.sample.rows)))


def missing_codes_in(name: str, column: Floats) -> Iterator[Doubt]:
    if not (_is_written_as_code(column.min()) or _is_written_as_code(column.max())):
        return
    values, counts = np.unique(column, return_counts=True)
    stop = len(values) - _n_codes_at_end(values[::-1], counts[::-1])
    start = _n_codes_at_end(values[:stop], counts[:stop])
    if start and stop == len(values):  # the low codes may have hidden high ones
        stop -= _n_codes_at_end(values[start:][::-1], counts[start:][::-1])
    codes = {float(values[i]): int(counts[i]) for i in (*range(start), *range(stop, len(values)))}
    if codes:
        by_rows = ", ".join(f"{code:.10g} in {count:,}" for code, count in codes.items())
        message = (
            f"'{name}' seems to hold codes for missing values, by rows: {by_rows}. Its other "
            f"values run from {values[start]:.6g} to {values[stop - 1]:.6g}. The codes are used "
            "as numbers, which can bias the results. If they are codes, mark them as missing."
        )
        yield Doubt("missing_codes", message, {"column": name, "counts": codes})


def _is_written_as_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.7g}" if abs(value) < 1e6 else f"{value:.0f}"))


def _n_codes_at_end(values: Floats, counts: Ints) -> int:
    """How many of the distinct `values`, which run inwards from one end, are codes."""
    found = 0
    for size in range(1, min(_MOST_CODES, len(values) - 2) + 1):
        if not _is_written_as_code(values[size - 1]):
            break
        is_minority = _LEAST_CODED_ROWS <= counts[:size].sum() <= _MOST_CODED_SHARE * counts.sum()
        if is_minority and _stand_apart(values[:size], values[size:], counts[size] / counts.sum()):
            found = size
    return found


def _stand_apart(codes: Floats, rest: Floats, share_of_nearest: float) -> bool:
    gap = abs(codes[-1] - rest[0])
    step = np.abs(np.diff(rest[:4])).max()  # between the nearest of the other values
    if codes[0] > 0 and (np.abs(codes) < 10).any():
        # 7, 8 and 9 beside a short scale, but not the thin tail of a count.
        is_short_scale = rest[0] <= 6 and rest[-1] >= 0 and step == 1
        return codes[0] == 9 and gap >= 2 and is_short_scale and share_of_nearest >= 0.03
    if codes[0] < 0 <= rest.min():  # they are the only negative values
        return gap > _GAP_IN_STEPS * step or (len(rest) > 10 and gap > 1.5 * step)
    is_far = gap > max(_GAP_IN_STEPS * step, _GAP_IN_RANGES * np.ptp(rest))
    return is_far and np.abs(codes).min() > max(np.abs(rest).max(), 10)


_LABEL_OF_NO_ANSWER = re.compile(
    r"(?i)refus|n.?t know|not know|no answer|missing|^(dk|na|n/a)$|not (asce|answ|appl|stat)"
)


def labelled_gaps(reading: Reading) -> Iterator[Doubt]:
    """Codes that a file from Stata or SPSS itself labels as no answer."""
    columns = {str(column.name): column for column in reading.columns.reserved()}
    columns |= {variable.label: variable.values for variable in reading.selection.variables}
    for name, column in {**columns, **reading.given.raw}.items():
        found = []
        for code, label in value_labels(column, name).items():
            if _LABEL_OF_NO_ANSWER.search(str(label)):
                count = int((column.iloc[reading.sample.rows] == code).sum())
                if count:
                    found.append(f"{level_text(code)} ('{label}') in {count:,}")
        if found:
            message = (
                f"'{name}' has values labelled as no answer, by rows: {', '.join(found)}. They are "
                "used as they stand. If they are gaps, mark them as missing."
            )
            yield Doubt("labelled_gaps", message, {"column": name})


def outlying_covariates(reading: Reading) -> Iterator[Doubt]:
    for covariate in reading.coded.covariates:
        if isinstance(covariate.values, Factor):
            continue
        for name, column in components(covariate.label, covariate.values).items():
            if found := find_outliers(codes_or_numbers(column)):
                effect = "It is used as it is."
                yield from _outliers(reading, name, column, covariate.sources, found, effect)


def outlying_doses(reading: Reading) -> Iterator[Doubt]:
    sample = reading.sample
    is_clipped = sample.dose_limits != (sample.dose.min(), sample.dose.max())
    of_dose = find_outliers(sample.dose) if is_clipped else None
    if len(sample.doses) > 1:
        for label, dose in sample.moved_doses.items():
            if found := find_outliers(dose):
                if of_dose:  # those rows are named below
                    found = replace(found, suspect=np.setdiff1d(found.suspect, of_dose.suspect))
                effect = "It counts in the steps as it is."
                yield from _outliers(reading, label, dose, {}, found, effect)
    if of_dose:
        sources = {name: column for each in reading.doses for name, column in each.sources.items()}
        label = sample.labels.dose
        yield from _outliers(reading, label, sample.dose, sources, of_dose, CLIPPED_DOSES)


def outlying_outcomes(reading: Reading) -> Iterator[Doubt]:
    sample = reading.sample
    if sample.follow_up is None and (found := find_outliers(sample.outcome)):
        outcome = reading.selection.variables[reading.given.outcome]
        found = replace(found, suspect=found.extreme)  # a long tail is no mistake
        effect = "Outcomes are used as they are, so this can dominate the results."
        yield from _outliers(reading, outcome.label, sample.outcome, outcome.sources, found, effect)


def _outliers(
    reading: Reading,
    name: str,
    values: Values,
    sources: Mapping[str, Values],
    found: Outliers,
    effect: str,
) -> Iterator[Doubt]:
    """Names the first few suspect values, and the raw values behind them."""
    rows = reading.sample.rows
    cases = []
    for position in found.suspect[:3]:
        case = f"{show(values, position)} in {rows_phrase(rows[[position]])}"
        origin = show_sources(name, sources, position)
        cases.append(f"{case} (where {origin})" if origin else case)
    if cases:
        n_more = len(found.suspect) - len(cases)
        more = f" and {n_more:,} more like them" if n_more else ""
        low, high = found.limits
        message = (
            f"'{name}' is {', '.join(cases)}{more}, far from its ordinary values, which run from "
            f"{low:.10g} to {high:.10g}. {effect} Correct any typing error, mark any "
            "code for missing as missing, or use a log if the column is just skewed."
        )
        yield Doubt("outliers", message, {"column": name, "rows": rows[found.suspect]})


def two_numbers_as_outcome(reading: Reading) -> Iterator[Doubt]:
    sample, name = reading.sample, reading.given.outcome.label
    low, high = float(sample.outcome.min()), float(sample.outcome.max())
    if sample.follow_up is None and is_two_valued(sample.outcome) and (low, high) != (0, 1):
        message = (
            f"The outcome '{name}' takes only the values {low:.6g} and {high:.6g}, and they are "
            "used as numbers. So its mean is no risk, and a ratio is no risk ratio. For an event, "
            "code it as 0 and 1."
        )
        yield Doubt("event_coding", message, {"column": name, "values": (low, high)})


_NAMED_AS_LOG = re.compile(r"log|(^|[\W_])ln", re.IGNORECASE)
_IMPLAUSIBLE_LOG = 40  # of anything that is counted


def unlogged_offset(reading: Reading) -> Iterator[Doubt]:
    offset, name = reading.sample.offset, reading.sample.labels.offset
    if offset is None or name is None or _NAMED_AS_LOG.search(name):
        return
    if _looks_unlogged(offset, reading.sample.outcome):
        cause, remedy = describe_unlogged(offset, name)
        yield Doubt("unlogged_offset", cause, {"column": name}, remedy)


def _looks_unlogged(offset: Floats, outcome: Floats) -> bool:
    if offset.min() < 0 or is_constant(offset):
        return False
    if is_whole(offset) or offset.max() > _IMPLAUSIBLE_LOG:
        return True

    def likelihood(exposure: Floats) -> float:
        """The log of it, if events fall on the rows in proportion to this."""
        return float(outcome @ np.log(np.maximum(exposure / exposure.sum(), 1e-300)))

    # Follow-up that ends at the event favours the flatter of the two, whichever is right. But its
    # log has only a thin tail towards 0.
    rises = outcome @ (offset - offset.mean()) > 0
    starts_at_zero = np.quantile(offset, 0.01) < 0.2 * offset.max()
    return bool(likelihood(offset) > likelihood(np.exp(offset)) and (rises or starts_at_zero))


_LEFT_STUDY = re.compile(
    r"(?i)[\W\d]*(lost|ltfu|withdr|emigrat|drop(ped)?.?out|end of (study|foll)).*"
)
_BARE_CODE = re.compile(r"(?i)\d+|true|false|yes|no")
_NAMED_AS_NO_EVENT = re.compile(r"(?i)(\w+\()?[\w.]*(cnsr|cens(or|\b|_)|alive|survived)[\w.]*\)?")


def unclear_status(reading: Reading) -> Iterator[Doubt]:
    status = reading.coded.status
    if status is None or not (reason := _why_status_is_unclear(status)):
        return
    name, censored = status.name, status.censored
    is_bare = censored.isdigit() or censored in ("True", "False")
    value = censored.upper() if is_bare else f'"{censored}"'
    message = (
        f"The status '{name}' is taken to mean censored where it is {censored}, but {reason}. "
        f"If those rows had the event, write the status as {name} == {value}, and if not, as "
        f'{name} != {value}. With several causes, label the censored rows "censored", and '
        "make that the first level of a factor."
    )
    yield Doubt("status", message, {"column": name, "censored": censored})


def _why_status_is_unclear(status: Status) -> str | None:
    words = status.words
    events = [word for level, word in words.items() if level != status.censored]
    # Leaving may be the very event under study, but among several it is more likely censoring.
    patterns = (MEANS_NO_EVENT, _LEFT_STUDY) if len(events) > 1 else (MEANS_NO_EVENT,)
    unlikely = [word for word in events if any(each.fullmatch(word) for each in patterns)]
    if unlikely:
        return f"{listing(unlikely)} then counts as an event"
    if _NAMED_AS_NO_EVENT.fullmatch(status.name) and all(map(_BARE_CODE.fullmatch, words.values())):
        return "its name suggests a flag for censoring, which is the other way round"
    if status.censored not in words:
        return "no row has that value, so none is censored" if len(events) > 1 else None
    word = words[status.censored]
    if MEANS_NO_EVENT.fullmatch(word) or (word, *events) == ("1", "2"):
        return None
    if MEANS_EVENT.fullmatch(word) and not word.isdigit():
        return f"'{word}' sounds like an event"
    if status.has_chosen_order or any(map(MEANS_EVENT.fullmatch, events)):
        return None
    return "only because that sorts first"
