"""What was fitted and how the data were treated, as names with values and as sentences."""

import numpy as np

from sharpbounds.analysis.overview import Overview
from sharpbounds.config.settings import Settings
from sharpbounds.data.fixed_effects import Absorbed
from sharpbounds.data.follow_up import CENSORED, COMPETING, EVENT
from sharpbounds.data.levels import span_in_words
from sharpbounds.data.sample import Sample
from sharpbounds.display.documents import Rows
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.terms.basis import SCORE, describe_terms

_OF_THE_METHOD = (
    *("Method", "Intervals", "Outcome learner", "Dose learner", "Treatment learner"),
    *("Outcome law", "Outcome limits"),
    "Design df",
)
_MOST_LETTERS = 66  # of the covariates' names, which then fit on one line
_MOST_HORIZONS = 3  # besides the one that is read, which then fit in half a line
_MOST_TERMS = 12  # that a sentence lists


def facts(overview: Overview) -> Rows:
    """Every one that applies to the fit."""
    settings = overview.fit.settings
    missing = overview.missing_information
    repeats = f", {settings.repeats} repeats" if settings.repeats > 1 else ""
    listed = {
        "Missing information": None if missing is None else f"{missing:.3f}",
        "Folds": f"{settings.folds}{repeats}",
        "Bandwidth": " to ".join(dict.fromkeys(f"{x:.3g}" for x in overview.bandwidths or ())),
        "Quantile error": f"{overview.quantile_error:.3f}",
        "Seed": str(settings.seed),
    }
    return *_data_and_models(overview.fit), *((name, x) for name, x in listed.items() if x)


def _data_and_models(fit: Fit) -> Rows:
    settings = fit.settings
    sample = fit.sample
    labels = sample.labels
    n_strata = len(sample.sampling.stratum_sizes) if labels.strata else 0
    replicates = sample.sampling.replicates
    design_degrees = sample.sampling.n_units - n_strata if labels.strata else None
    if replicates:
        design_degrees = replicates.rank - 1
    exits = _exit_counts(fit)
    is_analytic = settings.inference == "analytic"
    listed = {
        "Outcome": labels.outcome,
        "Event": labels.event,
        labels.words.variable.capitalize(): labels.dose,
        "Method": _method(settings),
        "Intervals": "analytic" if is_analytic else f"bootstrap, {settings.n_boot} draws",
        "Outcome learner": _learner(settings, settings.outcome_learner),
        f"{labels.words.variable.capitalize()} learner": _learner(settings, settings.dose_learner),
        "Outcome law": _outcome_distribution(fit),
        "Outcome limits": _limits(settings),
        "No. Observations": str(sample.n),
        "No. Covariates": str(len(sample.covariates)),
        "Clusters": clusters_fact(sample),
        "Errors": serial_fact(sample),
        "Strata": f"{n_strata} ({labels.strata})" if labels.strata else None,
        "Finite population": labels.fpc,
        "Replicate weights": replicates and replicates.count,
        "Design df": design_degrees,
        "Weights": labels.weights,
        "Offset": labels.offset,
        "Subset": labels.subset,
        "Absorbed": absorbed_fact(sample),
        "Horizon": _horizon(settings),
        "Events": str(exits[EVENT]) if exits else None,
        "Censored": f"{exits[CENSORED] / sample.n:.1%}" if exits else None,
        "Imputed tables": len(fit.tables) if fit.imputations else None,
    }
    return tuple((name, str(value)) for name, value in listed.items() if value)


def design_facts(fit: Fit) -> Rows:
    """Those of the data and their design, and the method if it is not the default."""
    listed = {name: value for name, value in _data_and_models(fit) if name not in _OF_THE_METHOD}
    covariates = ", ".join(fit.sample.covariates)
    if 0 < len(covariates) <= _MOST_LETTERS:
        listed["Covariates"] = covariates
        del listed["No. Covariates"]
    if not fit.settings.estimator.is_calibrated:
        listed["Method"] = _method(fit.settings)
    return tuple(listed.items())


def printed_facts(fit: Fit) -> dict[str, str]:
    """What R prints for a fit."""
    labels = fit.sample.labels
    design = {name.replace("No. Observations", "Rows"): x for name, x in design_facts(fit)}
    listed = {
        "Formula": labels.formula,
        **design,
        "Event": labels.event if labels.has_named_event else None,
        "Measure": labels.measure,
        "Method": f"{_method(fit.settings)}, with {fit.settings.inference} intervals",
        "Assuming": fit.sensitivity.assumption and f"the confounder {fit.sensitivity.assumption}",
    }
    return {name: value for name, value in listed.items() if value}


