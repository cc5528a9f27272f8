"""The paper's estimators, against its equations written out row by row, and their limits."""

import numpy as np
import pytest
from scipy.stats import norm

from sharpbounds.nuisance.distributions import Mixture
from sharpbounds.numerics.smoothing import KERNELS, clip_densities
from sharpbounds.paper import estimators
from sharpbounds.sensitivity.model import SIDES, DensityRatio
from simulated import half_width

TAU, GAMMA = 0.4, 2.5


class Known:
    """T ~ N(0.4·X, 1) and Y ~ N(T + X + 0.5·T·X, 1), with nuisances that may be wrong."""

    def __init__(
        self, n, h, *, mean_error=0.0, density_slope=0.4, quantile_error=0.0, kernel="epanechnikov"
    ):
        random = np.random.default_rng(1)
        self.n, self.h, self.kernel = n, h, kernel
        self.x = random.uniform(-1.5, 1.5, n)
        self.t = 0.4 * self.x + random.standard_normal(n)
        self.y = self.true_mean(self.t) + random.standard_normal(n)
        self.mean_error, self.quantile_error = mean_error, quantile_error
        self.f = norm.pdf(self.t, density_slope * self.x)
        self.weights = KERNELS[kernel].density((self.t - TAU) / h) / h / self.f / n

    def true_mean(self, t):
        return t + self.x + 0.5 * t * self.x

    def eta(self, t):
        return self.true_mean(t) + self.mean_error * (1 + self.x)

    def q(self, t, side):
        return self.true_mean(t) + side * norm.ppf(GAMMA / (1 + GAMMA)) + self.quantile_error

    def bound(self, t, side):
        ones = np.ones((1, self.n))
        outcome = Mixture(ones, self.eta(t)[None], ones)
        return DensityRatio().bound(outcome, outcome.moments_at(self.q(t, side)), GAMMA, side)

    def partially_robust(self, side, form, stabilized):
        return estimators.partially_robust(
            mean_at_dose=self.eta(TAU).mean(),
            weights=self.weights,
            sampling_weights=np.full(self.n, 1 / self.n),
            outcome=self.y,
            fitted=self.eta(self.t),
            quantile=self.q(self.t, side),
            gamma=GAMMA,
            side=side,
            form=form,
            stabilized=stabilized,
        )

    def doubly_robust(self, side, stabilized):
        own = self.bound(self.t, side)
        return estimators.doubly_robust(
            plug_in=np.mean(self.eta(TAU) + self.bound(TAU, side).shift),
            weights=self.weights,
            residuals=own.pseudo_outcome(self.y) - self.eta(self.t) - own.shift,
            stabilized=stabilized,
        )

    def ignorability(self, stabilized, augmented):
        return estimators.ignorability(
            mean_at_dose=self.eta(TAU).mean(),
            weights=self.weights,
            outcome=self.y,
            fitted=self.eta(self.t),
            stabilized=stabilized,
            augmented=augmented,
        )

    def k_over_f(self, i):
        u = (self.t[i] - TAU) / self.h
        k = norm.pdf(u) if self.kernel == "gaussian" else 0.75 * (1 - u**2) * (abs(u) <= 1)
        return k / self.h / self.f[i]


@pytest.fixture(scope="module", params=KERNELS)
def small(request):
    return Known(
        120, 0.8, mean_error=0.2, density_slope=0.3, quantile_error=0.1, kernel=request.param
    )


