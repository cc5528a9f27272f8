"""Evaluated variables become a Sample. Formulas, arrays and R all come through here.

The steps are to select the rows, to code the variables, and to design the matrix and the sampling.
The fourth, to check the result, is `sharpbounds.checks`.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sharpbounds.data.absorbing import with_effects_absorbed
from sharpbounds.data.dependence import build_sampling, choose_clusters, read_timeline
from sharpbounds.data.design_columns import DesignColumns
from sharpbounds.data.doses import Doses, as_levels, code_dose, dose_limits, with_mix
from sharpbounds.data.follow_up import FollowUp, Status, note_on_status, read_follow_up
from sharpbounds.data.formulas.variables import UsedVariable, Variable, components
from sharpbounds.data.lags import refuse_unsafe_lags
from sharpbounds.data.matrix import (
    DesignMatrix,
    build_design,
    code_covariate,
    for_new_rows,
)
from sharpbounds.data.outcomes import check_offset, code_outcome
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, Values
from sharpbounds.data.sample import Covariate, Labels, Sample, column_holding
from sharpbounds.data.selection import Selection, select
from sharpbounds.data.surveys import (
    refuse_meaningless_design,
    with_strata_for_fpc,
    with_survey_parts,
)
from sharpbounds.data.vectors import frozen, read_only
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats

_DOT = re.compile(r"\|(.*[\s(+*:])?\.(?=[\s)+*:^-]|$)", re.DOTALL)
_NAMED_ROLES = ("clusters", "crossed", "weights", "strata", "subset", "offset", "fpc")


@dataclass(frozen=True, eq=False)
class Specification:
    """What to fit. Variables have a value for every row of a table, and match by position."""

    outcome: Variable  # a time, if there is a `status`
    doses: Sequence[Variable]  # several need a `direction`
    covariates: Sequence[Variable] = ()
    terms: Sequence[Sequence[str]] | None = None  # covariates' labels. By default, main effects.
    raw: Mapping[str, Any] = field(default_factory=dict)  # the variables' sources, by name
    status: Variable | None = None
    label: str | None = None  # of the time and the status together
    columns: DesignColumns = field(default_factory=DesignColumns)
    formula: str | None = None
    missing: str = "drop"
    direction: Any = None

    @property
    def has_dot(self) -> bool:
        return self.formula is not None and bool(_DOT.search(self.formula))


@dataclass(frozen=True, eq=False)
class Coded:
    """The variables on the rows used, each as its role needs it."""

    outcome: Floats
    event: str | None  # the label counted as 1
    doses: dict[str, Floats]  # those that move
    levels: tuple[str, ...]  # of a treatment in categories
    covariates: list[UsedVariable]  # with the doses that are held fixed
    terms: list[tuple[int, ...]]  # positions in `covariates`
    follow_up: FollowUp | None
    status: Status | None
    offset: Floats | None

    @property
    def raw_covariates(self) -> dict[str, Values]:
        """The columns that the covariates come from."""
        return {name: column for each in self.covariates for name, column in each.sources.items()}

    @property
    def plain_numbers(self) -> dict[str, Floats]:
        """The covariates that are a numeric column as it stands, so that I(x) is never doubted."""
        bare = {each.label: each.values for each in self.covariates if each.label in each.sources}
        return {name: values for name, values in bare.items() if not isinstance(values, Factor)}

    @property
    def raw_and_derived_covariates(self) -> dict[str, Values]:
        columns = self.raw_covariates
        for covariate in self.covariates:
            columns |= components(covariate.label, covariate.values)
        return columns


@dataclass(frozen=True, eq=False)
class Reading:
    """A sample that has not been checked, and what was found on the way to it."""

    sample: Sample
    given: Specification
    selection: Selection
    coded: Coded
    columns: DesignColumns  # with the clusters that the errors use
    design: DesignMatrix  # before absorbed effects took any of its columns

    @property
    def doses(self) -> list[UsedVariable]:
        """Those that move."""
        moving = (dose for dose in self.given.doses if dose.label in self.coded.doses)
        return [self.selection.variables[dose] for dose in moving]


def read_variables(given: Specification) -> Reading:
    if not isinstance(given.missing, str) or given.missing not in ("drop", "raise", "weight"):
        raise InputError(f'missing must be "drop", "raise" or "weight", not {given.missing!r}.')
    obstacle = _obstacle_to_weighting(given)
    if given.missing == "weight" and obstacle:
        raise InputError(obstacle)
    refuse_meaningless_design(given.columns)
    doses = Doses(given.doses, given.direction)
    covariates, terms = _covariates_in_terms(given, doses.held)
    variables = [given.outcome, *doses.moving, *covariates]
    if given.status is not None:
        variables.append(given.status)

    refuse_unsafe_lags(variables, given.columns)
    selection = select(variables, given.raw, given.columns, given.missing, can_weight=not obstacle)
    coded = _code(given, selection, doses.moving, covariates, terms)
    return _design(given, selection, coded, doses)


def _obstacle_to_weighting(given: Specification) -> str:
    """Why rows that lack the outcome can't be kept, if they can't."""
    if given.status is not None:
        return (
            f"In '{given.label}', censoring already stands for dropout, so leave out `missing`. To "
            "keep a row that was never followed, give it a time of 0 and mark it as censored."
        )
    if given.columns.absorb:
        return (
            "Rows that lack the outcome can't be weighted for with `absorb`, as a unit's few rows "
            "can't show its own chance of dropping out. Leave out `missing`, or give the factors "
            "as covariates."
        )
    return ""


def _covariates_in_terms(
    given: Specification, held: Sequence[Variable]
) -> tuple[list[Variable], list[tuple[int, ...]]]:
    """The variables that some term uses, and the distinct terms as positions among those.

    A dose that is `held` fixed is one more covariate.
    """
    labels = [covariate.label for covariate in given.covariates]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f"Two covariates are both called '{twice}'. Rename one.")
    terms = [(label,) for label in labels] if given.terms is None else given.terms
    terms = [*terms, *((dose.label,) for dose in held)]
    variables = [*given.covariates, *(dose for dose in held if dose.label not in labels)]
    wanted = {label for term in terms for label in term}
    kept = [variable for variable in variables if variable.label in wanted]
    position = {variable.label: i for i, variable in enumerate(kept)}
    distinct = {tuple(sorted({position[label] for label in term})) for term in terms if term}
    return kept, sorted(distinct)


def _code(
    given: Specification,
    selection: Selection,
    doses: Sequence[Variable],
    covariates: Sequence[Variable],
    terms: list[tuple[int, ...]],
) -> Coded:
    rows, used = selection.rows, selection.variables
    follow_up = status = None
    if given.status is not None:
        raw_status = given.raw.get(given.status.label)
        follow_up, status = read_follow_up(used[given.outcome], given.status, raw_status, rows)
    outcome, event = code_outcome(used[given.outcome].values, given.outcome.label, rows)
    treatment = None
    if given.direction is None:
        treatment = as_levels(used[doses[0]], given.raw.get(doses[0].label), rows)
    if treatment is None:
        amounts = {dose.label: code_dose(used[dose], rows) for dose in doses}
    else:
        amounts = {doses[0].label: treatment.codes.astype(float)}
    levels = () if treatment is None else treatment.levels
    offset = given.columns.offset_values()
    if offset is not None:
        if status is not None:
            raise InputError(
                f"'{given.label}' already says how long each row was followed, so it takes no "
                "offset. For a rate, make the status the outcome, with the log of the time as the "
                "offset."
            )
        offset = read_only(offset[rows])
        check_offset(offset, str(given.columns.name("offset")), outcome, given.outcome.label, rows)
    coded = [code_covariate(used[each], rows, can_absorb=status is None) for each in covariates]
    return Coded(outcome, event, amounts, levels, coded, terms, follow_up, status, offset)


def _design(given: Specification, selection: Selection, coded: Coded, doses: Doses) -> Reading:
    rows, used = selection.rows, selection.variables
    covariates = coded.raw_covariates

    # How the rows were sampled
    absorbed = tuple(term.on_rows(rows) for term in given.columns.absorb)
    taken = [name for each in (given.outcome, *doses.moving) for name in used[each].sources]
    timeline = read_timeline(given.columns, rows, taken)
    columns, cluster_notes = choose_clusters(given.columns, absorbed, timeline, rows)
    sampling, sampling_notes = build_sampling(with_strata_for_fpc(columns), timeline, rows)
    sampling, survey_notes = with_survey_parts(sampling, columns, rows)
    weights = columns.weight_values()

    # The design matrix, and the one dose
    design = build_design(coded.covariates, coded.terms, given.raw, rows)
    direction = doses.direction(coded.doses, coded.raw_and_derived_covariates, sampling.weights)
    amounts = list(coded.doses.values())
    dose = amounts[0]
    if direction is not None:
        dose = direction.position(amounts)
        several = doses.moving if len(amounts) > 1 else []
        recipes = [for_new_rows(used[each], given.raw, rows) for each in several]
        design = with_mix(design, direction, recipes, amounts)
    dose_label = doses.label(taken=[given.outcome.label, *covariates])
    if coded.levels:
        limits, dose_notes = (0.0, len(coded.levels) - 1.0), list[str]()
    else:
        limits, dose_notes = dose_limits(dose, dose_label)

    notes = list(selection.notes)
    if coded.follow_up is not None and coded.status is not None:
        notes.append(note_on_status(coded.follow_up, coded.status))
    notes += cluster_notes
    if given.has_dot:
        notes.append(f"With the dot, the covariates are {listing(covariates, 100) or 'none'}.")
    labels = Labels(
        outcome=given.label or given.outcome.label,
        dose=dose_label,
        formula=given.formula,
        event=coded.event,
        levels=coded.levels,
        step=direction.meaning if direction else None,
        **{role: columns.name(role) for role in _NAMED_ROLES},
    )
    sample = Sample(
        outcome=frozen(coded.outcome),
        dose=frozen(dose),
        design_matrix=design.matrix,
        sampling=sampling,
        rows=read_only(rows),
        dose_limits=limits,
        columns=design.columns,
        covariates={
            name: _covariate(name, covariates[name], design) for name in sorted(covariates)
        },
        labels=labels,
        count=selection.count,
        notes=(*notes, *sampling_notes, *survey_notes, *dose_notes, *design.notes),
        coding=design.coding,
        follow_up=coded.follow_up,
        offset=coded.offset,
        doses=tuple(map(frozen, amounts)) if direction else (),
        absorbed=absorbed,
        timeline=timeline,
        has_default_errors=given.columns.has_default_errors,
        lacks_outcome=selection.lacks_outcome,
        mean_weight=1.0 if weights is None else float((weights[rows] / len(rows)).sum()),
    )
    if absorbed:
        sample = with_effects_absorbed(sample)
    return Reading(sample, given, selection, coded, columns, design)


def _covariate(name: str, values: Values, design: DesignMatrix) -> Covariate:
    """A view of the design matrix where that will do, which halves a large fit."""
    if not isinstance(values, Factor):
        place = column_holding(name, values, design.matrix, design.columns)
        if place >= 0:
            return Covariate(design.matrix[:, place])
    return Covariate.of(values)
