"""A fit's design in words: the kind of its errors, and what it absorbs."""

from sharpbounds.data.fixed_effects import Absorbed
from sharpbounds.data.sample import Sample


def clusters_fact(sample: Sample) -> str:
    labels, crossed = sample.labels, sample.sampling.crossed
    first = f"{sample.n_clusters} ({labels.clusters})" * bool(sample.n_clusters)
    return first if crossed is None else f"{first} and {crossed.max() + 1} ({labels.crossed})"


def _serial_kind(sample: Sample) -> str:
    return "Newey–West" if sample.sampling.n_units == sample.n else "Driscoll–Kraay"


def _lags(count: int) -> str:
    return f"{count:,} lag{'s' * (count != 1)}"


def serial_fact(sample: Sample) -> str:
    """Empty unless the errors are correlated over time."""
    if sample.timeline is None or (lags := sample.sampling.lags) is None:
        return ""
    return f"{_serial_kind(sample)} over {sample.timeline.name}, {_lags(lags)}"


def absorbed_fact(sample: Sample) -> str:
    return ", ".join(f"{each.label} ({len(each.levels):,})" for each in sample.absorbed)


def dependence_clause(sample: Sample) -> str:
    """To follow "standard errors" in the methods paragraph."""
    labels, sampling = sample.labels, sample.sampling
    if sample.timeline is not None and sampling.lags is not None:
        return (
            f", with {_serial_kind(sample)} errors over the {sampling.n_units:,} values of "
            f"{sample.timeline.name} (Bartlett's kernel, {_lags(sampling.lags)})"
        )
    text = f", clustered by {labels.clusters} ({sample.n_clusters} clusters)"
    if sampling.crossed is not None:
        text += f" and by {labels.crossed} ({sampling.crossed.max() + 1} clusters)"
    return text * bool(sample.n_clusters)


def _effects(factor: Absorbed) -> str:
    levels = f"each combination of {' and '.join(factor.paired)}" if factor.paired else factor.name
    slopes = f" (with a slope in {' and '.join(factor.slope_names)} for each level)"
    return levels + slopes * bool(factor.slopes)


def absorbed_sentence(sample: Sample) -> str:
    text = (
        f"The effects of {' and of '.join(map(_effects, sample.absorbed))} are absorbed. Γ "
        "therefore bounds only confounders that vary within their levels."
    )
    return text + " The effects add to the risk, as in a linear probability model." * (
        sample.is_binary
    )


def exogeneity_sentence(sample: Sample, tests: list[tuple[float, float]]) -> str:
    """`tests` are the t and p-values of the dose's lag and lead, if they could be tested."""
    if not sample.absorbed:
        return ""
    text = (
        " Absorbed effects assume strict exogeneity: the outcome depends on no other period's "
        "dose, and no dose on a past outcome."
    )
    if not tests:
        return text
    lag, lead = ("p < 0.001" if p < 0.001 else f"p = {p:.2g}" for _, p in tests)
    return f"{text} As a check we added the dose's lag ({lag}) and its lead ({lead})."
