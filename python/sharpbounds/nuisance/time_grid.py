from sharpbounds.nuisance.observation.censored import TimeGrid  # noqa: F401  # FORWARD
