"""A covariate that the others predict looks harmless in a benchmark, whatever it does."""

from collections.abc import Sequence

import numpy as np

from sharpbounds.data.direction import MIX
from sharpbounds.data.sample import Column
from sharpbounds.errors import spell
from sharpbounds.inference.fit import Fit
from sharpbounds.numerics.arrays import Floats

_PREDICTED = 0.95


def _explained(correlation: Floats, targets: list[int], inputs: list[int]) -> float:
    """The mean R² of some columns on others."""
    across = correlation[np.ix_(inputs, targets)]
    among = correlation[np.ix_(inputs, inputs)] + 1e-9 * np.eye(len(inputs))
    return float((across * np.linalg.solve(among, across)).sum(axis=0).mean()) if inputs else 0.0


def collinearity_cautions(fit: Fit, groups: dict[str, frozenset[str]]) -> dict[str, str]:
    """The warning for each group that needs one."""
    covariates = fit.scaled.covariates(slice(None, None, 1 + fit.sample.n // 50_000))
    centred = covariates - covariates.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    correlation = centred.T @ centred
    columns = fit.sample.columns
    found = {
        name: _caution(name, members, columns, correlation) for name, members in groups.items()
    }
    return {name: caution for name, caution in found.items() if caution}


def _caution(
    name: str, members: frozenset[str], columns: Sequence[Column], correlation: Floats
) -> str | None:
    def columns_without(names: set[str] | frozenset[str]) -> list[int]:
        return [i for i, column in enumerate(columns) if names.isdisjoint(column.sources)]

    # An interaction is often close to its other factor, which says nothing of this one.
    own = [i for i, column in enumerate(columns) if members.issuperset(column.sources)]
    if not own or (share := _explained(correlation, own, columns_without(members))) <= _PREDICTED:
        return None
    others = sorted({source for column in columns for source in column.sources} - members)
    needless = set(members)
    for other in others:
        if _explained(correlation, own, columns_without(needless | {other})) > share - 0.002:
            needless.add(other)
    group = [*sorted(members), *(other for other in others if other not in {*needless, MIX})]
    if len(group) == len(members):
        return (
            f"The mix of doses predicts '{name}' (R² = {share:.3f}), so leaving it out changes "
            "little and it looks harmless. Take Γ's scale from another covariate."
        )
    quoted = ", ".join(f'"{each}"' for each in group)
    call = spell(f'groups={{"together": [{quoted}]}}', f"groups = list(together = c({quoted}))")
    return (
        f"The other covariates predict '{name}' (R² = {share:.3f}), so leaving it out changes "
        f"little and it looks harmless. Benchmark them as a group: {call}."
    )
