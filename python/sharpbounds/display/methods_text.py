"""The report's methods paragraph and its references."""

import re

from sharpbounds.analysis.critical import gamma_text
from sharpbounds.analysis.overview import Overview
from sharpbounds.analysis.questions import Contrast
from sharpbounds.display.design import dependence_clause, exogeneity_sentence
from sharpbounds.display.findings import result_sentence
from sharpbounds.display.formatting import level
from sharpbounds.display.sentences import found_terms, outcome_phrase, rows_sentence, structure

_REFERENCES = (
    "Baitairian J-B, Sebastien B, Jreich R, Katsahian S, Guilloux A. Sharp bounds for "
    "continuous-valued treatment effects with unobserved confounders. arXiv:2411.02231, 2024.",
    "Cinelli C, Hazlett C. Making sense of sensitivity: extending omitted variable bias. Journal "
    "of the Royal Statistical Society, Series B 82(1):39–67, 2020.",
    "Jesson A, et al. Scalable sensitivity and uncertainty analyses for causal-effect estimates of "
    "continuous-valued interventions. Advances in Neural Information Processing Systems 35, 2022.",
    "Kallus N, Zhou A. Policy evaluation and optimization with continuous treatments. "
    "International Conference on Artificial Intelligence and Statistics, 2018.",
    "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing the "
    "E-value. Annals of Internal Medicine 167(4):268–274, 2017.",
)
_SOURCES = {
    "Robustness value": ("robustness value", "Cinelli and Hazlett 2020"),
    "E-value": ("E-value", "VanderWeele and Ding 2017"),
}
_LEARNERS = {
    "network": "mixture density networks on top of a ridge regression",
    "paper_network": "mixture density networks",
    "linear": "a ridge regression with a fitted scale",
    "forest": "a random forest with a fitted scale",
    "boosting": "gradient boosting with a fitted scale",
}


def _result(overview: Overview) -> str:
    if (finding := overview.finding) is None:
        return ""
    text = result_sentence(finding, overview.fit.sample.labels, overview.alpha)
    null = finding.question.no_effect
    if (critical := finding.critical) is None:
        return text
    if critical.ci == 1:
        return f"{text} The interval holds {null:g} even so."
    least = gamma_text(critical.ci)
    texts = [text, f"The least Γ at which the interval holds {null:g} is {least}."]
    if (other := finding.robustness) is not None:
        name, source = _SOURCES[other.measure]
        texts.append(
            f"The {name} is {other.point:#.3g} for the estimate and {other.ci:#.3g} for the "
            f"interval ({source})."
        )
    return " ".join(filter(None, [*texts, finding.assumptions]))


def _data(overview: Overview) -> list[str]:
    fit, labels = overview.fit, overview.fit.sample.labels
    names = ", ".join(fit.sample.covariates) or "no covariates"
    texts = [f"We analysed {fit.sample.n:,} rows, and adjusted for {names}."]
    texts += [rows_sentence(fit)] * (fit.sample.n < fit.sample.count.given)
    texts += [f"Rows were weighted by {labels.weights}."] * bool(labels.weights)
    texts += [f"With the offset {labels.offset}, the outcome is a rate."] * bool(labels.offset)
    texts += [labels.step or "", *structure(overview, advises=False)]
    return [*texts, exogeneity_sentence(fit.sample, overview.lag_and_lead).strip()]


def _estimation(overview: Overview) -> list[str]:
    fit, settings, labels = overview.fit, overview.fit.settings, overview.fit.sample.labels
    target = f"We estimated {settings.estimator.description}."
    finding = overview.finding
    is_of_curve = finding is None or isinstance(finding.question.effect, Contrast)
    if finding is not None and not is_of_curve:
        name = finding.question.name(labels.dose)
        target = f"We bounded {name} with the doubly robust, calibrated method of sharpbounds."
    outcome, dose = (
        "tuned mixture density networks" if settings.tunes(name) else _LEARNERS.get(name, name)
        for name in (settings.outcome_learner, settings.dose_learner)
    )
    learned = f"The outcome's distribution was learned by {outcome}, and the dose's by {dose}"
    if outcome == dose:
        learned = f"The distributions of the outcome and the dose were each learned by {outcome}"
    intervals = "use analytic standard errors and Student's t"
    if settings.inference == "bootstrap":
        intervals = f"come from the percentile bootstrap with {settings.n_boot} draws"
    intervals += dependence_clause(fit.sample)
    intervals += f", within the strata of {labels.strata}" * bool(labels.strata)
    found = found_terms(fit)
    return [
        f"{target} {learned}, with {settings.folds}-fold cross-fitting.",
        f"A search for nonlinear terms added {found}." * bool(found),
        f"The {level(overview.alpha)} intervals {intervals}. They are for the whole range between "
        f"the bounds{', and assume a curve without steps' * is_of_curve}.",
        "They were validated by simulation, and rest on no theorem."
        * settings.estimator.is_calibrated,
    ]


def references(page: str) -> list[str]:
    """The works that it cites, each by its first author."""
    return [x for x in _REFERENCES if re.search(rf"\b{x.split()[0]} (and|et al)\b", page)]


def methods_paragraphs(overview: Overview) -> list[str]:
    """One for a paper's methods, and one for its results."""
    fit, labels = overview.fit, overview.fit.sample.labels
    outcome = outcome_phrase(labels) if labels.measure else labels.outcome
    model = (
        f"We assessed how the relation of {outcome} to {labels.dose} depends on unmeasured "
        "confounding under the continuous marginal sensitivity model (Jesson et al. 2022; "
        "Baitairian et al. 2024), in which a confounder may change the density of the dose, "
        "given the covariates, by a factor of at most Γ."
    )
    software = f"We used sharpbounds {fit.versions['sharpbounds']}."
    methods = " ".join(filter(None, [model, *_data(overview), *_estimation(overview), software]))
    return list(filter(None, [methods, _result(overview)]))
