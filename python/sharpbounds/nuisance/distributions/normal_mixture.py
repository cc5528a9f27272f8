from sharpbounds.nuisance.distributions.mixture import cut_at as terms_at  # noqa: F401  # FORWARD
from sharpbounds.nuisance.distributions.mixture import normal_density  # noqa: F401  # FORWARD
