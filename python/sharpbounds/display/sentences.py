"""What the numbers mean, in words."""

import math

import numpy as np

from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.overview import Overview
from sharpbounds.analysis.questions import assumptions
from sharpbounds.analysis.robustness import Robustness
from sharpbounds.data.follow_up import CENSORED, COMPETING, EVENT
from sharpbounds.data.sample import Labels
from sharpbounds.display.design import absorbed_sentence
from sharpbounds.display.formatting import level
from sharpbounds.errors import spell
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.terms.words import SCORE, describe_terms

_MOST_TERMS = 12
GAMMA_MEANING = (
    "Γ (gamma) is the most that an unmeasured confounder may multiply or divide the density (the "
    "likelihood) of a dose, among rows with the same covariates; Γ = 1 means no unmeasured "
    "confounding."
)


def rows_sentence(fit: Fit) -> str:
    count, reasons = fit.sample.count, []
    if count.outside_subset:
        reasons.append(f"{count.outside_subset:,} as outside the subset")
    if count.incomplete:
        columns = ", ".join(f"{name}: {number:,}" for name, number in count.missing_by_column)
        reasons.append(f"{count.incomplete:,} as incomplete ({columns})")
    if count.zero_weight:
        reasons.append(f"{count.zero_weight:,} for a weight of 0")
    if count.singletons:
        reasons.append(f"{count.singletons:,} as units seen once, which say nothing of the dose")
    if count.trimmed:
        reasons.append(f"{count.trimmed:,} by trimming, which selects on the outcome")
    if not reasons:
        return f"All {count.given:,} rows were used."
    return f"Of {count.given:,} rows, these were left out: {'; '.join(reasons)}."


def regression_sentence(name: str) -> str:
    return f"The row '{name}' takes each covariate as linear."


def outcome_distribution(fit: Fit) -> str:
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


def outcome_phrase(labels: Labels) -> str:
    if labels.measure is not None:
        return f"the {labels.measure}"
    if labels.event is None:
        return f"the mean of {labels.outcome}"
    return f"the risk that {labels.outcome} is {labels.event}"


def exit_counts(fit: Fit) -> list[int] | None:
    """How many rows have each standing at the horizon, as numbered in `follow_up.py`."""
    follow_up, settings = fit.sample.follow_up, fit.settings
    if follow_up is None or settings.horizon is None:
        return None
    return np.bincount(follow_up.exits(settings.horizon, settings.cause), minlength=4).tolist()


def structure(overview: Overview, advises: bool = True) -> list[str]:
    """What censoring, imputation and absorbed effects mean. A paper has no use for the advice."""
    fit, texts = overview.fit, []
    if counts := exit_counts(fit):
        competing = f" {counts[COMPETING]:,} had a competing event first," * bool(counts[COMPETING])
        texts.append(
            f"By the horizon {counts[EVENT]:,} rows had the event,{competing} and "
            f"{counts[CENSORED] / fit.sample.n:.0%} of the rows were censored before it. Censoring "
            "is assumed to be independent of the time to an event, given the dose and the "
            "covariates. Γ does not cover that assumption."
        )
    if fit.imputations:
        texts.append(
            f"The results pool {len(fit.tables)} imputed tables by Rubin's rules. They assume that "
            "the imputations are sound, which Γ does not cover."
            + " The models' checks, and any terms named here, are the first table's."
            * advises
        )
    if fit.sample.absorbed:
        advice = (
            " Few units receive every dose, so rely on the slope and on small shifts more than on "
            "the curve."
        )
        texts.append(absorbed_sentence(fit.sample) + advice * advises)
    return texts


def found_terms(fit: Fit) -> str:
    terms = fit.scaled.basis.covariate_terms
    if fit.settings.searches(fit.settings.outcome_learner):
        terms += fit.scaled.basis.dose_terms
    phrases = describe_terms(
        (term.product for term in terms if term.is_clear), fit.scaled.basis, fit.sample
    )
    more = len(phrases) - _MOST_TERMS
    text = "; ".join(phrases[:_MOST_TERMS]) + f"; and {more} more" * (more > 0)
    return text + " (a score is a weighted sum of covariates)" * (SCORE in text)


def limits(fit: Fit) -> str:
    low, high = fit.settings.limits or (None, None)
    if low is None:
        return "none" if high is None else f"at most {high:.6g}"
    return f"at least {low:.6g}" if high is None else f"{low:.6g} to {high:.6g}"


