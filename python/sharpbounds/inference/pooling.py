from sharpbounds.inference.analytic import Imputed, over_splits, over_tables  # noqa: F401  # FORWARD
