"""What was fitted, as names and values."""

import textwrap
from itertools import zip_longest

from sharpbounds.analysis.overview import Overview
from sharpbounds.data.follow_up import CENSORED, EVENT
from sharpbounds.display import design, sentences

Facts = tuple[tuple[str, str], ...]
_OF_THE_METHOD = (
    *("Method", "Intervals", "Outcome learner", "Dose learner", "Outcome law", "Outcome limits"),
    *("Design df", "Missing information", "Folds", "Bandwidth", "Quantile error", "Seed"),
)
_MOST_LETTERS = 66  # of the covariates' names, which then fit on one line


def facts(overview: Overview) -> Facts:
    fit, settings, labels = overview.fit, overview.fit.settings, overview.fit.sample.labels
    variant = [
        settings.method.replace("_", " "),
        settings.form and f"{settings.form} form",
        {True: "stabilised", False: "plain", None: None}[settings.stabilized],
        settings.augmented and "augmented",
    ]
    bandwidths = dict.fromkeys(f"{width:.3g}" for width in overview.bandwidths or ())
    is_analytic = settings.inference == "analytic"
    outcome_learner, dose_learner = (
        "paper_network, tuned" if settings.tunes(name) else name
        for name in (settings.outcome_learner, settings.dose_learner)
    )
    sampling, counts = fit.sample.sampling, sentences.exit_counts(fit)
    missing = overview.missing_information
    listed = {
        "Outcome": labels.outcome,
        "Dose": labels.dose,
        "Method": ", ".join(part for part in variant if part),
        "Intervals": "analytic" if is_analytic else f"bootstrap, {settings.n_boot} draws",
        "Outcome learner": outcome_learner,
        "Dose learner": dose_learner,
        "Outcome law": sentences.outcome_distribution(fit),
        "Outcome limits": sentences.limits(fit),
        "No. Observations": str(fit.sample.n),
        "No. Covariates": str(len(fit.sample.covariates)),
        "Clusters": design.clusters_fact(fit.sample),
        "Errors": design.serial_fact(fit.sample),
        "Strata": labels.strata and f"{len(sampling.stratum_sizes)} ({labels.strata})",
        "Design df": labels.strata and sampling.n_units - len(sampling.stratum_sizes),
        "Weights": labels.weights,
        "Offset": labels.offset,
        "Subset": labels.subset,
        "Absorbed": design.absorbed_fact(fit.sample),
        "Horizon": settings.horizon and f"{settings.horizon:.6g}",
        "Events": counts and str(counts[EVENT]),
        "Censored": counts and f"{counts[CENSORED] / fit.sample.n:.1%}",
        "Imputed tables": fit.imputations and len(fit.tables),
        "Missing information": None if missing is None else f"{missing:.3f}",
        "Folds": str(settings.folds) + f", {settings.repeats} repeats" * (settings.repeats > 1),
        "Bandwidth": " to ".join(bandwidths),
        "Quantile error": f"{overview.quantile_error:.3f}",
        "Seed": str(settings.seed),
    }
    return tuple((name, str(value)) for name, value in listed.items() if value)


def design_facts(overview: Overview) -> Facts:
    """Those of the data and their design, and the method if it is not the default."""
    fit, every = overview.fit, dict(facts(overview))
    listed = {name: value for name, value in every.items() if name not in _OF_THE_METHOD}
    if 0 < len(names := ", ".join(fit.sample.covariates)) <= _MOST_LETTERS:
        listed["Covariates"] = names
        del listed["No. Covariates"]
    if not fit.settings.estimator.is_calibrated:
        listed["Method"] = every["Method"]
    return tuple(listed.items())


def fact_lines(facts: Facts, width: int) -> list[str]:
    half = (width - 3) // 2

    def cell(fact: tuple[str, str], size: int) -> str:
        name, value = fact
        return f"{name}: {value.rjust(size - len(name) - 2)}"

    short = [fact for fact in facts if len(fact[0]) + len(fact[1]) + 2 <= half]
    middle = (len(short) + 1) // 2
    lines = [
        cell(left, half) + ("   " + cell(right, width - half - 3) if right else "")
        for left, right in zip_longest(short[:middle], short[middle:])
    ]
    long = (f"{name}: {value}" for name, value in facts if (name, value) not in short)
    return lines + [textwrap.fill(line, width, subsequent_indent="  ") for line in long]
