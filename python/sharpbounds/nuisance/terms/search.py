"""Forward selection of terms for the dose's model and the outcome's. See docs/method.md."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from sharpbounds.data.covariances import covariance_of
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.nuisance.family import Encoded
from sharpbounds.nuisance.terms.basis import DOSE, Basis, Product, Term
from sharpbounds.nuisance.terms.candidates import Candidates, Residuals
from sharpbounds.nuisance.terms.equation import Equation, add_term, equations_for
from sharpbounds.nuisance.terms.indices import find_indices
from sharpbounds.nuisance.terms.series import all_series
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.least_squares import COLLINEAR, solve_normal_equations
from sharpbounds.numerics.streams import Purpose, lasting_stream

_MARGIN = 4.0  # over 2·log(candidates), since a gain is the sum of two
_CYCLE_MARGIN = 8.0  # for the choice of a frequency and a phase
_PRICE, _BEYOND = 1.25, 2  # of each term of a series in each model; and how far it then runs on
_SERIES, _RELATED_SERIES = 30.0, 12.0  # what its gains must come to, after that price
_READ, _RELATED_READ = 24, 64  # at least; clear terms leave little to a related series' start
_ROUNDS, _MOST_TERMS, _ROWS_PER_TERM = 8, 150, 5
_MOST_ROWS, _MOST_CELLS, _MOST_POOL_CELLS = 30_000, 4e6, 4e7
_STRETCH = 3.0  # a term's sd, so that the ridge hardly shrinks what was shown to matter


def searched_rows(usable: Ints, n_columns: int) -> Ints:
    """All the rows, or as many as can be searched quickly."""
    size = int(max(min(_MOST_ROWS, _MOST_CELLS / max(n_columns, 1)), 3 * n_columns))
    if len(usable) <= size:
        return usable
    return np.sort(lasting_stream(0, Purpose.SEARCH).permutation(usable)[:size])


class _Search:
    def __init__(
        self, covariates: Floats, dose: Floats, targets: Sequence[Encoded], sampling: SamplingDesign
    ) -> None:
        controls = (covariates.T, np.vstack([covariates.T, dose.T, np.tanh(dose[:, 0] / 2) ** 2]))
        self._covariance, weights = covariance_of(sampling), sampling.weights * len(dose)
        self._models = [equations_for(*x, weights) for x in zip(targets, controls, strict=True)]
        self.equations = list(chain(*self._models))
        strength = sum(np.abs((x.value - x.value.mean()) @ covariates) for x in targets)
        self.candidates = Candidates(covariates, dose[:, 0], np.asarray(strength))
        self._threshold = 2 * np.log(self.candidates.count) + _MARGIN
        # A dose that is given to whole clusters has only so many values to explain.
        count = len(dose)
        if sampling.clusters is not None:
            pairs = set(zip(sampling.clusters.tolist(), dose[:, 0].tolist(), strict=True))
            if len(pairs) == sampling.n_clusters:
                count = len(np.unique(sampling.clusters))
        self._most_terms = min(max(_MOST_TERMS, int(2 * count**0.5)), count // _ROWS_PER_TERM)
        self.chosen: dict[Product, tuple[bool, bool]] = {}  # with `is_clear` and `in_outcome`
        self.near_misses, self._followed = 0.0, 0

    @property
    def residuals(self) -> Residuals:
        starts = np.cumsum([0, *(len(model) for model in self._models if model)])[:-1]
        return Residuals(np.array([each.residuals for each in self.equations]), starts)

    def add_clear_terms(self) -> bool:
        """The best candidate enters while its gain passes. Says whether any did."""
        candidates, before, least = self.candidates, len(self.chosen), self._threshold / 2
        terms: list[Product] = []
        new = candidates.screen(self.residuals, least)
        pool = room = np.empty((0, candidates.n), np.float32)
        bar = self._threshold
        thresholds, has_dose, refined = np.empty(0), np.empty(0, bool), set()
        while (new or terms) and len(self.chosen) < self._most_terms:
            if new := list(dict.fromkeys(new))[: int(_MOST_POOL_CELLS / candidates.n) - len(terms)]:
                start, terms = len(terms), terms + new
                if len(terms) > len(room):
                    room = np.empty((4 * len(terms), candidates.n), np.float32)
                    room[:start] = pool
                room[start : len(terms)], pool = candidates.standardised(new), room[: len(terms)]
                margins = [_CYCLE_MARGIN if each[0].shape == "cycle" else 0 for each in new]
                thresholds = np.append(
                    thresholds, np.maximum(bar, self._threshold + np.array(margins))
                )
                has_dose = np.append(has_dose, [_has_dose(each) for each in new])
                for equation in self.equations:
                    equation.consider(pool[start:])
            gains = [_best_gains(model, len(terms)) for model in self._models]
            gains[0][has_dose] = 0
            excess, new = (gains[0] + gains[1] - thresholds).round(3), []
            if excess[best := int(np.argmax(excess))] <= 0:
                break
            robust = sum(
                min(gain[best], max(x.robust_gain(pool[best], self._covariance) for x in model))
                for gain, model in zip(gains, self._models, strict=True)
                if model
            )
            if robust > thresholds[best] and terms[best] not in refined:
                refined.add(terms[best])
                variants, held = candidates.variants(terms[best], self.residuals, least), {*terms}
                new = [each for each in variants if each not in held]
                # Among a product's many variants, one would win by fitting noise.
                bar = thresholds[best] + (_MARGIN if len(terms[best]) > 1 else 0)
                continue
            if robust > thresholds[best]:
                self.chosen[terms[best]] = True, True
                # A term that only just passed suggests another as strong that only just failed.
                if robust < 2 * self._threshold and not has_dose[best]:
                    self.near_misses += float(least)
                add_term(self._models[1] if has_dose[best] else self.equations, pool[best], pool)
            thresholds[best] = np.inf
        for equation in self.equations:
            equation.forget()
        return len(self.chosen) > before

    def add_series(self, sources: Sequence[tuple[str, ...]], *, only_related: bool) -> bool:
        """Follows up the clear terms that are new since the last call. Says if any term entered."""
        recent, before = islice(self.chosen.items(), self._followed, None), len(self.chosen)
        clear = [x for x, (is_clear, _) in recent if is_clear and not _has_dose(x)]
        self._followed = before
        for terms, is_related in all_series(self.candidates, clear, sources):
            if is_related or not only_related:
                self._add_start(terms, is_related)
        return len(self.chosen) > before

    def _add_start(self, series: Iterator[Product], is_related: bool) -> None:
        """Of a series, if its terms' gains pass together. It is read only as far as need be."""
        terms: list[Product] = []
        count, excess, values = 0, np.zeros((2, 1)), np.empty((0, self.candidates.n), np.float32)
        bar, least = (_RELATED_SERIES, _RELATED_READ) if is_related else (_SERIES, _READ)
        while len(terms) <= min(count, self._most_terms - len(self.chosen) - 1):
            if not (more := list(islice(series, max(len(terms), least)))):
                break
            terms += more
            values = np.vstack([values, self.candidates.standardised(more)])
            excess = np.zeros((2, 1 + len(terms)))
            for own, model in ((x, y) for x, y in zip(excess, self._models, strict=True) if y):
                gains = np.array([x.gains_in_turn(values, self._covariance) for x in model])
                sums = np.nancumsum(gains - _PRICE, axis=1)
                own[1:] = sums[np.argmax(sums.max(axis=1))]
            count = _BEYOND * int(np.argmax(excess.sum(axis=0)))
        if (total := excess.sum(axis=0)).max() > bar:
            best = -1 if is_related else np.argmax(np.diff(total)[:count])
            # Many terms that only the dose follows would be noise in the outcome's model.
            in_outcome = _BEYOND * np.argmax(excess[1]) if excess[1].max() > bar / 2 else 0
            new = [k for k, term in enumerate(terms[:count]) if term not in self.chosen]
            new = new[: self._most_terms - len(self.chosen)]
            self.chosen |= {terms[k]: (bool(k == best), bool(k < in_outcome)) for k in new}
            for equation in self.equations:
                equation.add_together(values[new])


