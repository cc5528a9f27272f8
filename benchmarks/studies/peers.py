"""The analyses of other packages that speed.py times. Install them from requirements.txt."""

import pandas as pd

from sharpbounds.data.sample import Sample


def double_ml(sample: Sample) -> None:
    """One partially linear model on random forests, and its sensitivity analysis."""
    import doubleml
    from sklearn.ensemble import RandomForestRegressor

    forests = [RandomForestRegressor(100, min_samples_leaf=5, n_jobs=-1) for _ in range(2)]
    data = doubleml.DoubleMLData.from_arrays(sample.design_matrix, sample.outcome, sample.dose)
    doubleml.DoubleMLPLR(data, *forests).fit().sensitivity_analysis()


def causal_curve(sample: Sample) -> None:
    """The curve by the generalised propensity score, with intervals, at its default settings."""
    from causal_curve import GPS_Regressor

    model = GPS_Regressor(random_seed=0)
    covariates = pd.DataFrame(sample.design_matrix.copy()).rename(columns=str)
    model.fit(T=pd.Series(sample.dose.copy()), X=covariates, y=pd.Series(sample.outcome.copy()))
    model.calculate_CDRC(0.95)
