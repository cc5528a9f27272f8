"""Format 1, frozen: its records, and the values that its release used without saving them.

No value here is taken from the rest of the package, so no change there can move an old answer.
"""

import numpy as np

from sharpbounds.storage.tree import Fields

# Each record's tag in format 2.
_TAGS = {
    "Fit": "fit",
    "Constants": "constants",
    "Settings": "settings",
    "Problem": "scaled_sample",
    "DoseAxis": "dose_axis",
    "Scaling": "scaling",
    "Target": "family",
    "Recipe": "recipe",
    "Sample": "sample",
    "Column": "column",
    "Covariate": "covariate",
    "Labels": "labels",
    "RowCount": "row_count",
    "Coding": "coding",
    "CodedVariable": "coded_variable",
    "Program": "program",
    "Expression": "expression",
    "Nuisances": "nuisances",
    "Crossfit": "crossfit",
    "Trained": "trained",
    "FoldModels": "fold_models",
    "Table": "tabulated",
    "Digest": "digest",
    "NetworkModel": "network_model",
    "LinearModel": "linear_model",
    "ResidualLaw": "residual_law",
    "Baseline": "baseline",
    "Ridge": "ridge",
}
_RENAMED = {
    "nuisances": {"problem": "scaled"},
    "scaled_sample": {"outcome_target": "outcome_family", "dose_target": "dose_family"},
    "sample": {"design": "design_matrix"},
}
_LEGACY: dict[str, Fields] = {
    "network_model": {"scale_shift": 0.4},
    "fit": {"imputations": [], "learner_digests": []},
    "settings": {"horizon": None, "measure": None, "cause": None},
    "sample": {"follow_up": None, "absorbed": [], "mean_weight": 1.0},
    "sampling_design": {"strata": None},
    "labels": {"measure": None, "strata": None, "subset": None},
    "row_count": {"outside_subset": 0, "singletons": 0},
    "crossfit": {"censoring": None},
    "trained": {"offsets": None},
    "scaled_sample": {
        "grid": None,
        "basis": {
            "record": "basis",
            "fields": {"covariate_terms": [], "dose_terms": [], "ranks": []},
        },
    },
    "family": {"widest_log_scale": 1.5},
    "constants": {
        "probe_rows": None,
        "probe_step": 8,
        "large_rows": None,
        "sketch_size": 32_768,
        "least_window_doses": 4,
        "least_given_rows": 5,
        "window_margin": 1.1,
        "most_clusters_left_out": 1000,
        "kernel_reach": 1.25,
        "least_paper_rows": 10,
        "draw_quantile_tolerance": 1e-6,
        "long_tail_skewness": None,
        "discounts_unsupported": False,
        "flat_test": "band",
        "most_paired_doses": 30,
        "shift_cosines": 8,
        "rows_per_balanced_column": 4.0,
        "least_uncensored_chance": 0.02,
        "few_crossings": 10.0,
        "most_stuck_share": 0.5,
        "most_gap_share": 0.07,
        "gap_rows": 25.0,
        "gap_spacings": 2.5,
        "gap_bandwidths": 0.25,
    },
    "pilot_constants": {
        "least_rows": 100,
        "least_bins": 8,
        "most_bins": 200,
        "bins_per_bandwidth": 24,
        "outer_share": 0.005,
        "variance_smoothing": 8.0,
        "curve_doses": 25,
        "curve_rows": 100,
        "line_variance": 4.0,
        "length_scales": [0.25, 0.5, 1.0, 2.0],
        "amplitudes": [0.1, 0.3, 1.0, 3.0],
        "break_sizes": [0.5, 2.0],
        "break_span": 0.48,
        "n_bandwidths": 23,
        "bandwidths_per_halving": 8,
    },
}


def _record(tag: str, fields: Fields) -> Fields:
    return {"record": tag, "fields": _LEGACY.get(tag, {}) | fields}


def _sampling_design(sample: Fields, arrays: list[np.ndarray]) -> Fields:
    weights, clusters = sample.pop("weights"), sample.pop("clusters")
    n_units = len(arrays[weights["array"]])
    if clusters is not None:
        n_units = int(arrays[clusters["array"]].max()) + 1
    return _record(
        "sampling_design",
        {"weights": weights, "units": clusters, "n_units": n_units, "is_clustered": bool(clusters)},
    )


def migrate(arrays: list[np.ndarray], old_tag: str, old: Fields) -> Fields:
    """A record in format 2."""
    tag = _TAGS[old_tag]
    fields = {_RENAMED.get(tag, {}).get(key, key): item for key, item in old.items()}
    if tag == "sample":
        fields["sampling"] = _sampling_design(fields, arrays)
    if tag == "fit":
        outcome = fields["nuisances"]["fields"]["scaled"]["fields"]["sample"]["fields"]["outcome"]
        values = arrays[outcome["array"]]
        fields["settings"]["fields"]["limits"] = [float(values.min()), float(values.max())]
    if tag == "constants":
        moved = {key: fields.pop(key) for key in ("kink_prior", "step_prior", "bias_weight")}
        fields["pilot"] = _record("pilot_constants", moved)
    return _record(tag, fields)
