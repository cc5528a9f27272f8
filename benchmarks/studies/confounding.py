"""Whether a fit reports an effect that measured covariates explain."""

import warnings
from functools import partial

import numpy as np

import sharpbounds as sb
from benchmarks.designs.confounding import LATER, TUNED
from benchmarks.study import README, Record, collect, markdown, options, random_for, show, stacked

PAGE = "coverage.md"
ALL_DESIGNS = TUNED | LATER
SAMPLES = 100
OTHER_SIZES = (("season", "square_product", "surface"), {300: 100, 5000: 25})
LINEAR = {"outcome_learner": "linear", "dose_learner": "linear"}
HEADER = (
    "Design",
    "n",
    "Samples",
    "Contrast",
    "Its bias",
    "Slope",
    "Its bias",
    "Check",
    'Check, `"linear"`',
)


def _fit(name: str, sample: object, doses: np.ndarray, **more: object) -> tuple[sb.Results, bool]:
    """And whether it warned of confounding that is left."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sb.SharpboundsWarning)
        settings = {"doses": doses, "gamma": 1, "n_jobs": 1, "progress": False}
        results = sb.apo_bounds(
            "y ~ t | .", sample, **settings, **ALL_DESIGNS[name].options, **more
        )
    return results, any("leaves confounding" in str(each.message) for each in caught)


def simulate(name: str, n: int, index: int) -> Record:
    sample = ALL_DESIGNS[name].sample(n, random_for(f"{name} {n}", index))
    doses = sample["t"].quantile([0.9, 0.1]).to_numpy()
    results, warned = _fit(name, sample, doses, seed=index)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        contrast, slope = results.contrast(*doses).iloc[0], results.effect().iloc[0]
    fields = ["estimate", "se_lower", "ci_lower", "ci_upper"]
    return {
        "contrast": contrast[fields].tolist(),
        "slope": slope[fields].tolist(),
        "warned": warned,
        "linear_warned": _fit(name, sample, doses, seed=index, **LINEAR)[1],
    }


def _coverage_and_bias(records: list[Record], key: str) -> tuple[str, str]:
    estimate, se, low, high = stacked(records, key).T
    return f"{np.mean((low <= 0) & (high >= 0)):.3f}", f"{np.mean(estimate / se):z.2f}"


def row(name: str, n: int, records: list[Record]) -> list[str]:
    return [
        *(name, f"{n:,}", str(len(records))),
        *_coverage_and_bias(records, "contrast"),
        *_coverage_and_bias(records, "slope"),
        *(f"{stacked(records, key).mean():.0%}" for key in ("warned", "linear_warned")),
    ]


def headline(covered: list[float]) -> str:
    return (
        "**[Measured confounding](docs/coverage.md#confounding-by-measured-covariates).** With a "
        "season, a place, a step or a product as the confounder, a contrast on 1,000 rows covered "
        f"in {min(covered):.0%} to {max(covered):.0%} of samples, on {len(covered)} designs."
    )


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--designs", nargs="+", choices=ALL_DESIGNS, default=list(ALL_DESIGNS))
    parser.add_argument("--sizes", nargs="+", type=int, help="only these numbers of rows")
    parser.add_argument("--samples", type=int, help="instead of the study's own numbers")
    arguments = parser.parse_args()
    covered = []
    for title, designs in (("confounding, tuned", TUNED), ("confounding, later", LATER)):
        rows = []
        for name in (each for each in designs if each in arguments.designs):
            sizes = {1000: SAMPLES} | (OTHER_SIZES[1] if name in OTHER_SIZES[0] else {})
            for n, count in sorted(sizes.items()):
                if arguments.sizes is None or n in arguments.sizes:
                    key, count = f"confounding-{name}-{n}", arguments.samples or count
                    if records := collect(key, count, partial(simulate, name, n), arguments):
                        rows.append(row(name, n, records))
        show(PAGE, title, markdown(HEADER, rows), arguments)
        covered += [float(each[HEADER.index("Contrast")]) for each in rows if each[1] == "1,000"]
    if covered:
        show(README, "confounding headline", headline(covered), arguments)
    described = [(name, design.description) for name, design in ALL_DESIGNS.items()]
    show(PAGE, "confounding designs", markdown(("Design", "The confounder"), described), arguments)


if __name__ == "__main__":
    main()
