from sharpbounds.sensitivity.model import OutcomeLimit  # noqa: F401  # FORWARD
