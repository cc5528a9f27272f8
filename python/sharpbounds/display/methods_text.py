"""The report's paragraphs for a paper's methods and results, and their references."""

import re

from sharpbounds._version import __version__
from sharpbounds.analysis.critical import gamma_text
from sharpbounds.analysis.model_checks import had_search
from sharpbounds.analysis.overview import Finding, Overview
from sharpbounds.config.settings import Settings
from sharpbounds.data.sample import Sample
from sharpbounds.display import facts
from sharpbounds.display.formatting import confidence
from sharpbounds.display.sentences import outcome_phrase, paragraph, result_sentence
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.family import Family

_REFERENCES = (
    "Baitairian J-B, Sebastien B, Jreich R, Katsahian S, Guilloux A. Sharp bounds for "
    "continuous-valued treatment effects with unobserved confounders. arXiv:2411.02231, 2024.",
    "Belloni A, Chernozhukov V, Hansen C. Inference on treatment effects after selection among "
    "high-dimensional controls. Review of Economic Studies 81(2):608–650, 2014.",
    "Chernozhukov V, et al. Double/debiased machine learning for treatment and structural "
    "parameters. The Econometrics Journal 21(1):C1–C68, 2018.",
    "Cinelli C, Hazlett C. Making sense of sensitivity: extending omitted variable bias. Journal "
    "of the Royal Statistical Society, Series B 82(1):39–67, 2020.",
    "Dorn J, Guo K, Kallus N. Doubly-valid/doubly-sharp sensitivity analysis for causal inference "
    "with unmeasured confounding. Journal of the American Statistical Association "
    "120(549):331–342, 2025.",
    "Jesson A, et al. Scalable sensitivity and uncertainty analyses for causal-effect estimates of "
    "continuous-valued interventions. Advances in Neural Information Processing Systems 35, 2022.",
    "Kallus N, Zhou A. Policy evaluation and optimization with continuous treatments. "
    "International Conference on Artificial Intelligence and Statistics, 2018.",
    "Tan Z. A distributional approach for causal inference using propensity scores. Journal of the "
    "American Statistical Association 101(476):1619–1637, 2006.",
    "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing the "
    "E-value. Annals of Internal Medicine 167(4):268–274, 2017.",
)
_THEORY = (
    "The estimator's score is Neyman orthogonal, so it is asymptotically normal if the models "
    "converge fast enough (Chernozhukov et al. 2018), and an error in the outcome's quantiles only "
    "widens the bounds (Dorn et al. 2025)."
)
_THEORY_OF_SEARCH = (
    "Terms are selected on all the rows, for the {noun} and the outcome alike, which is valid if "
    "a few of them approximate the confounding (Belloni et al. 2014)."
)
_LIMITS = (
    "The intervals can fall short with long tails, or where the models miss measured confounding, "
    "and this application of those results has not been refereed."
)
_SOURCES = {
    "Robustness value": ("robustness value", "Cinelli and Hazlett 2020"),
    "E-value": ("E-value", "VanderWeele and Ding 2017"),
}
_LEARNERS = {
    "network": "mixture density networks on top of a ridge regression",
    "paper_network": "mixture density networks",
}
_REGRESSIONS = {  # which predict only a mean, so a continuous variable gets a scale too
    "linear": "a ridge regression",
    "forest": "a random forest",
    "boosting": "gradient boosting",
}


def references(page: str) -> list[str]:
    """The works that it cites, each by its first author."""
    return [x for x in _REFERENCES if re.search(rf"\b{x.split()[0]} (and|et al|20\d\d)\b", page)]


def methods_paragraphs(overview: Overview) -> list[str]:
    """One for a paper's methods, and one for its results."""
    labels = overview.fit.sample.labels
    outcome = outcome_phrase(labels) if labels.measure else labels.outcome
    model = labels.words.sensitivity_model
    if overview.point_masses:
        model += labels.words.moved_at_point_mass
    methods = paragraph(
        f"We assessed how the relation of {outcome} to {labels.dose} depends on unmeasured "
        f"confounding under {model}, given the covariates, by a factor of at most Γ.",
        *_data(overview),
        *_estimation(overview),
        f"We used sharpbounds {__version__}.",
    )
    return [methods] if overview.finding is None else [methods, _results(overview.finding)]


