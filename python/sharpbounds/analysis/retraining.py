"""Getting an external learner back, for the answers that its saved table can't give."""

from typing import Any

from sharpbounds.errors import InputError
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.learners.choice import NAMES, learner_digest, learner_name
from sharpbounds.numerics.streams import Purpose


def is_at_hand(fit: Fit, name: str) -> bool:
    return fit.learners is not None or name in NAMES


def recover_learner(fit: Fit, role: Purpose, given: Any) -> Any:
    index, argument = (1, "dose_learner") if role == Purpose.DOSE else (0, "outcome_learner")
    name = getattr(fit.settings, argument)
    if given is None:
        if is_at_hand(fit, name):
            return name if fit.learners is None else fit.learners[index]
        raise InputError(
            f"A saved fit holds no code, so it has lost its `{argument}`, {name}. In Python, pass "
            "the same learner again as `learner`, or fit again."
        )
    if learner_name("learner", given) != name:
        raise InputError(f"`learner` must be the fit's `{argument}`, {name}; got {given!r}.")
    if fit.learner_digests and learner_digest(given) != fit.learner_digests[index]:
        raise InputError(
            f"`learner` has other steps or settings than the fit's `{argument}`, so the answer "
            "would not be that fit's. Pass the same learner, or fit again."
        )
    return given


def recover_learners(fit: Fit, given: Any) -> tuple[Any, Any]:
    """The outcome's and the dose's. `given` is such a pair, or one for either or both."""
    if not isinstance(given, tuple | list):
        name = None if given is None else learner_name("learner", given)
        names = (fit.settings.outcome_learner, fit.settings.dose_learner)
        if name in names:
            given = [given if name == each else None for each in names]
        else:
            given = (None, given)
    if len(given) != 2:
        raise InputError(
            "`learner` must be one learner, or a pair: the outcome's, then the dose's."
        )
    outcome = recover_learner(fit, Purpose.OUTCOME, given[0])
    return outcome, recover_learner(fit, Purpose.DOSE, given[1])
