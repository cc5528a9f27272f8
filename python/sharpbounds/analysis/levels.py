"""The tables of a treatment in categories: its levels side by side, and its covariates' balance."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sharpbounds.analysis import critical
from sharpbounds.analysis.diagnostics import imbalances
from sharpbounds.analysis.questions import Query, Question
from sharpbounds.analysis.tables import effect_table
from sharpbounds.data.follow_up import EVENT
from sharpbounds.data.outcomes import given_outcome
from sharpbounds.estimands.quantities import Within
from sharpbounds.inference.fit import Fit


def level_table(query: Query, question: Question) -> pd.DataFrame | None:
    """A row for the reference, and one for each level that the question sets against it."""
    means = question.effect.level_means()
    if len(means) < 2:
        return None
    table = effect_table(query.at(1.0), question, warns=False)
    rows = [replace(question, effect=each) for each in question.effect.rows()]
    table["critical_gamma"] = [critical.for_effect(query, row).ci for row in rows]
    table["reference"] = query.fit.sample.labels.levels[int(next(iter(means)))]
    table.index += 1
    answers = [query.bounds.answer(Within(estimand), 1) for estimand in means.values()]
    by_level = pd.DataFrame([_counts(query.fit, level) for level in means])
    by_level["mean"] = [each.lower for each in answers]
    by_level["mean_se"] = [each.se_lower for each in answers]
    return by_level.join(table)


def _counts(fit: Fit, level: float) -> dict[str, object]:
    """Unweighted. Of imputed tables, they are the means."""
    samples = [table.scaled.sample for table in fit.tables]
    counts = {
        "level": fit.sample.labels.levels[int(level)],
        "rows": np.mean([np.count_nonzero(each.dose == level) for each in samples]),
    }
    if fit.sample.follow_up is not None and fit.settings.horizon is not None:
        asked = fit.settings.horizon, fit.settings.cause
        events = [each.follow_up.exits(*asked) == EVENT for each in samples if each.follow_up]
    elif fit.sample.labels.event is not None or fit.sample.offset is not None:
        events = [given_outcome(each) for each in samples]
    else:
        return counts
    pairs = zip(events, samples, strict=True)
    return counts | {"events": np.mean([np.nansum(x[each.dose == level]) for x, each in pairs])}


def balance_table(query: Query, question: Question) -> pd.DataFrame:
    """For each column of covariates, the widest gap between two levels' means, in its sds."""
    gaps = np.array([imbalances(query.bounds, x) for x in question.effect.level_means().values()])
    before, after = np.ptp(gaps, axis=0)
    names = [column.name for column in query.fit.sample.columns]
    table = pd.DataFrame({"covariate": names, "before": before, "after": after})
    return table.sort_values(["before", "covariate"], ascending=False, ignore_index=True)
