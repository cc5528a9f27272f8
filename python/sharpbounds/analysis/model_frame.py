"""The rows that a fit used, as a table."""

from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.offset import given_outcome
from sharpbounds.data.sample import Sample
from sharpbounds.inference.fit import Fit


def _one_table(sample: Sample) -> pd.DataFrame:
    labels, follow_up = sample.labels, sample.follow_up
    columns: dict[str, Any] = {labels.outcome: sample.outcome}
    if follow_up is not None:
        status = pd.Categorical.from_codes(follow_up.status, ["(censored)", *follow_up.causes])
        columns = {follow_up.time_label: follow_up.time, follow_up.status_label: status}
    columns |= {labels.dose: sample.dose, **sample.moved_doses}
    for name, each in sample.covariates.items():
        levels, values = each.levels, each.values
        columns[name] = pd.Categorical.from_codes(values.astype(int), levels) if levels else values
    for factor in sample.absorbed:
        codes = pd.Categorical.from_codes(factor.codes, factor.levels)
        columns[factor.name] = codes.reorder_categories(sorted(factor.levels))
        for name, values in zip(factor.slope_names, factor.slopes, strict=True):
            columns.setdefault(name, values)
    if labels.weights is not None:
        columns["(weights)"] = sample.sampling_weights
    if sample.offset is not None:
        columns |= {labels.outcome: given_outcome(sample), "(offset)": sample.offset}
    return pd.DataFrame(columns, pd.Index(sample.rows, name="row")).iloc[np.argsort(sample.rows)]


def model_frame(fit: Fit) -> pd.DataFrame:
    tables = [_one_table(each.sample) for each in fit.by_table()]
    if len(tables) == 1:
        return tables[0]
    return pd.concat(x.assign(**{"(imputation)": i}) for i, x in enumerate(tables, 1))
