"""The report's methods paragraph and its references."""

from sharpbounds.analysis.critical import gamma_text
from sharpbounds.analysis.overview import Overview
from sharpbounds.display.design import dependence_clause, exogeneity_sentence
from sharpbounds.display.findings import result_sentence
from sharpbounds.display.formatting import level
from sharpbounds.display.sentences import found_terms, structure

REFERENCES = (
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
    text = " " + result_sentence(finding, overview.fit.sample.labels, overview.alpha)
    if (critical := finding.critical) is None:
        return text
    if critical.ci == 1:
        return f"{text} The interval holds {finding.question.no_effect:g} even so."
    text += (
        f" The least Γ at which the interval holds {finding.question.no_effect:g} is "
        f"{gamma_text(critical.ci)}. {finding.assumptions}"
    ).rstrip()
    if (other := overview.robustness) is None:
        return text
    source = (
        "VanderWeele and Ding 2017" if other.measure == "E-value" else "Cinelli and Hazlett 2020"
    )
    return f"{text} {other._sentence().removesuffix('.')} ({source})."


def methods_paragraph(overview: Overview) -> str:
    fit, settings, labels = overview.fit, overview.fit.settings, overview.fit.sample.labels
    outcome, dose = (
        "tuned mixture density networks" if settings.tunes(name) else _LEARNERS.get(name, name)
        for name in (settings.outcome_learner, settings.dose_learner)
    )
    intervals = "use analytic standard errors and Student's t"
    if settings.inference == "bootstrap":
        intervals = f"come from the percentile bootstrap with {settings.n_boot} draws"
    intervals += dependence_clause(fit.sample)
    if labels.strata:
        intervals += f", within the strata of {labels.strata}"
    found = found_terms(fit)
    terms = f" A search for nonlinear terms added {found}." if found else ""
    weights = f" Rows were weighted by {labels.weights}." if labels.weights else ""
    names = ", ".join(fit.sample.covariates)
    adjusted = f"We adjusted for {names}." if names else "We adjusted for no covariates."
    adjusted = " ".join([adjusted, *structure(overview)])
    adjusted += exogeneity_sentence(fit.sample, overview.lag_and_lead)
    return (
        f"We assessed how the relation of {labels.outcome} to {labels.dose} depends on unmeasured "
        "confounding under the continuous marginal sensitivity model (Jesson et al. 2022; "
        "Baitairian et al. 2024), in which a confounder may change the density of the dose, "
        f"given the covariates, by a factor of at most Γ. {adjusted} "
        f"On {fit.sample.n:,} rows we estimated "
        f"{settings.estimator.description}. The outcome's distribution was learned by {outcome}, "
        f"and the dose's by {dose}, with {settings.folds}-fold cross-fitting.{terms}{weights} The "
        f"{level(overview.alpha)} intervals {intervals}. They are for the whole range between the "
        "bounds, and assume a curve without steps. We used sharpbounds "
        f"{fit.versions['sharpbounds']}.{_result(overview)}"
    )
