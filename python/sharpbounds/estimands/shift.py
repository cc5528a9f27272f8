from sharpbounds.estimands.policy import ShiftPolicy  # noqa: F401  # FORWARD