def _best_gains(model: list[Equation], n_candidates: int) -> Floats:
    return np.max([np.zeros(n_candidates), *(equation.gains() for equation in model)], axis=0)


def _has_dose(term: Product) -> bool:
    return term[0].column == DOSE


def find_terms(
    covariates: Floats,
    dose_features: Floats,
    targets: tuple[Encoded, Encoded],
    sampling: SamplingDesign,
    sources: Sequence[tuple[str, ...]],
) -> Basis:
    """`targets` are the dose and the outcome, and `sources` name each column's covariates."""
    search = _Search(covariates, dose_features, targets, sampling)
    if not (search.equations and (candidates := search.candidates).columns):
        return Basis(serves_every_learner=True)
    # Plain terms come first, or the indices would be spent on them.
    residuals, found = search.residuals.values, search.add_clear_terms()
    indices = find_indices(search.equations, residuals, covariates.T, [*candidates.covariates])
    candidates.add_indices([covariates @ each for each in indices])
    for again in (False, True):
        for _ in range(_ROUNDS):
            if not (found or indices) or not search.add_clear_terms():
                break
        if not (found := search.add_series(sources, only_related=again)):
            break
    values = candidates.values(list(search.chosen))
    terms = [
        Term(product, float(column.mean()), float(column.std()) / _STRETCH, *kind)
        for (product, kind), column in zip(search.chosen.items(), values, strict=True)
        if column.std() > 1e-6
    ]
    terms.sort(key=lambda term: not term.in_outcome)
    used = sorted({column for term in terms for column in term.columns})
    return Basis(
        tuple(term for term in terms if DOSE not in term.columns),
        tuple(term for term in terms if DOSE in term.columns),
        tuple(candidates.columns[column].ranks for column in used),
        tuple(indices) if min(used, default=DOSE) < DOSE else (),
        serves_every_learner=True,
        near_misses=search.near_misses,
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