def _method(settings: Settings) -> str:
    words = [settings.method.replace("_", " ")]
    if settings.form:
        words.append(f"{settings.form} form")
    if settings.stabilized is not None:
        words.append("stabilised" if settings.stabilized else "plain")
    if settings.augmented:
        words.append("augmented")
    return ", ".join(words)


def _learner(settings: Settings, name: str) -> str:
    return "paper_network, tuned" if settings.tunes(name) else name


def _horizon(settings: Settings) -> str | None:
    if settings.horizon is None:
        return None
    others = [f"{each:.6g}" for each in settings.horizons if each != settings.horizon]
    if len(others) > _MOST_HORIZONS:
        others = [others[0], "…", others[-1]]
    return f"{settings.horizon:.6g}" + (f" (also {', '.join(others)})" if others else "")


def _outcome_distribution(fit: Fit) -> str:
    family = fit.scaled.outcome_family
    if fit.scaled.grid is not None:
        return "from hazards"
    if family.two_values:
        return "Bernoulli, additive risk"
    if not family.has_density:
        return "Bernoulli" if len(family.atoms) == 2 else "discrete"
    if family.levels is not None:
        return "discrete"
    body = "Gaussian" if family.log_origin is None else "log-normal"
    return f"{body} + point mass" if len(family.atoms) else f"{body} mixture"


def _limits(settings: Settings) -> str:
    low, high = settings.limits or (None, None)
    if low is None:
        return "none" if high is None else f"at most {high:.6g}"
    return f"at least {low:.6g}" if high is None else f"{low:.6g} to {high:.6g}"


def _exit_counts(fit: Fit) -> list[int] | None:
    """How many rows have each standing at the horizon, as numbered in `follow_up.py`."""
    if fit.sample.follow_up is None or fit.settings.horizon is None:
        return None
    exits = fit.sample.follow_up.exits(fit.settings.horizon, fit.settings.cause)
    return np.bincount(exits, minlength=4).tolist()


def cluster_counts(sample: Sample) -> list[tuple[str | None, int]]:
    """Each clustering's name and its number of clusters."""
    counts = []
    if sample.n_clusters:
        counts.append((sample.labels.clusters, sample.n_clusters))
    if sample.sampling.crossed is not None:
        counts.append((sample.labels.crossed, sample.sampling.crossed.max() + 1))
    return counts


def clusters_fact(sample: Sample) -> str:
    return " and ".join(f"{count} ({name})" for name, count in cluster_counts(sample))


def serial_errors(sample: Sample) -> tuple[str, str, str] | None:
    """If the errors are correlated over time: their kind, the time's name, and the lags."""
    lags = sample.sampling.lags
    if sample.timeline is None or lags is None:
        return None
    kind = "Newey–West" if sample.sampling.n_units == sample.n else "Driscoll–Kraay"
    return kind, sample.timeline.name, "1 lag" if lags == 1 else f"{lags:,} lags"


def serial_fact(sample: Sample) -> str:
    errors = serial_errors(sample)
    return "{} over {}, {}".format(*errors) if errors else ""


def absorbed_fact(sample: Sample) -> str:
    return ", ".join(f"{each.label} ({len(each.levels):,})" for each in sample.absorbed)


def rows_sentence(fit: Fit) -> str:
    count = fit.sample.count
    reasons = []
    if count.outside_subset:
        reasons.append(f"{count.outside_subset:,} as outside the subset")
    if count.incomplete:
        columns = ", ".join(f"{name}: {number:,}" for name, number in count.missing_by_column)
        reasons.append(f"{count.incomplete:,} as incomplete ({columns})")
    if count.zero_weight:
        reasons.append(f"{count.zero_weight:,} for a weight of 0")
    if count.singletons:
        noun = fit.sample.labels.words.variable
        reasons.append(f"{count.singletons:,} as units seen once, which say nothing of the {noun}")
    if count.trimmed:
        reasons.append(f"{count.trimmed:,} by trimming, which selects on the outcome")
    if not reasons:
        return f"All {count.given:,} rows were used."
    return f"Of {count.given:,} rows, these were left out: {'; '.join(reasons)}."


def data_notes(fit: Fit) -> list[str]:
    """What was left out, recoded or chosen for the user, which even a short summary must say."""
    notes = [*accepted_doubts(fit), *missing_outcomes(fit), *fit.sample.notes]
    if fit.sample.n < fit.sample.count.given:
        return [rows_sentence(fit), *notes]
    return notes


def missing_outcomes(fit: Fit) -> list[str]:
    sample = fit.sample
    if sample.lacks_outcome is None:
        return []
    return [
        f"The outcome is missing in {sample.lacks_outcome.sum():,} of the {sample.n:,} rows, and "
        "the others are weighted to stand in for them. That assumes that it is missing at random, "
        f"given the {sample.labels.words.variable} and the covariates, which Γ does not cover."
    ]


