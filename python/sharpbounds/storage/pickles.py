"""Pickles name a class by its module, so the places that released classes had stay importable."""

import sys

_MOVED = {
    "data.coding": "data.matrix.coding",
    "data.formula": "data.formulas.parser",
    "data.variables": "data.formulas.variables",
    "estimands.policies": "analysis.questions",  # which has both Cap and Shift
    "learners.protocol": "nuisance.learners.protocol",
}


def keep_old_places() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"sharpbounds.{old}"] = sys.modules[f"sharpbounds.{new}"]
    for name in ("Slope", "Shift", "Cap", "Interaction"):
        effect = getattr(sys.modules[f"sharpbounds.effects.{name.lower()}"], name)
        setattr(sys.modules[f"sharpbounds.estimands.{name.lower()}"], name, effect)
