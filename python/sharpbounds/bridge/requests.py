"""What R can ask for: a function for each request. `fit` is always an open fit's stamp."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds import arguments as check
from sharpbounds import comparing, datasets, storage
from sharpbounds.analysis.conditional import require_answers
from sharpbounds.analysis.questions import default_effect
from sharpbounds.bridge import cache
from sharpbounds.bridge.convert import (
    exports,
    from_cells,
    propose,
    read_argument,
    read_column,
    write,
)
from sharpbounds.checks import from_variables
from sharpbounds.data.absorbing import AbsorbedTerm, merged
from sharpbounds.data.assembly import Specification
from sharpbounds.data.design_columns import DesignColumns, refusal_of_several
from sharpbounds.data.formulas.conditions import refuse_misspelt
from sharpbounds.data.formulas.parser import (
    refusal_of_panel_syntax,
    refusal_of_surv,
    refuse_instruments,
)
from sharpbounds.data.formulas.terms import too_many_terms
from sharpbounds.data.formulas.variables import Variable
from sharpbounds.data.imputations import refuse_unlike_tables
from sharpbounds.data.inputs import IMPUTATION_NAME
from sharpbounds.data.matrix import CodedVariable
from sharpbounds.data.reading.tables import no_such_column
from sharpbounds.data.reading.values import is_missing, read_raw, tidy_label
from sharpbounds.data.sample import Sample
from sharpbounds.data.selection import cleaned
from sharpbounds.display.documents import DeferredRows
from sharpbounds.display.facts import printed_facts
from sharpbounds.display.formatting import with_digits
from sharpbounds.display.layers import colour_of, extent
from sharpbounds.errors import InputError
from sharpbounds.model import APOBounds, ordered_samples
from sharpbounds.results import Results
from sharpbounds.storage.files import open_for_reading

Record = dict[str, Any]

# The errors that R words as Python does.
_REFUSALS: dict[str, Callable[..., InputError]] = {
    "column": no_such_column,
    "panel_syntax": refusal_of_panel_syntax,
    "several": refusal_of_several,
    "surv": refusal_of_surv,
    "too_many_terms": too_many_terms,
}


def _variable(given: Record) -> Variable:
    values = read_column(given["column"])
    sources = tuple(given["sources"])
    program = propose(given["code"], sources, given["constants"])
    return Variable(
        given["label"],
        values,
        sources,
        given["explicit_factor"],
        given["recipe"],
        program,
        given["uses_order"],
    )


def _labelled(given: Record) -> Any:
    """With haven's labels where pandas would keep pyreadstat's."""
    column = read_column(given["column"])
    if given["labels"]:
        column.attrs["variable_value_labels"] = {given["name"]: dict(given["labels"])}
    return column


def _described(results: Results, data: bytes) -> Record:
    """The R object: the bytes, and what R can print or check without Python."""
    sample = results._fit.sample
    return {
        "bytes": bytearray(data),
        "key": cache.keep(results, data),
        "labels": write(sample.labels),
        "settings": write(results._fit.settings),
        "nobs": results.nobs,
        "n_clusters": sample.n_clusters,
        "facts": printed_facts(results._fit),
        "r2_outcome": getattr(results._fit.sensitivity, "r2", None),
    }


def _design_columns(table: Record) -> DesignColumns:
    """A column that is `paired`, or a `slope`, belongs to the absorbed factor before it."""
    single = {name: read_argument(table.get(name)) for name in ("lags", "replicate_scale")}
    terms: list[AbsorbedTerm] = []
    others = []
    replicates = []
    for each in table["beside"]:
        role = each["role"]
        column = read_column(each["column"], each["name"])
        if role == "absorb":
            terms.append(AbsorbedTerm((column,)))
        elif role == "paired":
            terms[-1] = replace(terms[-1], parts=(*terms[-1].parts, column))
        elif role == "slope":
            terms[-1] = replace(terms[-1], slopes=(*terms[-1].slopes, column))
        elif role == "others":
            others.append(column)
        elif role == "replicate_weights":
            replicates.append(column)
        else:
            single[role] = column
    if replicates:
        single["replicate_weights"] = pd.concat(replicates, axis=1)
    return DesignColumns(**single, absorb=merged(terms), others=tuple(others))


def _sample(formula: str, missing: Any, accept: Any, table: Record, direction: Any) -> Sample:
    """The table's `variables` are the outcome, the doses and the covariates, as R gave them."""
    outcome, *variables = map(_variable, table["variables"])
    n_doses = int(table["n_doses"])
    specification = Specification(
        outcome,
        variables[:n_doses],
        variables[n_doses:],
        table["terms"],
        {each["name"]: _labelled(each) for each in table["raw"]},
        status=None if table["status"] is None else _variable(table["status"]),
        label=table["label"],
        columns=_design_columns(table),
        formula=formula,
        missing=missing,
        direction=direction,
    )
    sample = from_variables(specification, accept)
    return replace(sample, notes=(*table["notes"], *sample.notes))


def train(tables: list[Record], formula: str, missing: Any, options: Record) -> Record:
    accept = read_argument(options.pop("accept", None))
    read = partial(_sample, formula, missing, accept, direction=options.pop("direction"))
    options = read_argument(options)
    results = APOBounds._of(*ordered_samples(tables, read, options)).fit(**options)
    return _described(results, results._to_bytes())


def check_tables(counts: list[int], names: list[list[str]]) -> None:
    refuse_unlike_tables(list(zip(counts, names, strict=True)))


