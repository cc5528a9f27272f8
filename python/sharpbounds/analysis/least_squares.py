from sharpbounds.analysis.model_checks import slope_given_terms  # noqa: F401  # FORWARD
