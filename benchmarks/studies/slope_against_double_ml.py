"""The slope and its robustness value beside DoubleML's, on the real tables."""

import sys
import warnings

import numpy as np

import sharpbounds as sb
from benchmarks.study import EVIDENCE, ROOT, Record, collect, markdown, options, quote, show

sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from real_tables import NAMES, real_table


def both(index: int) -> Record:
    """With no weights or clusters, so that the two estimate the same thing with the same error."""
    import doubleml
    from sklearn.ensemble import RandomForestRegressor

    table = real_table(NAMES[index])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = sb.apo_bounds(table.formula, table.data, n_doses=1, gamma=1, progress=False)
        ours, sample = fit.effect().iloc[0], fit._fit.sample
        np.random.seed(0)  # noqa: NPY002, as DoubleML draws its folds from the global state
        forests = [RandomForestRegressor(100, min_samples_leaf=10, max_features=0.4) for _ in "yt"]
        data = doubleml.DoubleMLData.from_arrays(sample.design_matrix, sample.outcome, sample.dose)
        theirs = doubleml.DoubleMLPLR(data, *forests).fit()
        # Its level is of a one-sided interval.
        shares = theirs.sensitivity_analysis(level=0.975).sensitivity_params
        found = fit.robustness_value()
    return {
        "ours": [ours["estimate"], ours["se_lower"]],
        "theirs": [theirs.coef[0], theirs.se[0]],
        "values": [[found.point, found.ci], [shares["rv"][0], shares["rva"][0]]],
    }


def main() -> None:
    arguments, rows, values = options(__doc__).parse_args(), [], []
    gaps = []
    for record in collect("slope-double-ml", len(NAMES), both, arguments):
        (ours, our_se), (theirs, their_se) = record["ours"], record["theirs"]
        cells = f"{ours:.3g} ({our_se:.2g})", f"{theirs:.3g} ({their_se:.2g})"
        gap = (ours - theirs) / np.hypot(our_se, their_se)
        gaps.append(abs(gap))
        rows.append((NAMES[record["index"]], *cells, f"{gap:z.1f}"))
        shares = (f"{point:.3f} ({ci:.3f})" for point, ci in record["values"])
        values.append((NAMES[record["index"]], *shares))
    header = ("Data", "sharpbounds", "DoubleML", "Difference, in its joint standard error")
    show("double ml", markdown(header, rows), arguments)
    show("robustness values", markdown(header[:3], values), arguments)
    text = (
        f"On {len(gaps)} real tables the slope differed from "
        "[DoubleML's](../benchmarks/results/slope_against_double_ml.md) by "
        f"{np.mean(gaps):.1f} standard errors on average, and {max(gaps):.1f} at most."
    )
    quote(EVIDENCE, "double ml", text, arguments)


if __name__ == "__main__":
    main()
