"""The omitted-variable bias of a slope, from a confounder's two partial R².

As in Cinelli and Hazlett (2020), it is at most B·S, where S is the estimand `BiasScale`.
"""

import math


def bias_factor(r2_dose: float, r2_outcome: float) -> float:
    """B = √(R²y·R²d / (1 − R²d))."""
    if r2_dose >= 1:
        return math.inf if r2_outcome else 0.0
    return math.sqrt(r2_outcome * r2_dose / (1 - r2_dose))


def robustness_value(factor: float) -> float:
    """The R²d = R²y whose B is this factor."""
    return 2 / (1 + math.hypot(1, 2 / factor)) if factor > 0 else 0.0


def twin_r2(r2_dose: float, r2_outcome: float, times: float) -> tuple[float, float]:
    """Those of a hidden confounder so many times as strong as a covariate that has these two.

    Neither is cut at 1, beyond which there is no such confounder.
    """
    with_dose = times * r2_dose / max(1 - r2_dose, 1e-300)
    if with_dose >= 1:
        return with_dose, math.inf
    # Given the dose, the confounder and the covariate are correlated, with this partial R².
    with_covariate = with_dose * r2_dose / (1 - times * r2_dose)
    factor = (math.sqrt(times) + math.sqrt(with_covariate)) ** 2 / (1 - with_covariate)
    return with_dose, factor * r2_outcome / max(1 - r2_outcome, 1e-300)


def twin_growth(r2_dose: float, times: float) -> float:
    """That confounder's bias, over the change that leaving out the covariate makes.

    For a twin it is 1/(1 − 2·r): without the covariate, the dose's residual has more variance,
    which dilutes the bias of both.
    """
    with_dose, over_odds = twin_r2(r2_dose, 0.5, times)
    if with_dose >= 1:
        return math.inf
    return math.sqrt(over_odds * times / ((1 - r2_dose) * (1 - with_dose)))
