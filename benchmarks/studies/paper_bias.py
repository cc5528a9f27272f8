"""Where the bias of the paper's estimator comes from, on its own design and at Γ = 1."""

import warnings

import numpy as np

import sharpbounds as sb
from benchmarks.designs.curves import DESIGNS
from benchmarks.study import Record, collect, markdown, options, random_for, show, stacked
from sharpbounds.numerics.smoothing import KERNELS, clip_densities

DESIGN, N, SAMPLES = DESIGNS["paper"], 1000, 100
WIDE, NARROW = 1.0, N**-0.2  # in sds of the dose
# The bandwidth, whether the density is the true one, the share clipped, and whether η is true.
VARIANTS = {
    "Fitted models, clipped, a bandwidth of 1 sd": (WIDE, False, 0.1, False),
    "A narrow bandwidth": (NARROW, False, 0.1, False),
    "Narrow, and the true density": (NARROW, True, 0.1, False),
    "Narrow, the true density, and no clipping": (NARROW, True, 0.0, False),
    "Narrow, and the true outcome model": (NARROW, False, 0.1, True),
    "Wide, and the true outcome model": (WIDE, False, 0.1, True),
}


def simulate(index: int) -> Record:
    """Each variant's errors at the design's doses, with the estimator written out plainly."""
    table = DESIGN.sample(N, random_for(f"paper {N}", index))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        settings = {"doses": DESIGN.doses, "seed": index, "n_jobs": 1, "progress": False}
        fit = sb.apo_bounds("y ~ t | .", table, method="partially_robust", n_boot=2, **settings)
    scaled, fitted = fit._fit.scaled, fit._bounds.predictions
    table = table.iloc[scaled.sample.rows]
    x, t, y = DESIGN.columns(table), table["t"].to_numpy(), table["y"].to_numpy()
    densities = fitted.propensity.density(t) * scaled.axis.slope(t), DESIGN.density(t, x)

    def means(dose: float | np.ndarray, is_true: bool) -> np.ndarray:
        if is_true:
            return DESIGN.outcome(dose, x).tail(0)
        standardised = fitted.outcome_at(dose, np.arange(N)).mean
        return scaled.outcome_centre + scaled.outcome_scale * standardised

    def error(dose: float, width: float, true_density: bool, clip: float, true_mean: bool) -> float:
        kernel = KERNELS["epanechnikov"].density((t - dose) / (width * t.std()))
        weights = kernel / clip_densities(densities[true_density], clip)
        correction = np.average(y - means(t, true_mean), weights=weights)
        return float(means(dose, true_mean).mean() + correction - DESIGN.bound(dose, 1, 1))

    return {name: [error(dose, *each) for dose in DESIGN.doses] for name, each in VARIANTS.items()}


def main() -> None:
    arguments = options(__doc__).parse_args()
    records, rows = collect("paper-bias", SAMPLES, simulate, arguments), []
    for name in VARIANTS:
        errors = stacked(records, name)
        pairs = zip(errors.mean(axis=0), errors.std(axis=0, ddof=1), strict=True)
        rows.append((name, *(f"{bias:z.2f} ({sd:.2f})" for bias, sd in pairs)))
    header = (f"Bias (sd) in {len(records)} samples", "10% dose", "30%", "50%", "70%", "90%")
    show("paper bias", markdown(header, rows), arguments)


if __name__ == "__main__":
    main()
