from sharpbounds.sensitivity.model import DensityRatio  # noqa: F401  # FORWARD
