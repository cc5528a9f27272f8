"""A term that predicts both models' out-of-fold residuals is confounding that a fit missed."""

import numpy as np
from scipy.special import chdtri

from sharpbounds._arrays import Floats
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.nuisance.terms.basis import Product
from sharpbounds.nuisance.terms.candidates import Candidates
from sharpbounds.nuisance.terms.equation import Equation, add_term

_FALSE_ALARMS = 0.005  # if neither distribution missed anything
# If one distribution missed a term, the other's gain for it is still χ² with one degree of freedom.
_LEAST_GAIN = 12.0
_MOST_TERMS, _MOST_TRIES = 3, 20


def leftover_terms(
    covariates: Floats, residuals: Floats, sampling: SamplingDesign
) -> list[Product]:
    """The clearest few. `residuals` are the dose's and the outcome's, (2, n)."""
    weights, none = sampling.weights * len(covariates), np.empty((0, len(covariates)))
    dose, outcome = residuals
    # With the dose's residual as a control, an error in the dose's effect passes for no confounder.
    equations = [Equation(dose, weights, none), Equation(outcome, weights, dose[None])]
    scaled = np.array([each.residuals for each in equations])
    candidates = Candidates(covariates, None, np.abs(scaled @ covariates).sum(axis=0))
    if not candidates.columns:
        return []
    count = candidates.count + sum(each.n_cycles for each in candidates.columns.values())
    threshold = max(_LEAST_GAIN, float(chdtri(1, np.sqrt(_FALSE_ALARMS / count))))
    products: list[Product] = [(column.line,) for column in candidates.columns.values()]
    products += candidates.screen(scaled, lambda scores: scores.min(axis=0), threshold / 2)
    products += [(each,) for each in candidates.cycles(scaled, 2 * threshold)]
    pool = candidates.standardised(products)
    found: list[Product] = []
    for equation in equations:
        equation.consider(pool)
    is_open = np.ones(len(pool), dtype=bool)
    for _ in range(_MOST_TRIES):
        gains = np.min([each.gains() for each in equations], axis=0) * is_open
        best = int(np.argmax(gains))
        if gains[best] < threshold or len(found) == _MOST_TERMS:
            break
        is_open[best] = False
        if min(each.robust_gain(pool[best], sampling) for each in equations) >= threshold:
            found.append(products[best])
            add_term(equations, pool[best], pool)
    return found
