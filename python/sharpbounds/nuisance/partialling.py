from sharpbounds.estimands.slope import honest_residuals  # noqa: F401  # FORWARD
