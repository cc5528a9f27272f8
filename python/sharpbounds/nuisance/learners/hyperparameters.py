from sharpbounds.nuisance.learners.network_model import Hyperparameters  # noqa: F401  # FORWARD