def no_answers(column: Record) -> list[int]:
    """The positions, from 1, of the values that count as missing."""
    name = column["name"]
    given = _labelled(column)
    is_gap = is_missing(cleaned(name, read_raw(given, name), given, []))
    return (np.flatnonzero(is_gap) + 1).tolist()


def tidy_labels(labels: list[str]) -> list[str]:
    return [tidy_label(label) for label in labels]


def check_labels(column: Record, labels: list[str]) -> None:
    levels = pd.Series(tidy_labels(column["column"]["levels"]), dtype=object)
    refuse_misspelt(tidy_labels(labels), column["name"], levels)


def imputation_columns(names: list[str]) -> list[str]:
    return [name for name in names if IMPUTATION_NAME.fullmatch(name)]


def check_instruments(formula: str, has_direction: bool) -> None:
    refuse_instruments(formula, has_direction)


def refuse(what: str, facts: list[Any]) -> None:
    raise _REFUSALS[what](*facts)


def load(path: str) -> Record:
    """R keeps the file's own bytes, and with them what it recorded."""
    with open_for_reading(path) as file:
        data = file.read()
    return _described(Results(storage.from_bytes(data, f"'{path}'")), data)


def recorded(data: bytes) -> Any:
    found = storage.recorded_in(data)
    return found and {"version": found.version, "finding": write(found.finding)}


def query(fit: str, member: str, options: Record) -> Any:
    """What a method of `Results` gives."""
    found = getattr(cache.recall(fit), member)(**read_argument(options))
    if isinstance(found, Results):  # another fit
        return _described(found, found._to_bytes())
    return write(found)


def scene(fit: str, options: Record, colours: list[str]) -> Record:
    found = cache.recall(fit)._scene(**read_argument(options))
    layers = [write(each) | {"colour": colour_of(each, colours)} for each in found.layers]
    ranges = {f"{axis}_range": write(extent(found, axis)) for axis in "xy"}
    return write(replace(found, layers=())) | {"layers": layers} | ranges


def covariance(fit: str, options: Record) -> Any:
    return write(cache.recall(fit).cov_params(**read_argument(options)).to_numpy())


def model_frame(fit: str) -> Any:
    return write(cache.recall(fit).model_frame().rename_axis("(row)"))


def export(cells: str, digits: Any) -> Record:
    return exports(with_digits(from_cells(cells), check.digits(read_argument(digits))), cells)


def summary(fit: str, options: Record, is_large: bool) -> Record:
    """A short one's CSV holds the curve. For a large fit that waits for `spreadsheet`."""
    document = cache.recall(fit).summary(**read_argument(options))
    is_deferred = is_large and isinstance(document._spreadsheet, DeferredRows)
    if is_deferred:
        document = replace(document, _spreadsheet=())
    return exports(document) | {"is_deferred": is_deferred}


def spreadsheet(fit: str, options: Record) -> str:
    return cache.recall(fit).summary(**read_argument(options)).as_csv()


def compare(names: list[str], fits: list[str], options: Record) -> Record:
    named = dict(zip(names, map(cache.recall, fits), strict=True))
    if len(named) < len(fits):  # two share a name
        named = {}  # which `compare` refuses
    return exports(comparing.compare(named, **read_argument(options)))


def effect_name(effect: Record) -> str:
    """It also checks the effect's arguments."""
    return read_argument(effect).name("the dose", "difference")


def effect_term(fit: str, options: Record) -> str:
    """What R's tidy() calls the effect, which is by default the fit's own."""
    scale = options.get("scale")
    asked = read_argument(options["effect"]) or default_effect(cache.recall(fit)._fit)
    term = asked.name("the dose", "difference").removeprefix("the ")
    if scale == "attributable":
        return term.replace("effect of", "share prevented by", 1)
    if scale == "ratio" and term.startswith("slope"):
        return "ratio" + (term.removeprefix("slope") or " per unit")
    return term


def covariates(fit: str) -> list[Record]:
    """What R needs in order to evaluate each variable on new rows."""
    sample = cache.recall(fit)._fit.sample
    names = (name for each in sample.absorbed for name in (*each.sources, *each.slope_names))
    absorbed = (CodedVariable(name, (name,)) for name in names)
    return [
        {
            "label": variable.label,
            "names": list(variable.names),
            "sources": list(variable.sources),
            "recipe": variable.recipe,
        }
        for variable in (*sample.coding.given, *absorbed)
    ]


def check_new_column(fit: str, column: Record, is_transformed: bool) -> None:
    sample = cache.recall(fit)._fit.sample
    name = column["name"]
    if not any(name in variable.sources for variable in sample.coding.given):
        return
    require_answers(sample, name, _labelled(column))
    was_numeric = name not in sample.covariates or sample.covariates[name].levels is None
    is_numeric = column["column"]["kind"] in ("number", "logical")
    if is_transformed and was_numeric and not is_numeric:  # R would compare "10" > 9 as text
        raise InputError(
            f"'{name}' was a number at the fit, but is not in the new data. Give numbers."
        )


def predict(fit: str, columns: list[Record], n_rows: int, options: Record) -> Any:
    table = {each["name"]: read_column(each["column"]) for each in columns}
    newdata = pd.DataFrame(table, index=range(n_rows))
    return write(cache.recall(fit).predict(newdata, **read_argument(options)))


def dataset(name: str, options: Record | None = None) -> Any:
    """A constant of `datasets`, or what one of its functions returns."""
    found = getattr(datasets, name)
    return write(found(**options or {}) if callable(found) else found)


def design(name: str, parameters: Record, member: str, options: Record) -> Any:
    found = getattr(getattr(datasets, name)(**read_argument(parameters or {})), member)
    return write(found(**read_argument(options)) if callable(found) else found)