def curve_verdict(overview: Overview) -> list[str]:
    """On a flat curve, or why there is none."""
    n_doses, n_judged = overview.table["dose"].nunique(), len(overview.judged_doses)
    if overview.critical is not None:
        left_out = " Doses with little support played no part in this." * (n_judged < n_doses)
        return [critical_sentences(overview.critical) + left_out]
    if n_judged == n_doses or n_judged > 1:
        return []
    support = spell('`plot("support")`', '`plot(fit, "support")`')
    subgroups = spell("`subgroups()`", "`subgroup_bounds()`")
    return [
        "There is no verdict on the curve, since fewer than two of these doses have support. Ask "
        f"for doses that have it, which {support} shows, or about rows that receive a wider range "
        f"of doses, with {subgroups} or a fit to those rows."
        + " The slope and small shifts need little overlap."
        * overview.fit.settings.estimator.is_calibrated
    ]


def treatment(fit: Fit) -> list[str]:
    """What was left out, recoded or chosen for the user, which even a short summary must say."""
    return [rows_sentence(fit)] * (fit.sample.n < fit.sample.count.given) + [*fit.sample.notes]


def method_caution(fit: Fit) -> list[str]:
    text = (
        "This method's intervals allow for sampling error, but not for the bias of smoothing "
        "or of the fitted models, and in simulations they often miss the true bounds. Compare "
        'with the method "calibrated".'
    )
    return [] if fit.settings.estimator.is_calibrated else [text]


def notes(overview: Overview) -> list[str]:
    """How the data were treated."""
    fit, settings, labels = overview.fit, overview.fit.settings, overview.fit.sample.labels
    texts = treatment(fit) + structure(overview)
    if labels.event is not None and labels.measure is None:
        texts.append(
            f"The outcome is binary: the curve is the risk that {labels.outcome} is {labels.event}."
        )
    if found := found_terms(fit):
        texts.append(f"The search for terms found, and the models allow for: {found}.")
    if overview.point_masses:
        masses = ", ".join(
            f"{x:.6g} ({share:.0%} of rows)" for x, share in overview.point_masses.items()
        )
        texts.append(
            f"The dose has a point mass at {masses}. Such a dose is estimated from its own rows, "
            "and is not smoothed into its neighbours. The bounds there are valid, but not sharp."
        )
    if fit.scaled.axis.bend is not None and settings.bandwidth is None:
        texts.append("The dose is skewed, so it is smoothed on a scale on which it is near normal.")
    if fit.scaled.folds_within_clusters and not fit.sample.absorbed:
        texts.append(
            "The covariates include effects of single clusters, so the folds are split within "
            "clusters. The standard errors are still clustered."
        )
    if fit.narrowed_from is not None:
        low, high = fit.narrowed_from
        texts.append(
            f"The default doses would span {low:.4g} to {high:.4g}, but leave out the parts of "
            "that range that the data don't support."
        )
    texts += method_caution(fit)
    if overview.adjusted_doses:
        texts.append(
            f"At {len(overview.adjusted_doses)} of the doses, keeping the bounds ordered and "
            "within the outcome's range moved one by over a standard error. The diagnostics show "
            "where."
        )
    return texts


def critical_sentences(found: CriticalGamma) -> str:
    confidence = f"At the {level(found.alpha)} level"
    if found.ci == 1:
        meaning = (
            f"{confidence}, the data are compatible with {found.null} even without unmeasured "
            "confounding. That does not show that the dose has no effect."
        )
    elif math.isinf(found.ci):
        meaning = (
            f"{confidence}, no unmeasured confounder up to Γ = 1,000 makes the data compatible "
            f"with {found.null}. That does not rule out other biases, such as measurement error."
        )
    else:
        meaning = (
            f"{confidence}, the data rule out {found.null} unless an unmeasured confounder is at "
            f"least as strong as Γ = {found.ci:.2f}. That does not say whether one exists, and it "
            "covers no other bias, such as dropout or measurement error."
        )
    return f"{found._sentence()} {meaning}"


def robustness_sentences(found: Robustness) -> str:
    if found.measure == "E-value":
        needs = "a risk ratio of at least {:.2f} with both that change in the dose and the outcome"
    else:
        needs = "to explain at least {:.1%} of the residual variance of both dose and outcome"
    if found.ci == (found.measure == "E-value"):
        return found._sentence()
    meaning = f"To take the interval to no effect, a confounder needs {needs.format(found.ci)}."
    return f"{found._sentence()} {meaning}"


def reading(overview: Overview) -> str:
    labels, interval = overview.fit.sample.labels, f"{level(overview.alpha)} interval"
    return (
        f"The estimate is the {labels.measure or 'mean of ' + labels.outcome} had everyone "
        "received the dose, if there is no unmeasured confounding. With confounding up to Γ, that "
        "mean lies between the "
        f"lower and upper bounds, and the {interval} adds sampling error to that range, dose by "
        f"dose. {assumptions(overview.fit.sensitivity)}"
    ).strip()
