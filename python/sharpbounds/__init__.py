"""Sharp bounds on dose-response curves under unmeasured confounding."""

from sharpbounds import datasets
from sharpbounds._version import __version__
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.comparing import compare
from sharpbounds.display.documents import Summary
from sharpbounds.effects.contrasts import Difference
from sharpbounds.effects.effect import Effect
from sharpbounds.effects.policies import Cap, Shift
from sharpbounds.effects.slope import Interaction, Slope
from sharpbounds.errors import (
    CollinearityWarning,
    DataWarning,
    InferenceWarning,
    InputError,
    SharpboundsWarning,
    SupportWarning,
)
from sharpbounds.model import APOBounds, apo_bounds
from sharpbounds.nuisance.learners.protocol import LawLearner, PredictedLaw
from sharpbounds.results import Results, load
from sharpbounds.storage.pickles import keep_old_places as _keep_old_places

_keep_old_places()

__all__ = [
    "APOBounds",
    "Cap",
    "CollinearityWarning",
    "CriticalGamma",
    "DataWarning",
    "Difference",
    "Effect",
    "InferenceWarning",
    "InputError",
    "Interaction",
    "LawLearner",
    "PredictedLaw",
    "Results",
    "SharpboundsWarning",
    "Shift",
    "Slope",
    "Summary",
    "SupportWarning",
    "__version__",
    "apo_bounds",
    "compare",
    "datasets",
    "load",
]
