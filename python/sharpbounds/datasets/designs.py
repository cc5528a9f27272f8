"""Simulation designs, with the true bounds to hold results against."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaincc, gammaincinv, ndtri

from sharpbounds import arguments as check
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.smoothing import normal_density


class Simulation(ABC):
    """A way to simulate a table with the outcome `y`, the dose `t` and covariates `x0`, `x1`, …"""

    formula = "y ~ t | ."

    def sample(self, n: int, *, seed: int = 0) -> pd.DataFrame:
        """Draw a table of `n` rows."""
        return self._draw(check.whole("n", n, 1, 10**9), np.random.default_rng(seed))

    def true_bounds(self, doses: ArrayLike, *, gamma: ArrayLike = 1) -> pd.DataFrame:
        """The population's sharp bounds: `dose`, `gamma`, `lower` and `upper`, Γ outermost."""
        rows = [
            (dose, value, *self._bounds(dose, value))
            for value in check.gammas(gamma)
            for dose in check.numbers("doses", doses)
        ]
        return pd.DataFrame(rows, columns=["dose", "gamma", "lower", "upper"])

    @abstractmethod
    def _draw(self, n: int, random: np.random.Generator) -> pd.DataFrame: ...

    @abstractmethod
    def _bounds(self, dose: float, gamma: float) -> tuple[float, float]: ...


def as_table(outcome: ArrayLike, dose: ArrayLike, covariates: np.ndarray) -> pd.DataFrame:
    columns = {f"x{index}": column for index, column in enumerate(covariates.T)}
    return pd.DataFrame({"y": outcome, "t": dose, **columns})


