from sharpbounds.estimands.log_slope import poisson_regression, relative_outcome, within_levels  # noqa: F401  # FORWARD
