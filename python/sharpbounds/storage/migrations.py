"""From each released format to the next. A migration only renames, reshapes and supplies facts.

No value here is taken from the rest of the package, so no change there can alter an old model.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

Fields = dict[str, Any]
Arrays = list[np.ndarray]


def _record(tag: str, fields: Fields) -> Fields:
    return {"record": tag, "fields": fields}


# Format 1 tagged a record by its class's name. Most are the later tag, in camel case.
_FORMAT_1_TAGS = {"Problem": "scaled_sample", "Target": "family", "Table": "tabulated"}
_FORMAT_1_NAMES = {
    "nuisances": {"problem": "scaled"},
    "scaled_sample": {"outcome_target": "outcome_family", "dose_target": "dose_family"},
    "sample": {"design": "design_matrix"},
}
_NO_TERMS = _record("basis", {"covariate_terms": [], "dose_terms": [], "ranks": []})
_NEW_IN_FORMAT_2: dict[str, Fields] = {
    "fit": {"imputations": [], "learner_digests": []},
    "settings": {"limits": None, "horizon": None, "measure": None, "cause": None},
    "sample": {"follow_up": None, "absorbed": [], "mean_weight": 1.0},
    "labels": {"measure": None, "strata": None, "subset": None},
    "row_count": {"outside_subset": 0, "singletons": 0},
    "scaled_sample": {"grid": None, "basis": _NO_TERMS},
    "family": {"widest_log_scale": 1.5},
    "crossfit": {"censoring": None},
    "trained": {"offsets": None},
    "network_model": {"scale_shift": 0.4},
}


def _from_format_1(arrays: Arrays, old_tag: str, old: Fields) -> Fields:
    tag = _FORMAT_1_TAGS.get(old_tag) or re.sub("(?<=.)([A-Z])", r"_\1", old_tag).lower()
    names = _FORMAT_1_NAMES.get(tag, {})
    fields = {names.get(name, name): value for name, value in old.items()}
    if tag == "sample":
        weights = fields.pop("weights")
        clusters = fields.pop("clusters")
        n_units = len(arrays[weights["array"]])
        if clusters is not None:
            n_units = int(arrays[clusters["array"]].max()) + 1
        design = {"weights": weights, "units": clusters, "n_units": n_units, "strata": None}
        design["is_clustered"] = clusters is not None
        fields["sampling"] = _record("sampling_design", design)
    return _record(tag, _NEW_IN_FORMAT_2.get(tag, {}) | fields)


_FORMAT_2_TAGS = {"recipe": "hyperparameters", "residual_law": "residual_distribution"}
_FORMAT_2_NAMES = {"has_body": "has_density", "recipes": "configs"}
_NEW_IN_FORMAT_3: dict[str, Fields] = {
    "fit": {"sensitivity": _record("density_ratio", {})},
    "sample": {"doses": [], "timeline": None, "offset": None},
    "sampling_design": {"lags": None, "crossed": None, "cells": None, "n_cells": 0},
    "absorbed": {"paired": [], "slope_names": [], "slopes": []},
    "labels": {"step": None, "crossed": None, "offset": None},
    "coding": {"direction": None, "doses": []},
    "family": {"two_values": None, "reliability": 1.0, "risk_reach": 0.95},
    "basis": {"indices": [], "serves_every_learner": False},
    "term": {"in_outcome": True},
    "transform": {"centre": 0.0},
}


def _from_format_2(arrays: Arrays, tag: str, old: Fields) -> Fields:
    fields = {_FORMAT_2_NAMES.get(name, name): value for name, value in old.items()}
    return _record(_FORMAT_2_TAGS.get(tag, tag), _NEW_IN_FORMAT_3.get(tag, {}) | fields)


_GONE_IN_FORMAT_4 = {"basis": {"near_misses"}, "fit": {"constants"}, "scaled_sample": {"absorbing"}}
_NEW_IN_FORMAT_4: dict[str, Fields] = {
    "sampling_design": {"sampled_shares": None, "replicates": None},
    "labels": {"fpc": None, "levels": []},
    "basis": {"steps": []},
    "scaling": {"tails": [], "faint_directions": []},
    "sample": {"has_default_errors": False, "accept": [], "accepted": [], "lacks_outcome": None},
    "settings": {"several_horizons": []},
    "scaled_sample": {"n_cells": None},
    "hazard_model": {"n_read": None},
}


def _from_format_3(arrays: Arrays, tag: str, old: Fields) -> Fields:
    gone = _GONE_IN_FORMAT_4.get(tag, set())
    fields = {name: value for name, value in old.items() if name not in gone}
    if tag == "crossfit":
        fields["hiding"] = fields.pop("censoring")
    return _record(tag, _NEW_IN_FORMAT_4.get(tag, {}) | fields)


_STEPS = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
# These formats name neither the release that wrote them nor its method, whose version is theirs.
RELEASES = {1: "0.1.0", 2: "0.2.0", 3: "0.3.0"}


def migrated(tree: Any, arrays: Arrays, old_format: int, new_format: int) -> Any:
    for version in range(old_format, new_format):
        tree = _rewritten(tree, partial(_STEPS[version], arrays))
    return tree


def _rewritten(node: Any, step: Callable[[str, Fields], Fields]) -> Any:
    """With each record made anew from its tag and its fields, the innermost first."""
    if isinstance(node, list):
        return [_rewritten(item, step) for item in node]
    if not isinstance(node, dict) or "array" in node:
        return node
    if "map" in node:
        return {"map": {key: _rewritten(item, step) for key, item in node["map"].items()}}
    fields = {name: _rewritten(item, step) for name, item in node["fields"].items()}
    return step(node["record"], fields)