# The simulation of Baitairian et al., in which the confounders U are hidden from the table.
@dataclass(frozen=True, kw_only=True)
class PaperDesign(Simulation):
    """(X, U) is Gaussian, and the defaults are the paper's.

        T    = ⟨β_X, X⟩ + ⟨β_U, U⟩ + ε_T
        Y(t) = t + ζ·s·exp(−t·s) − ⟨γ_U, U⟩·s + ε_Y,   with s = ⟨γ_X, X⟩

    Attributes:
        p_x, p_u: How many confounders are measured, and how many hidden.
        rho_x, rho_u: The correlation of neighbours within X, and within U.
        lambda_xu: Sets the correlation of each X with each U, λ·(1 − ρ_X)/p_U.
        beta_x, beta_u, gamma_x, gamma_u: A coefficient per confounder, or one for all.
        zeta, sigma_t, sigma_y: ζ, and the sds of ε_T and ε_Y.

    Example:
        >>> import sharpbounds as sb
        >>> design = sb.datasets.PaperDesign(beta_u=0.1)
        >>> table, whole = design.sample(400), design.sample_with_hidden(400)
        >>> curve, bounds = design.true_curve([0, 1]), design.true_bounds([0, 1], gamma=2)
        >>> gamma = design.oracle_gamma()
    """

    p_x: int = 5
    p_u: int = 3
    rho_x: float = 0.3
    rho_u: float = 0.3
    lambda_xu: float = 0.5
    beta_x: ArrayLike = 0.3
    beta_u: ArrayLike = 0.2
    gamma_x: ArrayLike = 0.2
    gamma_u: ArrayLike = (0.4, 0.7, 0.7)
    zeta: float = -0.3
    sigma_t: float = 0.5
    sigma_y: float = 0.7

    def __post_init__(self) -> None:
        for name in ("p_x", "p_u"):
            check.whole(name, getattr(self, name), 1, 1000)
        for name in ("sigma_t", "sigma_y"):
            check.positive(name, getattr(self, name))
        for name in ("beta", "gamma"):
            self._coefficients(name)
        if np.linalg.eigvalsh(self._covariance)[0] <= 0:
            raise InputError(
                "These correlations give no valid covariance matrix. Lower `rho_x`, `rho_u` or "
                "`lambda_xu`."
            )

    def true_curve(self, doses: ArrayLike) -> Floats:
        """The average potential outcome, which only a view of U could recover."""
        on_x, on_u = self._outcome_loadings
        return self._curve_without_u(np.asarray(doses, float)) - on_u @ self._covariance @ on_x

    def oracle_gamma(
        self, *, share: float = 0.99, n: int = 100_000, seed: int = 0, two_sided: bool = True
    ) -> float:
        """The least Γ for which [1/Γ, Γ] holds `share` of the ratios f(T | X, U)/f(T | X).

        With `two_sided=False`, only ratios above Γ count as outside.
        """
        ratio = self.sample_with_hidden(n, seed=seed)["ratio"].to_numpy()
        return float(np.quantile(np.maximum(ratio, 1 / ratio) if two_sided else ratio, share))

    def sample_with_hidden(self, n: int, *, seed: int = 0) -> pd.DataFrame:
        """The table of `sample`, with U in `u0`, `u1`, … and f(T | X, U)/f(T | X) in `ratio`."""
        return self._draw_all(check.whole("n", n, 1, 10**9), np.random.default_rng(seed))

    def _coefficients(self, stem: str) -> Floats:
        """Those on X, then those on U."""
        parts = []
        for name, size in ((f"{stem}_x", self.p_x), (f"{stem}_u", self.p_u)):
            values = check.numbers(name, getattr(self, name))
            if len(values) not in (1, size):
                raise InputError(f"`{name}` must hold 1 or {size} numbers; got {len(values)}.")
            parts.append(np.broadcast_to(values, size))
        return np.concatenate(parts)

    @cached_property
    def _covariance(self) -> Floats:
        def neighbours(size: int, rho: float) -> Floats:
            return np.eye(size) + rho * (np.eye(size, k=1) + np.eye(size, k=-1))

        cross = np.full((self.p_x, self.p_u), self.lambda_xu * (1 - self.rho_x) / self.p_u)
        return np.block(
            [[neighbours(self.p_x, self.rho_x), cross], [cross.T, neighbours(self.p_u, self.rho_u)]]
        )

    @cached_property
    def _outcome_loadings(self) -> tuple[Floats, Floats]:
        """γ_X and γ_U, each padded with zeros to the length of (X, U)."""
        is_x = np.arange(self.p_x + self.p_u) < self.p_x
        loadings = self._coefficients("gamma")
        return np.where(is_x, loadings, 0), np.where(is_x, 0, loadings)

    @cached_property
    def _given_x(self) -> tuple[Floats, Floats]:
        """E[(X, U) | X] as a matrix on X, and the covariance of (X, U) given X."""
        with_x = self._covariance[:, : self.p_x]
        slopes = with_x @ np.linalg.inv(with_x[: self.p_x])
        return slopes, self._covariance - slopes @ with_x.T

    @cached_property
    def _dose_given_x(self) -> tuple[Floats, float]:
        """The slopes of E[T | X], and the variance of T given X."""
        beta = self._coefficients("beta")
        slopes, covariance = self._given_x
        return beta @ slopes, float(self.sigma_t**2 + beta @ covariance @ beta)

    @cached_property
    def _hidden_given_x_and_dose(self) -> tuple[Floats, float, float]:
        """For ⟨γ_U, U⟩: its mean's slopes on X and on T, and its variance."""
        slopes, covariance = self._given_x
        _, on_u = self._outcome_loadings
        dose_slopes, dose_variance = self._dose_given_x
        on_dose = float(on_u @ covariance @ self._coefficients("beta") / dose_variance)
        variance = float(on_u @ covariance @ on_u - on_dose**2 * dose_variance)
        return on_u @ slopes - on_dose * dose_slopes, on_dose, variance

    @property
    def _index_variance(self) -> float:
        on_x = self._outcome_loadings[0]
        return float(on_x @ self._covariance @ on_x)

    def _curve_without_u(self, dose: Floats | float) -> Floats:
        variance = self._index_variance
        return dose * (1 - self.zeta * variance * np.exp(dose**2 * variance / 2))

    def _draw_all(self, n: int, random: np.random.Generator) -> pd.DataFrame:
        both = random.standard_normal((n, self.p_x + self.p_u))
        both = both @ np.linalg.cholesky(self._covariance).T
        surprise = random.standard_normal(n)
        t = both @ self._coefficients("beta") + self.sigma_t * surprise
        index, hidden = (both @ loadings for loadings in self._outcome_loadings)
        y = t + (self.zeta * np.exp(-t * index) - hidden) * index
        table = as_table(y + self.sigma_y * random.standard_normal(n), t, both[:, : self.p_x])
        slopes, variance = self._dose_given_x
        sd = variance**0.5
        given_x = normal_density((t - both[:, : self.p_x] @ slopes) / sd) / sd
        return table.assign(
            **{f"u{i}": column for i, column in enumerate(both[:, self.p_x :].T)},
            ratio=normal_density(surprise) / self.sigma_t / given_x,
        )

    def _draw(self, n: int, random: np.random.Generator) -> pd.DataFrame:
        return self._draw_all(n, random).iloc[:, : 2 + self.p_x].copy()

    def _bounds(self, dose: float, gamma: float) -> tuple[float, float]:
        slopes, _, variance = self._hidden_given_x_and_dose
        on_x = self._outcome_loadings[0]
        mean = self._curve_without_u(dose) - slopes @ self._covariance[: self.p_x] @ on_x
        # Given X and T the outcome is Gaussian. Its sd depends on s, and is averaged by quadrature.
        nodes, weights = np.polynomial.hermite_e.hermegauss(80)
        sd = np.sqrt(self._index_variance * nodes**2 * variance + self.sigma_y**2)
        width = (gamma - 1 / gamma) * normal_density(ndtri(gamma / (1 + gamma)))
        width *= np.average(sd, weights=weights)
        return float(mean - width), float(mean + width)


