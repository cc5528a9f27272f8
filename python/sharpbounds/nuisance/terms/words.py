from sharpbounds.nuisance.terms.basis import SCORE, describe_terms  # noqa: F401  # FORWARD
