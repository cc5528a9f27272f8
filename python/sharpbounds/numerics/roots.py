"""The root of a function of one number."""

from collections.abc import Callable

from scipy.optimize import brentq


def root(function: Callable[[float], float], low: float, high: float, xtol: float = 2e-12) -> float:
    """SciPy leaves its function in a reference cycle, so ours goes in as an argument."""
    return float(brentq(lambda x, own: own(x), low, high, args=(function,), xtol=xtol))
