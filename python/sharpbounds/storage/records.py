"""Records to and from a tree of JSON. Each value is checked against its field's type."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from sharpbounds.data.sample import Covariate, Sample, column_holding
from sharpbounds.nuisance.learners.task import Model
from sharpbounds.numerics.arrays import Floats
from sharpbounds.storage.schema import MODELS, RECORDS

Store = Callable[[np.ndarray], int]  # keeps an array, and gives its number
_TAGS = {record.kind: tag for tag, record in RECORDS.items()}


class LaterRelease(Exception):
    """The file holds something that this release does not know. Its text says what."""


@cache
def _field_types(tag: str) -> dict[str, Any]:
    types = get_type_hints(RECORDS[tag].kind)
    return {name: types[name] for name in RECORDS[tag].fields.split()}


def encode(value: Any, store: Store) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return {"array": store(value)}
    if isinstance(value, dict):
        return {"map": {key: encode(item, store) for key, item in value.items()}}
    if type(value) is tuple:
        return [encode(item, store) for item in value]
    if type(value) not in _TAGS:
        raise TypeError(f"A {type(value).__name__} can't be saved: it is not in storage/schema.py.")
    tag = _TAGS[type(value)]
    fields: dict[str, Any] = {}
    for name in _field_types(tag):
        if isinstance(value, Sample) and name == "covariates":
            fields[name] = _encode_covariates(value, fields["design_matrix"], store)
        else:
            fields[name] = encode(getattr(value, name), store)
    return {"record": tag, "fields": fields}


def _encode_covariates(sample: Sample, design_matrix: dict[str, int], store: Store) -> Any:
    """A covariate that is a column of the design matrix is not stored twice."""
    covariates = {}
    for name, covariate in sample.covariates.items():
        place = column_holding(name, covariate.values, sample.design_matrix, sample.columns)
        values = encode(covariate.values, store) if place < 0 else design_matrix | {"column": place}
        fields = {"values": values, "levels": encode(covariate.levels, store)}
        covariates[name] = {"record": _TAGS[Covariate], "fields": fields}
    return {"map": covariates}


def _suits(node: Any, kind: Any) -> bool:
    """Whether the node has the outward form of this type."""
    if isinstance(node, list):
        return get_origin(kind) is tuple
    if not isinstance(node, dict):
        if kind is float:
            return type(node) in (int, float) and math.isfinite(node)
        return type(node) is kind
    if "array" in node:
        return bool(kind == Floats)
    if "map" in node:
        return get_origin(kind) is dict
    if node["record"] not in RECORDS:
        raise LaterRelease(f"holds a record '{node['record']}'")
    found = RECORDS[node["record"]].kind
    return found in MODELS if kind is Model else kind in found.__mro__


def decode(node: Any, declared: Any, arrays: Sequence[np.ndarray], name: str) -> Any:
    """The value of the field `name`, whose type is `declared`."""
    kinds = get_args(declared) if get_origin(declared) in (Union, UnionType) else (declared,)
    kind = next((each for each in kinds if _suits(node, each)), None)
    if kind is None:
        raise ValueError(f"`{name}` is of the wrong type")
    if isinstance(node, list):
        items = get_args(kind)
        if items[-1] is Ellipsis:
            items = items[:1] * len(node)
        if len(items) != len(node):
            raise ValueError(f"`{name}` has {len(node)} entries")
        return tuple(decode(x, item, arrays, name) for x, item in zip(node, items, strict=True))
    if not isinstance(node, dict):
        return float(node) if kind is float else node
    if "array" in node:
        return _decode_array(node, arrays, name)
    if "map" in node:
        return {key: decode(x, get_args(kind)[1], arrays, name) for key, x in node["map"].items()}
    return _decode_record(node["record"], node["fields"], arrays, name)


def _decode_array(node: dict[str, Any], arrays: Sequence[np.ndarray], name: str) -> np.ndarray:
    if node["array"] not in range(len(arrays)):
        raise ValueError(f"`{name}` is no array")
    array = arrays[node["array"]]
    if "column" in node:
        array = array[:, range(array.shape[1])[operator.index(node["column"])]]
    if not np.isfinite(array).all():
        raise ValueError(f"`{name}` is no array of finite numbers")
    return array


def _decode_record(tag: str, given: dict[str, Any], arrays: Sequence[np.ndarray], name: str) -> Any:
    types = _field_types(tag)
    unknown = given.keys() - types.keys()
    if unknown:
        raise LaterRelease(f"holds a field '{min(unknown)}'")
    # No default is taken: it is for new fits, and may have changed since the file was written.
    absent = types.keys() - given.keys()
    if absent:
        raise ValueError(f"`{name}` lacks `{min(absent)}`")
    fields = {key: decode(given[key], kind, arrays, key) for key, kind in types.items()}
    return RECORDS[tag].kind(**fields)
