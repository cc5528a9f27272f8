"""Fitting a scikit-learn estimator that may hold others: seeds and weights must reach each."""

import inspect
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats


def fitted_copy(
    estimator: Any, inputs: Any, target: Floats, weights: Floats, seed: int, argument: str
) -> Any:
    """`argument` names the learner in errors."""
    from sklearn import config_context
    from sklearn.base import clone

    model = clone(estimator)
    _seed_parts(model, seed)
    options = {}
    is_routed = False
    if np.ptp(weights) > 1e-9:
        name = weight_argument(model, argument)
        is_routed = name is None
        options[name or "sample_weight"] = weights
    try:
        # The caller's own setting would change which arguments an estimator accepts.
        with config_context(enable_metadata_routing=is_routed):
            if is_routed:
                request_weights(model)
            return model.fit(inputs, target, **options)
    except (ValueError, KeyError, TypeError, NotImplementedError) as error:
        message = f"The `{argument}` {type(model).__name__} could not be fitted: {error}"
        if is_routed and re.search("sample_weight|routing", str(error)):
            message += (
                " Not all of its parts can be given the sampling weights. Replace the one that is "
                'named, or use "forest" or "boosting".'
            )
        raise InputError(message) from error


def _seed_parts(model: Any, seed: int) -> None:
    for other in _candidates(model):
        _seed_parts(other, seed)
    for name, value in model.get_params().items():
        if name.endswith("random_state") and value is None:
            model.set_params(**{name: seed})
        elif hasattr(value, "get_n_splits") and getattr(value, "random_state", 0) is None:
            value.random_state = seed  # a splitter is no estimator, but `clone` has copied it


def last_step(estimator: Any) -> Any:
    """What a pipeline or a search predicts with."""
    if getattr(estimator, "steps", None):
        return last_step(estimator.steps[-1][1])
    return last_step(estimator.estimator) if _is_search(estimator) else estimator


def gives_chances(estimator: Any) -> bool:
    """A stack's default last step does, though it can't say so before it is fitted."""
    last = last_step(estimator)
    is_default_stack = getattr(last, "final_estimator", 0) is None
    return hasattr(type(last) if is_default_stack else estimator, "predict_proba")


def picks_columns(estimator: Any) -> bool:
    """A ColumnTransformer picks them by name, so it needs them named and in their own units."""
    return any(hasattr(part, "transformers") for part in _parts(estimator))


def _is_search(estimator: Any) -> bool:
    return hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions")


def _candidates(estimator: Any) -> Iterator[Any]:
    """The estimators that a search may swap in."""
    grids = getattr(estimator, "param_grid", None) or getattr(estimator, "param_distributions", [])
    for grid in [grids] if isinstance(grids, Mapping) else grids:
        for values in grid.values():
            if isinstance(values, list | tuple):
                yield from (x for x in values if hasattr(x, "get_params"))


def _parts(model: Any) -> list[Any]:
    """The model, and every estimator within it."""
    own = [model, *(x for x in model.get_params().values() if hasattr(x, "get_params"))]
    return own + [x for part in own for other in _candidates(part) for x in _parts(other)]


def weight_argument(estimator: Any, argument: str) -> str | None:
    """The name under which `fit` takes sampling weights; None if only routing can deliver them."""
    from sklearn.ensemble import BaseEnsemble
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        inner = weight_argument(last, argument)
        return None if inner is None else f"{name}__{inner}"
    if members := getattr(estimator, "estimators", None):
        held = [part for _, part in members] + [getattr(estimator, "final_estimator", None)]
        names = {weight_argument(x, argument) for x in held if hasattr(x, "fit")}
        return "sample_weight" if names == {"sample_weight"} else None
    if hasattr(estimator, "regressor"):  # it passes on what it gets, by default to least squares
        wrapped = estimator.regressor
        return "sample_weight" if wrapped is None else weight_argument(wrapped, argument)
    takes_weights = has_fit_parameter(estimator, "sample_weight")
    wrapped = getattr(estimator, "estimator", None)
    if wrapped is not None and not isinstance(estimator, BaseEnsemble):  # which can resample
        held = [wrapped, *(x for x in _candidates(estimator) if hasattr(x, "predict"))]
        names = {weight_argument(x, argument) for x in held}
        return "sample_weight" if takes_weights and names == {"sample_weight"} else None
    if takes_weights:
        return "sample_weight"
    raise InputError(
        f"The `{argument}` {type(estimator).__name__} takes no `sample_weight`, so it would ignore "
        'the sampling weights. Choose one that does, such as "forest" or "boosting".'
    )


def request_weights(model: Any) -> None:
    """With routing on, have every part that can use weights fit and score with them."""
    from sklearn.base import is_classifier
    from sklearn.linear_model import LogisticRegression, RidgeCV

    for part in _parts(model):
        if getattr(part, "final_estimator", 0) is None:  # a stack's default can't be asked
            part.final_estimator = LogisticRegression() if is_classifier(part) else RidgeCV()
    for part in _parts(model):
        if getattr(part, "scoring", None) not in (None, "loss"):
            part.scoring = _weighted_scorer(part.scoring)
        for method in ("fit", "score"):
            request = getattr(part, f"set_{method}_request", None)
            if request is not None and "sample_weight" in inspect.signature(request).parameters:
                request(sample_weight=True)


def _weighted_scorer(scoring: Any) -> Any:
    from sklearn.metrics import get_scorer

    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, Mapping):
        return {name: _weighted_scorer(each) for name, each in scoring.items()}
    scorer = get_scorer(scoring)
    if not hasattr(scorer, "set_score_request"):
        raise TypeError("its `scoring` can't take `sample_weight`; build it with make_scorer")
    return scorer.set_score_request(sample_weight=True)
