"""The refusal of a dose that the covariates determine, once their terms have been found."""

import numpy as np

from sharpbounds.errors import InputError
from sharpbounds.nuisance.feature_regression import FeatureRegression
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.nuisance.terms.basis import Product, Transform, describe_terms

_LEAST_DOSE_LEFT = 1e-3  # of its variance, as in the check of the covariates alone
_MOST_PRODUCTS = 40  # tried as the dose's definition: enough for one covariate times each period


def check_dose_still_varies(scaled: ScaledSample) -> None:
    share, best_product = _share_left(scaled)
    if share > _LEAST_DOSE_LEFT:
        return
    blamed = [term.product for term in scaled.basis.covariate_terms if term.is_clear]
    found = "; ".join(describe_terms(blamed or [best_product], scaled.basis, scaled.sample)[:3])
    raise InputError(
        f"The dose '{scaled.sample.labels.dose}' is a function of the covariates ({found}), so "
        "rows with the same covariates never get different doses. For a difference in "
        "differences, give the units and the periods as `absorb`, and leave out the covariates "
        "that define the dose. If you know that the outcome is linear in "
        'the covariates, make both learners "linear".'
    )


def _share_left(scaled: ScaledSample) -> tuple[float, Product]:
    """Of the dose's variance, by the features and the likeliest products; and the likeliest.

    The search takes a point mass apart from the other doses, so it may not see a product that
    defines the dose, but a network would learn it.
    """
    sample = scaled.sample
    rows = scaled.searched_rows
    weights = sample.seen_weights[rows]
    n_products = min(_MOST_PRODUCTS, len(rows) // 10)
    spare = 1 - (1 + scaled.n_features + n_products) / np.count_nonzero(weights)
    if spare <= 0 or not sample.columns:
        return 1.0, ()
    if scaled.absorber is None:
        regression = scaled.regression
    else:  # no model sees the absorbed factors
        regression = FeatureRegression(scaled.features(rows), weights, n_terms=0)
    dose = sample.dose[rows]
    left = regression.residuals(dose)

    covariates = scaled.scaling.inputs(scaled.covariates(rows))
    sizes = np.abs(np.triu((covariates.T * left) @ covariates, 1))
    best = np.argsort(-sizes, axis=None)[: max(n_products, 1)]
    first, second = np.unravel_index(best, sizes.shape)
    products = regression.residuals(covariates[:, first] * covariates[:, second])
    left = FeatureRegression(products, weights, n_terms=0).residuals(left)
    best_product = tuple(Transform(int(each[0]), "power", 1) for each in (first, second))
    return float(left.var() / dose.var() / spare), best_product
