from sharpbounds.estimands.policy import CapPolicy  # noqa: F401  # FORWARD
