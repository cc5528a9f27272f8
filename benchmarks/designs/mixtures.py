"""Several doses, and a slope that varies with the covariate m, with their true bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.designs.noise import Array

Random = np.random.Generator


@dataclass(frozen=True)
class MixtureDesign:
    """The doses, or their logs, are Gaussian given m and x. The outcome's noise is Gaussian."""

    description: str
    steps: tuple[float, ...]
    correlation: float
    mean: Callable[[Array, Array], Array]  # of the outcome, from the doses (…, J) and m
    modifier: Callable[[int, Random], Array] = lambda n, random: random.standard_normal(n)
    sd: Callable[[Array], Array] = np.ones_like
    log_sd: float | None = None  # of log-normal doses

    @property
    def direction(self) -> dict[str, float]:
        return {f"t{j}": step for j, step in enumerate(self.steps)}

    @property
    def formula(self) -> str:
        return f"y ~ {' + '.join(self.direction)} | m + x"

    @property
    def _covariance(self) -> Array:
        return self.correlation + (1 - self.correlation) * np.eye(len(self.steps))

    def _draw(self, n: int, random: Random) -> tuple[Array, Array, Array, Array]:
        m, x, count = self.modifier(n, random), random.standard_normal(n), len(self.steps)
        centre = np.outer(m, np.linspace(0.5, 0, count)) + np.outer(x, np.linspace(0, 0.5, count))
        z = centre + random.standard_normal((n, count)) @ np.linalg.cholesky(self._covariance).T
        return np.exp(self.log_sd * z) if self.log_sd else z, m, x, centre

    def sample(self, n: int, random: Random) -> pd.DataFrame:
        doses, m, x, _ = self._draw(n, random)
        y = self.mean(doses, m) + 0.5 * m - x + self.sd(m) * random.standard_normal(n)
        return pd.DataFrame(doses, columns=[*self.direction]).assign(y=y, m=m, x=x)

    def _moments(self, doses: Array, m: Array, centre: Array) -> Array:
        """E[e²], E|e| and E[e·θ] on the line that runs through each row along the direction."""
        offsets = np.linspace(-5, 5, 401) * np.min(doses.std(axis=0) / np.abs(self.steps)) * 1.5
        line = doses[:, None] + offsets[:, None] * np.array(self.steps)
        z, log_density = line, np.zeros(line.shape[:2])
        if self.log_sd:
            line = np.maximum(line, 1e-12)
            z, log_density = np.log(line) / self.log_sd, -np.log(line).sum(axis=-1)
        z = z - centre[:, None]
        log_density -= (z @ np.linalg.inv(self._covariance) * z).sum(axis=-1) / 2
        chance = np.exp(log_density - log_density.max(axis=1, keepdims=True))
        chance /= chance.sum(axis=1, keepdims=True)
        e = offsets - (chance @ offsets)[:, None]
        terms = e**2, np.abs(e), e * self.mean(line, m[:, None])
        return np.array([(chance * each).sum(axis=1) for each in terms])

    def true_bounds(self, gammas: tuple[float, ...], n: int = 30_000) -> Array:
        """(slope and interaction, Γ, lower and upper)."""
        doses, m, _, centre = self._draw(n, np.random.default_rng(0))
        parts = np.array_split(np.arange(n), n // 1000)
        square, size, product = np.hstack([self._moments(doses[i], m[i], centre[i]) for i in parts])
        gamma = np.array(gammas)
        width = np.outer((gamma - 1 / gamma) * norm.pdf(norm.ppf(gamma / (1 + gamma))), [-1, 1])
        return np.array(
            [
                (h @ product + width * (np.abs(h) @ (size * self.sd(m)))) / (h**2 @ square)
                for h in (np.ones(n), m - np.average(m, weights=square))
            ]
        )


MIXTURES = {
    "correlated": MixtureDesign(
        "Four doses that correlate at 0.7",
        (1, 0.5, 1, 2),
        0.7,
        lambda t, m: t @ [0.5, -0.4, 0.3, 0.1] + 0.3 * m * t[..., 0],
    ),
    "skewed": MixtureDesign(
        "Three log-normal doses, which act by their logs",
        (0.7, 0.7, 0.7),
        0.5,
        lambda t, m: np.log(t) @ [0.8, 0.5, -0.3] + 0.3 * m * np.log(t[..., 1]),
        log_sd=0.5,
    ),
    "interacting": MixtureDesign(
        "Three doses, with a product and a square; one step is negative",
        (1, 1, -0.5),
        0.3,
        lambda t, m: t[..., 0] * (0.5 + 0.4 * t[..., 1]) + 0.3 * t[..., 2] ** 2,
    ),
    "bent": MixtureDesign(
        "Two doses; the slope bends in a skewed modifier, and the noise grows with it",
        (1, 1),
        0.4,
        lambda t, m: t.sum(axis=-1) * (0.3 + 0.5 * np.tanh(1.5 * m)),
        modifier=lambda n, random: (random.gamma(4, size=n) - 4) / 2,
        sd=lambda m: np.exp(0.2 * m),
    ),
    "ten": MixtureDesign(
        "Ten doses; the modifier is 1 in a fifth of the rows, and else 0",
        (1,) * 10,
        0.3,
        lambda t, m: t @ np.linspace(-0.1, 0.3, 10) + 0.5 * m * t[..., 0],
        modifier=lambda n, random: 1.0 * (random.random(n) < 0.2),
    ),
}