@pytest.mark.parametrize("stabilized", [False, True])
@pytest.mark.parametrize("side", SIDES)
class TestTranscriptions:
    def test_tail_form(self, small, side, stabilized):
        q, eta, level = small.q(small.t, side), small.eta(small.t), GAMMA / (1 + GAMMA)
        tail = [
            i for i in range(small.n) if (small.y[i] > q[i] if side > 0 else small.y[i] <= q[i])
        ]
        top = sum(small.k_over_f(i) * (small.y[i] - eta[i]) for i in tail)
        bottom = sum(small.k_over_f(j) for j in tail) if stabilized else len(tail)
        expected = sum(small.eta(TAU)) / small.n + (2 * level - 1) / level * top / bottom
        assert small.partially_robust(side, "tail", stabilized) == pytest.approx(
            expected, abs=1e-10
        )

    def test_weight_form(self, small, side, stabilized):
        q, eta, top, bottom = small.q(small.t, side), small.eta(small.t), 0, 0
        for i in range(small.n):
            tilt = GAMMA ** (side * np.sign(small.y[i] - q[i]))
            top += small.k_over_f(i) * (small.y[i] - eta[i]) * tilt
            bottom += small.k_over_f(i) * tilt if stabilized else 1
        expected = sum(small.eta(TAU)) / small.n + top / bottom
        assert small.partially_robust(side, "weight", stabilized) == pytest.approx(
            expected, abs=1e-10
        )

    def test_doubly_robust(self, small, side, stabilized):
        def theta(t):
            q = small.q(t, side)
            z = q - small.eta(t)
            above, below = norm.pdf(z) - z * norm.sf(z), -norm.pdf(z) - z * norm.cdf(z)
            return q + GAMMA**side * above + GAMMA**-side * below

        q, fitted, top, bottom = small.q(small.t, side), theta(small.t), 0, 0
        for i in range(small.n):
            excess = small.y[i] - q[i]
            top += small.k_over_f(i) * (
                q[i] + excess * GAMMA ** (side * np.sign(excess)) - fitted[i]
            )
            bottom += small.k_over_f(i) if stabilized else 1
        expected = sum(theta(TAU)) / small.n + top / bottom
        assert small.doubly_robust(side, stabilized) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("stabilized", [False, True])
@pytest.mark.parametrize("augmented", [False, True])
def test_kallus_and_zhou_transcribed(small, stabilized, augmented):
    eta, rows = small.eta(small.t), range(small.n)
    top = sum(small.k_over_f(i) * (small.y[i] - augmented * eta[i]) for i in rows)
    bottom = sum(small.k_over_f(j) for j in rows) if stabilized else small.n
    expected = augmented * sum(small.eta(TAU)) / small.n + top / bottom
    assert small.ignorability(stabilized, augmented) == pytest.approx(expected, abs=1e-10)


def test_clipping_raises_only_the_smallest_densities():
    assert clip_densities(np.arange(11.0), 0.2).tolist() == [2, 2, 2, *range(3, 11)]


def error(value, side=0):
    return side * (value - TAU) - half_width(GAMMA) if side else value - TAU


LARGE = (400_000, 0.15)


@pytest.mark.parametrize("side", SIDES)
class TestLimits:
    def test_true_nuisances(self, side):
        known = Known(*LARGE)
        for stabilized in (False, True):
            assert abs(error(known.doubly_robust(side, stabilized), side)) < 0.03
            assert abs(error(known.ignorability(stabilized, side > 0))) < 0.03
            for form in ("weight", "tail"):
                assert abs(error(known.partially_robust(side, form, stabilized), side)) < 0.03

    def test_a_wrong_mean_spares_the_weight_form_but_not_the_tail_form(self, side):
        known = Known(*LARGE, mean_error=0.5)
        for stabilized in (False, True):
            assert abs(error(known.partially_robust(side, "weight", stabilized), side)) < 0.03
            assert abs(error(known.doubly_robust(side, stabilized), side)) < 0.03
        kept = side * error(known.partially_robust(side, "tail", True), side)
        assert kept == pytest.approx(0.5 / GAMMA, abs=0.03)

    def test_double_robustness_needs_one_of_the_two(self, side):
        assert abs(error(Known(*LARGE, density_slope=0).doubly_robust(side, True), side)) < 0.03
        both = Known(*LARGE, density_slope=0, mean_error=1.5)
        assert abs(error(both.doubly_robust(side, True), side)) > 0.1

    @pytest.mark.parametrize("quantile_error", [-0.7, 0.7])
    def test_wrong_quantiles_only_widen(self, side, quantile_error):
        assert (
            error(Known(*LARGE, quantile_error=quantile_error).doubly_robust(side, True), side)
            > 0.08
        )
