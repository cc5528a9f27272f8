"""What the user may name or pass as a learner."""

import hashlib
import re
from typing import Any

from sharpbounds.arguments import choice
from sharpbounds.errors import InputError
from sharpbounds.nuisance.learners.meta_estimators import gives_chances, last_step

BUILT_IN = ("network", "linear", "paper_network")
NAMES = (*BUILT_IN, "forest", "boosting")


def is_built_in(learner: Any) -> bool:
    return isinstance(learner, str) and learner in BUILT_IN


def learner_name(argument: str, learner: Any) -> str:
    """The text that stands for the learner in the settings."""
    if isinstance(learner, str):
        return choice(argument, learner, NAMES)
    # A stack has `predict` only once it is fitted.
    predicts = hasattr(learner, "predict") or hasattr(last_step(learner), "final_estimator")
    is_estimator = predicts and hasattr(learner, "get_params")
    can_learn = hasattr(learner, "fit") and (is_estimator or hasattr(learner, "predict_law"))
    if isinstance(learner, type) or not can_learn:
        names = ", ".join(f'"{name}"' for name in NAMES)
        raise InputError(
            f"`{argument}` must be one of {names}, an instance of a scikit-learn estimator, or an "
            f"object with `fit` and `predict_law`; got {learner!r}."
        )
    return f"{type(learner).__name__}()"


def learner_digest(learner: Any) -> str:
    """The same for two estimators with the same settings, without keeping any of them."""
    if not hasattr(learner, "get_params"):
        return ""
    from sklearn import config_context
    from sklearn.base import BaseEstimator

    if not isinstance(learner, BaseEstimator):
        return ""
    with config_context(print_changed_only=True):
        text = BaseEstimator.__repr__(learner, N_CHAR_MAX=10**6)
    text = re.sub(r"0x[0-9a-fA-F]+|\s", "", text)  # without addresses in memory, or layout
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def external_learner(argument: str, learner: Any, *, is_binary: bool, n: int) -> Any:
    """The estimator or distribution learner to copy for each fold."""
    if hasattr(learner, "predict_law"):
        return learner
    try:
        from sklearn import ensemble
        from sklearn.base import is_classifier
    except ModuleNotFoundError:
        raise InputError(
            f"The `{argument}` {learner!r} needs scikit-learn, which is not installed. Install it, "
            'or use "network" or "linear".'
        ) from None
    if isinstance(learner, str):
        if learner == "forest":
            forest = (
                ensemble.RandomForestClassifier if is_binary else ensemble.RandomForestRegressor
            )
            leaf = max(10 if is_binary else 5, n // 2000)
            return forest(n_estimators=100, min_samples_leaf=leaf, max_features=0.5)
        shallow = {"max_depth": 3, "early_stopping": False}
        if is_binary:
            return ensemble.HistGradientBoostingClassifier(learning_rate=0.05, **shallow)
        return ensemble.HistGradientBoostingRegressor(learning_rate=0.1, **shallow)
    try:
        classifies = is_classifier(learner)
    except AttributeError:  # it, or a part of it, lacks scikit-learn's tags
        raise InputError(
            f"The `{argument}` {type(learner).__name__} could not be fitted: it does not say "
            "whether it is a regressor. Let your estimator's class inherit from scikit-learn's "
            "RegressorMixin and BaseEstimator, or update the package that it comes from."
        ) from None
    if classifies and not (is_binary and gives_chances(learner)):
        raise InputError(
            f"The `{argument}` {type(learner).__name__} is a classifier. That suits only a binary "
            "outcome, and needs `predict_proba`. Pass a regressor."
        )
    return learner
