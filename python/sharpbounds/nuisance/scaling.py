from sharpbounds.nuisance.scaled_sample import Scaling  # noqa: F401  # FORWARD
