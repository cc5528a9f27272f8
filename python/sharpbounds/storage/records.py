"""Records to and from a tree of JSON. Each value is checked against its field's type."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from sharpbounds.config.settings import Settings
from sharpbounds.data import sample
from sharpbounds.data.direction import Direction
from sharpbounds.data.fixed_effects import Absorbed
from sharpbounds.data.follow_up import FollowUp
from sharpbounds.data.formulas.parser import Expression
from sharpbounds.data.formulas.variables import Program
from sharpbounds.data.matrix.coding import CodedVariable, Coding
from sharpbounds.data.reading.times import Timeline
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance import crossfit, regression
from sharpbounds.nuisance.dose_axis import DoseAxis
from sharpbounds.nuisance.family import Family
from sharpbounds.nuisance.learners import linear, task
from sharpbounds.nuisance.learners.external import Digest
from sharpbounds.nuisance.learners.hazards import HazardModel
from sharpbounds.nuisance.learners.hyperparameters import Hyperparameters
from sharpbounds.nuisance.learners.network_model import NetworkModel
from sharpbounds.nuisance.learners.ridge import Ridge
from sharpbounds.nuisance.offsets import Offsets
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.nuisance.scaling import Scaling
from sharpbounds.nuisance.terms import basis
from sharpbounds.nuisance.time_grid import TimeGrid
from sharpbounds.numerics.arrays import Floats
from sharpbounds.sensitivity.density_ratio import DensityRatio
from sharpbounds.sensitivity.outcome_limit import OutcomeLimit

# The tags and the records' fields are the format. A class may be renamed or moved at will.
RECORDS: dict[str, type] = {
    "fit": Fit,
    "settings": Settings,
    "density_ratio": DensityRatio,
    "outcome_limit": OutcomeLimit,
    "sample": sample.Sample,
    "sampling_design": SamplingDesign,
    "follow_up": FollowUp,
    "absorbed": Absorbed,
    "timeline": Timeline,
    "column": sample.Column,
    "covariate": sample.Covariate,
    "labels": sample.Labels,
    "row_count": sample.RowCount,
    "coding": Coding,
    "direction": Direction,
    "coded_variable": CodedVariable,
    "program": Program,
    "expression": Expression,
    "scaled_sample": ScaledSample,
    "dose_axis": DoseAxis,
    "scaling": Scaling,
    "family": Family,
    "basis": basis.Basis,
    "term": basis.Term,
    "transform": basis.Transform,
    "ranks": basis.Ranks,
    "nuisances": crossfit.Nuisances,
    "crossfit": crossfit.Crossfit,
    "trained": crossfit.Trained,
    "offsets": Offsets,
    "time_grid": TimeGrid,
    "hazard_model": HazardModel,
    "hyperparameters": Hyperparameters,
    "fold_models": regression.FoldModels,
    "tabulated": regression.Tabulated,
    "digest": Digest,
    "network_model": NetworkModel,
    "linear_model": linear.LinearModel,
    "residual_distribution": linear.ResidualDistribution,
    "baseline": task.Baseline,
    "ridge": Ridge,
}
_TAGS = {record: tag for tag, record in RECORDS.items()}
_MODELS = (NetworkModel, linear.LinearModel, HazardModel)
_SCALARS = (NoneType, bool, int, float, str)


class LaterRelease(Exception):
    """The file holds something that this release does not know. Its text says what."""


@cache
def saved_fields(record: type) -> dict[str, Any]:
    """Each one's name and type."""
    types = get_type_hints(record)
    return {x.name: types[x.name] for x in fields(record) if x.metadata.get("saved", True)}


def encode(value: Any, store: Callable[[np.ndarray], int]) -> Any:
    """`store` keeps an array, and gives its number."""
    if isinstance(value, np.ndarray):
        return {"array": store(value)}
    if isinstance(value, dict):
        return {"map": {key: encode(item, store) for key, item in value.items()}}
    if isinstance(value, tuple):
        return [encode(item, store) for item in value]
    if isinstance(value, (np.generic, *_SCALARS)):
        return value.item() if isinstance(value, np.generic) else value
    record: type = type(value)
    if record not in _TAGS:
        raise TypeError(f"A {record.__name__} can't be saved: it has no tag in storage/records.py.")
    if isinstance(value, sample.Sample):
        return _encode_sample(value, store)
    items = {name: encode(getattr(value, name), store) for name in saved_fields(record)}
    return {"record": _TAGS[record], "fields": items}


def _encode_sample(value: sample.Sample, store: Callable[[np.ndarray], int]) -> Any:
    """A covariate that is a column of the design matrix is not stored twice."""
    names = [name for name in saved_fields(sample.Sample) if name != "covariates"]
    items, covariates = {name: encode(getattr(value, name), store) for name in names}, {}
    for name, each in value.covariates.items():
        place = sample.column_holding(name, each.values, value.design_matrix, value.columns)
        values = items["design_matrix"] | {"column": place} if place >= 0 else None
        own = {"values": values or encode(each.values, store), "levels": encode(each.levels, store)}
        covariates[name] = {"record": _TAGS[sample.Covariate], "fields": own}
    return {"record": _TAGS[sample.Sample], "fields": items | {"covariates": {"map": covariates}}}


def _suits(node: Any, kind: Any) -> bool:
    """Whether the node has the outward form of this type."""
    origin = get_origin(kind) or kind
    if isinstance(node, list):
        return origin is tuple
    if not isinstance(node, dict):
        if kind is float:
            return type(node) in (int, float) and math.isfinite(node)
        return type(node) is kind
    if "array" in node or "map" in node:
        return kind == Floats if "array" in node else origin is dict
    if node["record"] not in RECORDS:
        raise LaterRelease(f"holds a record '{node['record']}'")
    record = RECORDS[node["record"]]
    return kind in record.__mro__ or (kind is task.Model and record in _MODELS)


def decode(node: Any, kind: Any, arrays: Sequence[np.ndarray], name: str) -> Any:
    """The value of the field `name`, whose type is `kind`."""
    options = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    if (kind := next((each for each in options if _suits(node, each)), None)) is None:
        raise ValueError(f"`{name}` is of the wrong type")
    if isinstance(node, list):
        items = get_args(kind)
        items = items[:1] * len(node) if items[-1] is Ellipsis else items
        if len(items) != len(node):
            raise ValueError(f"`{name}` has {len(node)} entries")
        return tuple(decode(x, item, arrays, name) for x, item in zip(node, items, strict=True))
    if not isinstance(node, dict):
        return float(node) if kind is float else node
    if "array" in node:
        array = arrays[node["array"]] if node["array"] in range(len(arrays)) else None
        if array is not None and "column" in node:
            array = array[:, range(array.shape[1])[operator.index(node["column"])]]
        if array is None or not np.isfinite(array).all():
            raise ValueError(f"`{name}` is no array of finite numbers")
        return array
    if "map" in node:
        return {key: decode(x, get_args(kind)[1], arrays, name) for key, x in node["map"].items()}
    record, given = RECORDS[node["record"]], node["fields"]
    wanted = saved_fields(record)
    if unknown := given.keys() - wanted.keys():
        raise LaterRelease(f"holds a field '{min(unknown)}'")
    # No default is taken: it is for new fits, and may have changed since the file was written.
    if absent := wanted.keys() - given.keys():
        raise ValueError(f"`{name}` lacks `{min(absent)}`")
    return record(**{key: decode(given[key], each, arrays, key) for key, each in wanted.items()})
