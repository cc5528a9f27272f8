"""Forward selection of terms for the dose's model and the outcome's. See docs/method.md."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import methodcaller

import numpy as np

from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.nuisance.family import Encoded
from sharpbounds.nuisance.terms.basis import DOSE, Basis, Product, Term, has_dose, index_inputs
from sharpbounds.nuisance.terms.candidates import Candidates, all_series
from sharpbounds.nuisance.terms.columns import Column, Residuals
from sharpbounds.nuisance.terms.equation import Pool, equations_for
from sharpbounds.nuisance.terms.indices import find_indices
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.least_squares import COLLINEAR, solve_normal_equations
from sharpbounds.numerics.streams import Purpose, lasting_stream
from sharpbounds.numerics.work import in_threads

# The bars were tuned on the study's designs.
_MARGIN = 5.0  # over 2·log(candidates), since a gain is the sum of two
_CYCLE_MARGIN = 8.0  # for the choice of a frequency and a phase
_GROWN_MARGIN = 6.0  # among a product's many forms, one would win by fitting noise
_PRICE = 1.25  # of each term of a series, in each model
_LEARNER_PRICE = 2.0  # Akaike's: what a term must gain to help prediction
_BEYOND = 2  # a series runs on to this many times its best length
_SERIES_BAR = 30.0  # what its gains must come to, after that price
_RELATED_BAR = 12.0
_FIRST_READ = 24  # terms of a series
_RELATED_READ = 64  # since clear terms leave little to its start
_STRETCH = 3.0  # a term's sd, so that the ridge hardly shrinks what was shown to matter
# These limit time and memory.
_ROUNDS = 8
_MOST_TERMS = 150
_MOST_ROWS = 30_000
_MOST_CELLS = 4e6


def searched_rows(usable: Ints, n_columns: int) -> Ints:
    """All the rows, or as many as can be searched quickly."""
    size = int(max(min(_MOST_ROWS, _MOST_CELLS / max(n_columns, 1)), 3 * n_columns))
    if len(usable) <= size:
        return usable
    return np.sort(lasting_stream(0, Purpose.SEARCH).permutation(usable)[:size])


def _most_terms(dose: Floats, sampling: SamplingDesign) -> int:
    """No more than one for five rows, or for five clusters if each of those has one dose."""
    count = len(dose)
    if sampling.clusters is not None:
        pairs = set(zip(sampling.clusters.tolist(), dose.tolist(), strict=True))
        if len(pairs) == sampling.n_clusters:
            count = len(pairs)
    return min(max(_MOST_TERMS, int(2 * count**0.5)), count // 5)


def _margin(term: Product, is_grown: bool) -> float:
    """What a term must gain over the common bar."""
    if term[0].shape == "cycle":
        return _CYCLE_MARGIN
    if is_grown and len(term) > 1:
        return _GROWN_MARGIN
    return 0.0


class _Search:
    def __init__(
        self, covariates: Floats, dose: Floats, targets: Sequence[Encoded], sampling: SamplingDesign
    ) -> None:
        self._most_terms = _most_terms(dose[:, 0], sampling)
        with_dose = np.vstack([covariates.T, dose.T, np.tanh(dose[:, 0] / 2) ** 2])
        of_dose = equations_for(targets[0], covariates.T, sampling, self._most_terms)
        of_outcome = equations_for(targets[1], with_dose, sampling, self._most_terms)
        self.equations = of_dose + of_outcome
        self._n_dose = len(of_dose)
        strength = sum(np.abs((x.value - x.value.mean()) @ covariates) for x in targets)
        self.candidates = Candidates(covariates, dose[:, 0], np.asarray(strength))
        self._bar = 2 * np.log(self.candidates.count) + _MARGIN
        self.chosen: list[Term] = []
        self._followed = 0  # the chosen terms whose series have been tried

    @property
    def residuals(self) -> Residuals:
        return Residuals(np.array([each.scores for each in self.equations]), self._n_dose)

    def _choose(self, product: Product, *, is_clear: bool, in_outcome: bool) -> None:
        values = self.candidates.values([product])
        if (spread := float(values.std())) > 1e-5:
            centre = float(values.mean())
            self.chosen.append(Term(product, centre, spread / _STRETCH, is_clear, in_outcome))

    def add_clear_terms(self) -> bool:
        """The best candidate enters while its gain passes. Says whether any did."""
        candidates = self.candidates
        n_before = len(self.chosen)
        least = self._bar / 2  # of a quick score
        pool = Pool(self.equations, self._n_dose)
        bars = np.empty(pool.room)
        held: set[Product] = set()
        challenged = set()

        def consider(found: Iterable[Product], is_grown: bool) -> None:
            new = [x for x in dict.fromkeys(found) if x not in held][: pool.room - len(held)]
            bars[len(held) : len(held) + len(new)] = [self._bar + _margin(x, is_grown) for x in new]
            held.update(new)
            pool.extend(new, candidates.standardised(new))

        consider(candidates.screen(self.residuals, least), is_grown=False)
        while pool.terms and len(self.chosen) < self._most_terms:
            residuals = self.residuals
            gains = pool.gains()
            # Rounding lets the first of two equal candidates win on any machine.
            excess = (residuals.joint(gains) - bars[: len(pool.terms)]).round(2)
            best = int(np.argmax(excess))
            if excess[best] <= 0:
                break
            term = pool.terms[best]
            robust = [x.robust_gain(pool.values[best]) for x in self.equations]
            passes = residuals.joint(np.minimum(gains[:, best], robust)) > bars[best]
            if passes and term not in challenged:
                challenged.add(term)
                consider(candidates.rivals(term, residuals, least), is_grown=True)
                continue
            bars[best] = np.inf
            if passes:
                # One equation places the cuts, or they would fit the noise that two share.
                term = candidates.with_best_cuts(term, self.equations[np.argmax(gains[:, best])])
                self._choose(term, is_clear=True, in_outcome=True)
                pool.enter(term, candidates.standardised([term]))
                consider(candidates.offspring(term, self.residuals, least), is_grown=True)
        return len(self.chosen) > n_before

    def add_series(self, sources: Sequence[tuple[str, ...]], *, only_related: bool) -> bool:
        """Follows up the clear terms that are new since the last call. Says if any term entered."""
        recent = self.chosen[self._followed :]
        clear = [x.product for x in recent if x.is_clear and not has_dose(x.product)]
        self._followed = len(self.chosen)
        for terms, is_related in all_series(self.candidates, clear, sources, self.residuals):
            if is_related or not only_related:
                self._add_start(terms, is_related)
        return len(self.chosen) > self._followed

    def _add_start(self, series: Iterator[Product], is_related: bool) -> None:
        """Of a series, if its terms' gains pass together. It is read only as far as need be."""
        room = self._most_terms - len(self.chosen)
        terms: list[Product] = []
        values = np.empty((0, self.candidates.n), np.float32)
        excess = np.zeros((2, 1))  # in each model, of the first 0, 1, 2, ... terms
        first_read = _RELATED_READ if is_related else _FIRST_READ
        count = 0
        while len(terms) <= count and len(terms) < room:
            more = list(islice(series, max(len(terms), first_read)))
            if not more:
                break
            terms += more
            values = np.vstack([values, self.candidates.standardised(more)])
            gains = np.array(in_threads(methodcaller("gains_in_turn", values), self.equations))
            sums = np.pad(np.nancumsum(gains - _PRICE, axis=1), ((0, 0), (1, 0)))
            excess = np.array([_best_row(each) for each in np.split(sums, [self._n_dose])])
            count = _BEYOND * int(np.argmax(excess.sum(axis=0)))
        total = excess.sum(axis=0)
        bar = _RELATED_BAR if is_related else _SERIES_BAR
        if total.max() <= bar:
            return
        # An unrelated series is named after its best term.
        named = None if is_related else np.argmax(np.diff(total)[:count])
        # Terms too weak to help it predict would be noise in the outcome's model.
        useful = excess[1] - (_LEARNER_PRICE - _PRICE) * np.arange(len(total))
        n_in_outcome = _BEYOND * np.argmax(useful) if useful.max() > bar / 2 else 0
        held = {each.product for each in self.chosen}
        new = [k for k, term in enumerate(terms[:count]) if term not in held][:room]
        for k in new:
            self._choose(terms[k], is_clear=bool(k == named), in_outcome=bool(k < n_in_outcome))
        for equation in self.equations:
            equation.add(values[new])


