from sharpbounds.estimands.slope import BiasScale, ResidualSd  # noqa: F401  # FORWARD
