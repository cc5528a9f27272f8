"""Format 2, frozen: the names that it had, and the values that its release used without saving.

No value here is taken from the rest of the package, so no change there can move an old answer.
"""

import numpy as np

from sharpbounds.storage.tree import Fields

_TAGS = {"recipe": "hyperparameters", "residual_law": "residual_distribution"}
_RENAMED = {"ladder": "gamma_grid", "has_body": "has_density", "recipes": "configs"}
# The fields that format 3 adds to each record. A step that format 2 lacked is turned off.
_LEGACY: dict[str, Fields] = {
    "fit": {"sensitivity": {"record": "density_ratio", "fields": {}}},
    "coding": {"direction": None, "doses": []},
    "sample": {"doses": [], "timeline": None, "offset": None},
    "labels": {"step": None, "crossed": None, "offset": None},
    "scaled_sample": {
        "absorbing": {
            "record": "absorbing_constants",
            "fields": {"tolerance": 1e-9, "most_steps": 2000, "ridge": 1e-3, "leverage_cap": 0.95}
            | {"allows_for_crossing": False, "widens_short_panels": False},
        }
    },
    "sampling_design": {"lags": None, "crossed": None, "cells": None, "n_cells": 0},
    "absorbed": {"paired": [], "slope_names": [], "slopes": []},
    "family": {"two_values": None, "reliability": 1.0, "risk_reach": 0.95},
    "basis": {"indices": [], "serves_every_learner": False, "near_misses": 0.0},
    "term": {"in_outcome": True},
    "transform": {"centre": 0.0},
    "pilot_constants": {"least_window_bins": 4, "stretches_per_bandwidth": 2.0},
    "constants": {
        "least_spare_share": 0.1,
        "extreme_dose_factor": None,
        "extreme_dose_slack": 0.5,
        "most_leftover": None,
        "streamed_gammas": 3,
        "bandwidth_power": 0.2,
        "least_smoothed_doses": 3,
        "widest_window": 4.0,
        "cap_steps": 6,
        "cluster_left_out": 0.99,
        "most_log_margin": 1.5,
        "largest_log_ratio": 230.0,
        "slope_is_regression": False,
        "balance_tolerance": 1e-09,
        "node_cut": 0.9,
        "least_shift_cap": 2.0,
        "padding_rows": 4,
        "least_shrinkage": 1e-06,
        "most_se_growth": 30.0,
        "gap_neighbours": 10,
        "wide_gap_margin": 0.25,
        "narrow_gap_margin": 0.1,
        "gap_doses": 50,
    },
}


def migrate(arrays: list[np.ndarray], tag: str, old: Fields) -> Fields:
    """A record in format 3."""
    fields = {_RENAMED.get(key, key): item for key, item in old.items()}
    return {"record": _TAGS.get(tag, tag), "fields": _LEGACY.get(tag, {}) | fields}
