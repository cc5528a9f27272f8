"""scikit-learn estimators that hold others: what predicts in the end, and how weights reach it."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from sharpbounds.errors import InputError


def last_step(estimator: Any) -> Any:
    """What a pipeline or a search predicts with."""
    if getattr(estimator, "steps", None):
        return last_step(estimator.steps[-1][1])
    return last_step(estimator.estimator) if _is_search(estimator) else estimator


def _is_search(estimator: Any) -> bool:
    return hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions")


def candidates(estimator: Any) -> Iterator[Any]:
    """The estimators that a search may swap in."""
    grids = getattr(estimator, "param_grid", None) or getattr(estimator, "param_distributions", [])
    for grid in [grids] if isinstance(grids, Mapping) else grids:
        for values in grid.values():
            if isinstance(values, list | tuple):
                yield from (x for x in values if hasattr(x, "get_params"))


def _parts(model: Any) -> list[Any]:
    """The model, and every estimator within it."""
    own = [model, *(x for x in model.get_params().values() if hasattr(x, "get_params"))]
    return own + [x for part in own for other in candidates(part) for x in _parts(other)]


def weight_argument(estimator: Any, argument: str) -> str | None:
    """The name under which `fit` takes sampling weights; None if only routing can deliver them."""
    from sklearn.ensemble import BaseEnsemble
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        inner = weight_argument(last, argument)
        return inner and f"{name}__{inner}"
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
        held = [wrapped, *(x for x in candidates(estimator) if hasattr(x, "predict"))]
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
    if not hasattr(scorer := get_scorer(scoring), "set_score_request"):
        raise TypeError("its `scoring` can't take `sample_weight`; build it with make_scorer")
    return scorer.set_score_request(sample_weight=True)
