"""The analyses of other packages that speed.py times. Install them from requirements.txt."""

import pandas as pd

from sharpbounds.data.sample import Sample


def partially_linear(sample: Sample, n_jobs: int | None = None) -> None:
    """DoubleML's slope on LightGBM at its defaults, and its sensitivity analysis."""
    from doubleml import DoubleMLData, DoubleMLPLR
    from lightgbm import LGBMRegressor

    data = DoubleMLData.from_arrays(sample.design_matrix, sample.outcome, sample.dose)
    learner = LGBMRegressor(n_jobs=n_jobs, verbose=-1)
    DoubleMLPLR(data, learner, learner).fit().sensitivity_analysis()


def interactive(sample: Sample) -> None:
    """The same for a treatment that is given or not."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from lightgbm import LGBMClassifier, LGBMRegressor

    data = DoubleMLData.from_arrays(sample.design_matrix, sample.outcome, sample.dose)
    model = DoubleMLIRM(data, LGBMRegressor(verbose=-1), LGBMClassifier(verbose=-1))
    model.fit().sensitivity_analysis()


def fixed_effects(formula: str, table: pd.DataFrame, clusters: str) -> None:
    """pyfixest's least squares, which searches for nothing and bounds nothing."""
    import pyfixest

    pyfixest.feols(formula, table, vcov={"CRV1": clusters}).tidy()
