from sharpbounds.numerics.smoothing import KERNELS, clip_densities  # noqa: F401  # FORWARD
