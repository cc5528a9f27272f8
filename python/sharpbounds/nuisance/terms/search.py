"""Forward selection of terms for the dose's model and the outcome's, in three steps.

1. Clear terms enter one by one, while their gain in the two models' regressions passes a bar. They
   grow by a factor, as in MARS (Friedman 1991), which finds decision trees.
2. Indices are pursued, and step 1 runs again with them as columns.
3. Series of weak terms are judged together, and followed by step 1 once more.

Predicting well is not the aim. A term too weak to help prediction can still bias an estimate, while
a needless one adds only 1/n to the slope's variance.
"""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from sharpbounds.data.fixed_effects import differs_within
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.nuisance.family import Encoded
from sharpbounds.nuisance.terms.basis import DOSE, Basis, Product, Term, has_dose, index_inputs
from sharpbounds.nuisance.terms.candidates import Candidates
from sharpbounds.nuisance.terms.columns import Column, Residuals, largest
from sharpbounds.nuisance.terms.equation import equations_for
from sharpbounds.nuisance.terms.indices import find_indices
from sharpbounds.nuisance.terms.series import all_series, passing_start
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.streams import Purpose, lasting_stream
from sharpbounds.numerics.work import in_threads

# The bars were tuned on the study's designs.
_BAR = 15.0  # plus 2·log(columns), which is what the best of so many useless ones gains
_CYCLE_MARGIN = 8.0  # for the choice of a frequency and a phase
_GROWN_MARGIN = 4.0  # among a product's many forms, one would win by fitting noise
_NEGLIGIBLE_BIAS = 0.15  # in standard errors
_STRETCH = 3.0  # a term's sd, so that the ridge hardly shrinks what was shown to matter
_MOST_TERMS = 150  # these four limit time and memory
_MOST_WAITING = 100
_MOST_ROWS = 30_000
_MOST_CELLS = 4e6


def rows_to_search(usable: Ints, n_columns: int) -> Ints:
    """All the rows, or as many as can be searched quickly."""
    size = int(max(min(_MOST_ROWS, _MOST_CELLS / max(n_columns, 1)), 3 * n_columns))
    if len(usable) <= size:
        return usable
    return np.sort(lasting_stream(0, Purpose.SEARCH).permutation(usable)[:size])