def accepted_doubts(fit: Fit) -> list[str]:
    return [f'A doubt was accepted ("{code}"): {cause}' for code, cause in fit.sample.accepted]


def _absorbed_levels(factor: Absorbed) -> str:
    text = f"each combination of {' and '.join(factor.paired)}" if factor.paired else factor.name
    if factor.slopes:
        text += f" (with a slope in {' and '.join(factor.slope_names)} for each level)"
    return text


def design_notes(fit: Fit, *, advises: bool) -> list[str]:
    """What censoring, imputation and absorbed effects mean. A paper has no use for the advice."""
    sample = fit.sample
    texts = []
    if exits := _exit_counts(fit):
        text = f"By the horizon {exits[EVENT]:,} rows had the event,"
        if exits[COMPETING]:
            text += f" {exits[COMPETING]:,} had a competing event first,"
        texts.append(
            f"{text} and {exits[CENSORED] / sample.n:.0%} of the rows were censored before it. "
            "Censoring is assumed to be independent of the time to an event, given the "
            f"{sample.labels.words.variable} and the covariates. Γ does not cover that assumption."
        )
    if fit.imputations:
        text = (
            f"The results pool {len(fit.tables)} imputed tables by Rubin's rules. They assume that "
            "the imputations are sound, which Γ does not cover."
        )
        if advises:
            text += " The models' checks, and any terms named here, are the first table's."
        texts.append(text)
    if sample.absorbed:
        text = (
            f"The effects of {' and of '.join(map(_absorbed_levels, sample.absorbed))} are "
            "absorbed. Γ therefore bounds only confounders that vary within their levels."
        )
        if sample.is_binary:
            text += " The effects add to the risk, as in a linear probability model."
        if advises and sample.has_curve:
            text += (
                " Few units receive every dose, so rely on the slope and on small shifts more than "
                "on the curve."
            )
        texts.append(text)
    return texts


def found_terms(fit: Fit) -> str:
    basis = fit.scaled.basis
    terms = basis.covariate_terms
    if fit.settings.searches(fit.settings.outcome_learner):
        terms += basis.dose_terms
    phrases = describe_terms((term.product for term in terms if term.is_clear), basis, fit.sample)
    text = "; ".join(phrases[:_MOST_TERMS])
    if len(phrases) > _MOST_TERMS:
        text += f"; and {len(phrases) - _MOST_TERMS} more"
    if SCORE in text:
        text += " (a score is a weighted sum of covariates, or of steps in them)"
    return text


def search_notes(fit: Fit) -> list[str]:
    found = found_terms(fit)
    return [f"The search for terms found, and the models allow for: {found}."] if found else []


def method_cautions(fit: Fit) -> list[str]:
    if fit.settings.estimator.is_calibrated:
        return []
    return [
        "This method's intervals allow for sampling error, but not for the bias of smoothing "
        "or of the fitted models, and in simulations they often miss the true bounds. Compare "
        'with the method "calibrated".'
    ]


def all_notes(overview: Overview) -> list[str]:
    fit = overview.fit
    labels = fit.sample.labels
    texts = data_notes(fit) + design_notes(fit, advises=True)
    if labels.event is not None and labels.measure is None:
        mean = labels.words.means
        texts.append(
            f"The outcome is binary: {mean} is the risk that {labels.outcome} is {labels.event}."
        )
    texts += search_notes(fit)
    if overview.point_masses and not labels.levels:
        shares = overview.point_masses.items()
        masses = ", ".join(f"{dose:.6g} ({share:.0%} of rows)" for dose, share in shares)
        texts.append(
            f"The dose has a point mass at {masses}. Such a dose is estimated from its own rows, "
            "and is not smoothed into its neighbours. Γ bounds the change in its odds."
        )
    if fit.scaled.axis.bend is not None and fit.settings.bandwidth is None:
        texts.append("The dose is skewed, so it is smoothed on a scale on which it is near normal.")
    if fit.scaled.folds_within_clusters and not fit.sample.absorbed:
        texts.append(
            "The covariates include effects of single clusters, so the folds are split within "
            "clusters. The standard errors are still clustered."
        )
    if fit.narrowed_from is not None:
        texts.append(
            f"The default doses would span {span_in_words(labels, *fit.narrowed_from)}, but leave "
            "out the parts of that range that the data don't support."
        )
    texts += method_cautions(fit)
    if overview.adjusted_doses:
        texts.append(
            f"At {len(overview.adjusted_doses)} of the doses, keeping the bounds ordered and "
            "within the outcome's range moved one by over a standard error. The diagnostics show "
            "where."
        )
    return texts