# A skewed dose, skewed noise and a curve that bends.
class SkewedDesign(Simulation):
    """Six standard normal covariates, with x4 replaced by 1{x4 > 0}, and G ~ Gamma(2, 1).

    T = exp(0.5 + 0.2·x0 − 0.15·x1 + 0.15·x4 + 0.45·ε)
    Y = sin(1.5·T) + 0.5·x0 + 0.4·x1·x2 + 0.25·T·x0 + 0.3·|x3|
        + (0.4 + 0.15·T + 0.2·x4)·(G − 2)/√2

    Example:
        >>> import sharpbounds as sb
        >>> design = sb.datasets.SkewedDesign()
        >>> table, bounds = design.sample(400), design.true_bounds([1, 2], gamma=2)
    """

    def _draw(self, n: int, random: np.random.Generator) -> pd.DataFrame:
        x = random.standard_normal((6, n))
        x[4] = x[4] > 0
        t = np.exp(0.5 + 0.2 * x[0] - 0.15 * x[1] + 0.15 * x[4] + 0.45 * random.standard_normal(n))
        mean = np.sin(1.5 * t) + 0.5 * x[0] + 0.4 * x[1] * x[2] + 0.25 * t * x[0] + 0.3 * abs(x[3])
        noise = (0.4 + 0.15 * t + 0.2 * x[4]) * (random.gamma(2, size=n) - 2) / np.sqrt(2)
        return as_table(mean + noise, t, x.T)

    def _bounds(self, dose: float, gamma: float) -> tuple[float, float]:
        mean = np.sin(1.5 * dose) + 0.3 * np.sqrt(2 / np.pi)
        levels = np.array([1, gamma]) / (1 + gamma)
        # E[G − 2; G above its quantile], which is the pinball loss at the quantile.
        excess = 2 * gammaincc(3, gammaincinv(2, levels)) - 2 * (1 - levels)
        below, above = (gamma - 1 / gamma) * excess * (0.5 + 0.15 * dose) / np.sqrt(2)
        return float(mean - below), float(mean + above)