def _most_terms(dose: Floats, sampling: SamplingDesign) -> int:
    """No more than one for five rows, or for five clusters if each of those has one dose."""
    count = len(dose)
    if sampling.clusters is not None and not differs_within(sampling.clusters, dose).any():
        count = len(np.unique(sampling.clusters))
    return min(max(_MOST_TERMS, int(2 * count**0.5)), count // 5)


class _Search:
    def __init__(
        self, covariates: Floats, dose: Floats, targets: Sequence[Encoded], sampling: SamplingDesign
    ) -> None:
        with_dose = np.vstack([covariates.T, dose.T, np.tanh(dose[:, 0] / 2) ** 2])
        of_dose = equations_for(targets[0], covariates.T, sampling)
        self.equations = of_dose + equations_for(targets[1], with_dose, sampling)
        self._n_dose = len(of_dose)
        strength = sum(np.abs((x.value - x.value.mean()) @ covariates) for x in targets)
        self.candidates = Candidates(covariates, dose[:, 0], np.asarray(strength))
        self._bar = _BAR + 2 * np.log(covariates.shape[1] + 1)
        self._most_terms = _most_terms(dose[:, 0], sampling)
        self.chosen: dict[Product, Term] = {}

    @property
    def residuals(self) -> Residuals:
        scores = [each.root * each.residuals / each.noise**0.5 for each in self.equations]
        return Residuals(np.array(scores), self._n_dose, least=self._bar / 2)

    def _enter(self, products: list[Product], clear: Product | None, n_in_outcome: int) -> None:
        """The dose's own equations take no term in the dose."""
        values = self.candidates.values(products)
        centres = values.mean(axis=1)
        spreads = np.maximum(values.std(axis=1), 1e-5)
        for k, product in enumerate(products):
            scale = float(spreads[k]) / _STRETCH
            term = Term(product, float(centres[k]), scale, product == clear, k < n_in_outcome)
            if spreads[k] > 1e-5:
                self.chosen.setdefault(product, term)
        for equation in self.equations[self._n_dose if has_dose(products[0]) else 0 :]:
            equation.add((values - centres[:, None]) / spreads[:, None])

    def _bar_of(self, term: Product) -> float:
        if term[0].shape == "cycle":
            return self._bar + _CYCLE_MARGIN
        lines = [self.candidates.columns[factor.column].line for factor in term]
        if len(term) > 1 and any(x.shape != "cosine" and x not in lines for x in term):
            return self._bar + _GROWN_MARGIN
        return self._bar

    def _passing(self, found: Iterable[Product]) -> dict[Product, Floats]:
        """Those whose gains pass their bars, from the best, with their gain in each equation."""
        terms = list(dict.fromkeys(found))
        values = self.candidates.standardised(terms)
        gains = np.array([each.gains(values) for each in self.equations])
        gains[: self._n_dose, np.flatnonzero([has_dose(term) for term in terms])] = 0
        excess = self.residuals.joint(gains) - [self._bar_of(term) for term in terms]
        # Rounding lets the first of two equal candidates win on any machine.
        return {terms[k]: gains[:, k] for k in largest(excess.round(2), 0)}

    def _best_form(self, term: Product, n_changes: int) -> Product | None:
        """The best of it and its rivals whose robust gain passes too, with its cuts moved."""
        residuals = self.residuals
        for rival, gains in self._passing([term, *self.candidates.rivals(term, residuals)]).items():
            values = self.candidates.values([rival])[0]
            robust = np.minimum(gains, [each.robust_gain(values) for each in self.equations])
            if residuals.joint(robust) <= self._bar_of(rival):
                continue
            if rival != term and n_changes > 1:
                return self._best_form(rival, n_changes - 1)
            # One equation places the cuts, or they would fit the noise that two share.
            return self.candidates.with_best_cuts(rival, self.equations[np.argmax(gains)])
        return None

    def add_clear_terms(self, *, with_triples: bool = False) -> list[Product]:
        """The best candidate enters while its gain passes. Returns those that did."""
        candidates = self.candidates
        residuals = self.residuals
        screens = [candidates.shapes, candidates.pairs]
        if with_triples:
            screens.append(candidates.triples)
        queue = list(self._passing(chain(*in_threads(lambda x: list(x(residuals)), screens))))
        entered = []
        while queue and len(self.chosen) < self._most_terms:
            best = queue.pop(0)
            if term := self._best_form(best, n_changes=len(best)):
                self._enter([term], clear=term, n_in_outcome=1)
                entered.append(term)
                offspring = candidates.offspring(term, self.residuals)
                queue = list(self._passing(queue[:_MOST_WAITING] + offspring))
            else:  # its rivals have failed with it
                failed = [factor.column for factor in best]
                queue = [x for x in queue if [factor.column for factor in x] != failed]
        return entered

    def add_series(
        self, clear: list[Product], sources: Sequence[tuple[str, ...]], n_rows: int
    ) -> bool:
        """Says whether any entered."""
        # Terms that gain G in all of n rows can bias the slope by G/(2·√n) standard errors at most.
        negligible = 2 * _NEGLIGIBLE_BIAS * self.candidates.n / n_rows**0.5
        n_before = len(self.chosen)
        for series in all_series(self.candidates, clear, sources, self.residuals):
            room = self._most_terms - len(self.chosen)
            if start := passing_start(series, room, self._gains_in_turn, negligible):
                self._enter(*start)
        return len(self.chosen) > n_before

    def _gains_in_turn(self, terms: list[Product]) -> list[Floats]:
        """In the dose's equations, and in the outcome's."""
        values = self.candidates.standardised(terms)
        gains = in_threads(lambda equation: equation.gains_in_turn(values), self.equations)
        return np.split(np.array(gains), [self._n_dose])


def find_terms(
    covariates: Floats,
    dose_features: Floats,
    targets: tuple[Encoded, Encoded],
    sampling: SamplingDesign,
    sources: Sequence[tuple[str, ...]],
    n_rows: int,
) -> Basis:
    """`targets` are the dose and the outcome, and `sources` name each column's covariates.

    The rows that are searched may be only some of the table's `n_rows`.
    """
    search = _Search(covariates, dose_features, targets, sampling)
    candidates = search.candidates
    if not (search.equations and candidates.columns):
        return Basis(serves_every_learner=True)

    # Plain terms come first, or the indices would be spent on them.
    linear = search.residuals
    clear = search.add_clear_terms(with_triples=True)
    indices, steps = find_indices(search.equations, linear, candidates.covariates, len(sources))
    for k, z in enumerate(indices @ index_inputs(covariates, steps).T):
        if z.std() > 0.5:  # or it is only rounding
            candidates.columns[DOSE - 1 - k] = Column(DOSE - 1 - k, z)
    clear += search.add_clear_terms()
    if search.add_series(clear, sources, n_rows):
        search.add_clear_terms()

    terms = sorted(search.chosen.values(), key=lambda term: not term.in_outcome)
    used = sorted({column for term in terms for column in term.columns})
    uses_index = min(used, default=DOSE) < DOSE
    return Basis(
        covariate_terms=tuple(term for term in terms if DOSE not in term.columns),
        dose_terms=tuple(term for term in terms if DOSE in term.columns),
        ranks=tuple(candidates.columns[column].ranks for column in used),
        indices=tuple(indices) if uses_index else (),
        steps=tuple(steps) if uses_index else (),
        serves_every_learner=True,
    )