def _best_row(sums: Floats) -> Floats:
    return sums[np.argmax(sums.max(axis=1))] if len(sums) else np.zeros(sums.shape[1])


def find_terms(
    covariates: Floats,
    dose_features: Floats,
    targets: tuple[Encoded, Encoded],
    sampling: SamplingDesign,
    sources: Sequence[tuple[str, ...]],
) -> Basis:
    """`targets` are the dose and the outcome, and `sources` name each column's covariates."""
    search = _Search(covariates, dose_features, targets, sampling)
    candidates = search.candidates
    if not (search.equations and candidates.columns):
        return Basis(serves_every_learner=True)

    # Plain terms come first, or the indices would be spent on them.
    linear = search.residuals
    found = search.add_clear_terms()
    indices, steps = find_indices(
        search.equations, linear, candidates.covariates, covariates.shape[1]
    )
    for k, z in enumerate(indices @ index_inputs(covariates, steps).T):
        candidates.columns[DOSE - 1 - k] = Column(DOSE - 1 - k, z)
    found = found or len(indices) > 0
    for only_related in (False, True):
        for _ in range(_ROUNDS):
            found = found and search.add_clear_terms()
        found = search.add_series(sources, only_related=only_related)

    terms = sorted(search.chosen, key=lambda term: not term.in_outcome)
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


def leftover_confounding(values: Floats, features: Floats, n_terms: int, weights: Floats) -> float:
    """r/(n·sd(e)) for each term. `values` are the dose and outcome; the last features are terms.

    Where k terms were worth adding, what they miss is of the order of k/n of the noise. It is taken
    to move the dose and the outcome together as they do, with the correlation r. The dose's
    residual is e.
    """
    table = np.column_stack([values, features])
    table -= np.average(table, axis=0, weights=weights)
    moments = (table.T * weights) @ table / weights.sum()

    def covariance_given(n_features: int) -> Floats:
        given = slice(2, 2 + n_features)
        slopes = solve_normal_equations(moments[given, given], moments[given, :2])
        return moments[:2, :2] - moments[:2, given] @ slopes

    before = covariance_given(features.shape[1] - n_terms)
    after = covariance_given(features.shape[1])
    if after[0, 0] <= COLLINEAR * moments[0, 0]:
        return 0.0
    without_effect = np.array([[1, 0], [-after[0, 1] / after[0, 0], 1]])
    explained = without_effect @ (before - after) @ without_effect.T
    variances = np.maximum(np.diag(explained), COLLINEAR * np.diag(moments)[:2])
    correlation = explained[0, 1] / max(np.sqrt(variances.prod()), 1e-300)
    return float(correlation / len(table) / np.sqrt(after[0, 0]))