def _data(overview: Overview) -> list[str]:
    fit = overview.fit
    sample = fit.sample
    labels = sample.labels
    covariates = ", ".join(sample.covariates) or "no covariates"
    texts = [f"We analysed {sample.n:,} rows, and adjusted for {covariates}."]
    if sample.n < sample.count.given:
        texts.append(facts.rows_sentence(fit))
    if labels.weights:
        texts.append(f"Rows were weighted by {labels.weights}.")
    if labels.offset:
        texts.append(f"With the offset {labels.offset}, the outcome is a rate.")
    if labels.step:
        texts.append(labels.step)
    texts += facts.missing_outcomes(fit)
    texts += facts.design_notes(fit, advises=False)
    if sample.absorbed:
        texts.append(
            "Absorbed effects assume strict exogeneity: the outcome depends on no other period's "
            f"{labels.words.variable}, and no {labels.words.variable} on a past outcome."
        )
    if overview.lag_and_lead:
        lag, lead = ("p < 0.001" if p < 0.001 else f"p = {p:.2g}" for _, p in overview.lag_and_lead)
        noun = labels.words.variable
        texts.append(f"As a check we added the {noun}'s lag ({lag}) and its lead ({lead}).")
    return texts


def _learner(settings: Settings, name: str, family: Family) -> str:
    if settings.tunes(name):
        return "tuned mixture density networks"
    if name not in _REGRESSIONS:
        return _LEARNERS.get(name, name)
    if family.has_density:
        return f"{_REGRESSIONS[name]} with a fitted scale"
    return _REGRESSIONS[name]


def _learners(fit: Fit) -> str:
    settings = fit.settings
    noun = fit.sample.labels.words.variable
    outcome = _learner(settings, settings.outcome_learner, fit.scaled.outcome_family)
    dose = _learner(settings, settings.dose_learner, fit.scaled.dose_family)
    if outcome == dose:
        return f"The distributions of the outcome and the {noun} were each learned by {outcome}"
    return f"The outcome's distribution was learned by {outcome}, and the {noun}'s by {dose}"


def _hazards(fit: Fit) -> str:
    text = "The events and the censoring were modelled by their hazards"
    censoring = fit.nuisances.repeats[0].hiding
    if fit.settings.outcome_learner == "linear" and censoring is not None and censoring.configs:
        text += ", those of censoring with networks"
    return f"{text}."


def _intervals(settings: Settings, sample: Sample) -> str:
    """To follow "The intervals"."""
    text = "use analytic standard errors and Student's t"
    if settings.inference == "bootstrap":
        text = f"use Student's t and standard errors from {settings.n_boot} bootstrap draws"
    if not settings.estimator.is_calibrated:
        text += ", or for the curve those draws' percentiles"
    if serial := facts.serial_errors(sample):
        kind, time, lags = serial
        text += f", with {kind} errors over the {sample.sampling.n_units:,} values of {time}"
        text += f" (Bartlett's kernel, {lags})"
    elif counts := facts.cluster_counts(sample):
        text += ", clustered " + " and ".join(f"by {name} ({n} clusters)" for name, n in counts)
    if sample.labels.strata:
        text += f", within the strata of {sample.labels.strata}"
    if sample.labels.fpc:
        text += f", with a finite population correction ({sample.labels.fpc})"
    if replicates := sample.sampling.replicates:
        text += f", with the variance from {replicates.count:,} replicate weights"
    return text


def _estimation(overview: Overview) -> list[str]:
    fit = overview.fit
    settings = fit.settings
    question = overview.finding.question if overview.finding else None
    scope = "They are for the whole range between the bounds"
    if question is None or question.effect.curve_doses:
        texts = [f"We estimated {settings.estimator.description}."]
        scope += ", and assume a curve without steps"
    else:
        name = question.effect.name(fit.sample.labels.dose, question.scale)
        texts = [f"We bounded {name} with the doubly robust, calibrated method of sharpbounds."]
    texts.append(f"{_learners(fit)}, with {settings.folds}-fold cross-fitting.")
    if fit.sample.follow_up is not None:
        texts.append(_hazards(fit))
    if question is not None and question.effect.level_means():
        texts.append("Inverse probability weights were stabilised, and balanced on the covariates.")
    if found := facts.found_terms(fit):
        texts.append(f"A search for nonlinear terms added {found}.")
    texts.append(f"The {confidence(overview.alpha)} intervals {_intervals(settings, fit.sample)}.")
    texts.append(f"{scope}.")
    if settings.estimator.is_calibrated:
        texts.append(_THEORY)
        if had_search(fit):
            texts.append(_THEORY_OF_SEARCH.format(noun=fit.sample.labels.words.variable))
        texts.append(_LIMITS)
    return texts


def _results(finding: Finding) -> str:
    text = result_sentence(finding)
    null = finding.question.no_effect
    if finding.critical is None:
        return text
    if finding.critical.ci == 1:
        return f"{text} The interval holds {null:g} even so."
    least = gamma_text(finding.critical.ci)
    texts = [text, f"The least Γ at which the interval holds {null:g} is {least}."]
    if (other := finding.robustness) is not None:
        name, source = _SOURCES[other.measure]
        texts.append(
            f"The {name} is {other.point:#.3g} for the estimate and {other.ci:#.3g} for the "
            f"interval ({source})."
        )
    return paragraph(*texts, finding.assumptions)
