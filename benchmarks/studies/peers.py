"""The analyses of other packages that speed.py times. Install them from requirements.txt."""

from sharpbounds.data.sample import Sample


def partially_linear(sample: Sample) -> None:
    """DoubleML's slope on LightGBM at its defaults, and its sensitivity analysis."""
    from doubleml import DoubleMLData, DoubleMLPLR
    from lightgbm import LGBMRegressor

    data = DoubleMLData.from_arrays(sample.design_matrix, sample.outcome, sample.dose)
    model = DoubleMLPLR(data, LGBMRegressor(verbose=-1), LGBMRegressor(verbose=-1))
    model.fit().sensitivity_analysis()
