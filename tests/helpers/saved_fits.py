"""The files that released versions saved, and the questions that a saved fit is asked."""

import pandas as pd

from checkout import FIXTURES

SAVED = sorted(FIXTURES.glob("format?/*.sharpbounds"))


def name_of(path):
    return f"{path.parent.name}-{path.stem}"


def answers(results, table):
    critical = results.critical_gamma()
    return {
        "bounds": results.summary_frame(gamma=[1, 1.7, 8], uniform=True),
        "contrast": results.contrast(0.8, 0.2, gamma=2),
        "subgroups": results.subgroups("g", gamma=2, doses=0.5),
        "predictions": results.predict(table[:2], gamma=2, doses=0.5),
        "diagnostics": results.diagnostics(),
        "critical": pd.DataFrame({"point": [critical.point], "ci": critical.ci}),
    }
