"""Getting an external learner back, for the answers that its saved table can't give."""

from typing import Any

from sharpbounds.errors import InputError
from sharpbounds.fit import Fit
from sharpbounds.learners.choice import BUILT_IN, NAMED_ESTIMATORS, learner_name
from sharpbounds.streams import Purpose


def is_at_hand(fit: Fit, name: str) -> bool:
    return fit.learners is not None or name in BUILT_IN + NAMED_ESTIMATORS


def recover_learner(fit: Fit, role: Purpose, given: Any) -> Any:
    index = int(role == Purpose.DOSE)
    argument = ("outcome_learner", "dose_learner")[index]
    name = getattr(fit.settings, argument)
    if given is not None:
        if learner_name("learner", given) != name:
            raise InputError(f"`learner` must be the fit's `{argument}`, {name}; got {given!r}.")
        return given
    if is_at_hand(fit, name):
        return name if fit.learners is None else fit.learners[index]
    raise InputError(
        f"A saved fit holds no code, so it has lost its `{argument}`, {name}. In Python, pass the "
        "same learner again as `learner`, or fit again."
    )
