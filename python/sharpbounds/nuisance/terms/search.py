"""Forward selection of terms for the dose's model and the outcome's. See docs/method.md."""

from collections.abc import Iterable, Sequence
from itertools import chain, combinations
from typing import Any

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.nuisance.family import Encoded
from sharpbounds.nuisance.terms.basis import DOSE, Basis, Product, Term, Transform
from sharpbounds.nuisance.terms.candidates import Candidates, frequency
from sharpbounds.nuisance.terms.equation import Equation, add_term, logistic_equation
from sharpbounds.streams import Purpose, lasting_stream

_STRICT_MARGIN = 4.0  # over 2·log(candidates), since a gain is the sum of two
# For either model's gain alone, beside one clear term and beside several. A bar on their sum would
# pick terms whose noise is large in both distributions, and that noise would enter the estimate.
_LENIENT, _MORE_LENIENT = 8.5, 5.0
_CYCLE_MARGIN = 8.0  # for the choice of a frequency and a phase
_PLAIN_BONUS = 5.0  # for a square or a product, against a look-alike among many
_FILL_DENSITY, _FILL_BEYOND = 1 / 4, 1.2
_ROUNDS, _MOST_TERMS, _ROWS_PER_TERM = 8, 150, 5
_MOST_ROWS, _MOST_CELLS, _MOST_POOL_CELLS = 30_000, 4e6, 4e7
_STRETCH = 3.0  # a term's sd, so that the ridge hardly shrinks what was shown to matter


def searched_rows(usable: Ints, n_columns: int) -> Ints:
    """All the rows, or as many as can be searched quickly."""
    size = int(max(min(_MOST_ROWS, _MOST_CELLS / max(n_columns, 1)), 3 * n_columns))
    if len(usable) <= size:
        return usable
    return np.sort(lasting_stream(0, Purpose.SEARCH).permutation(usable)[:size])


def _equations(target: Encoded, weights: Floats, controls: Floats) -> list[Equation]:
    """One for a target's continuous part, and one for each point mass against the rest."""
    equations = []
    if (is_continuous := target.atom < 0).sum() > 10:
        equations.append(Equation(target.value, weights * is_continuous, controls))
    for index in range(0 if target.has_density else 1, target.n_atoms):
        if 5 <= (event := target.atom == index).sum() <= len(event) - 5:
            equations.append(logistic_equation(1.0 * event, weights, controls))
    return equations


def _standardised_rows(values: Floats) -> Floats:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-6)


class _Search:
    def __init__(
        self,
        covariates: Floats,
        dose_features: Floats,
        targets: tuple[Encoded, Encoded],
        sampling: SamplingDesign,
        sources: Sequence[tuple[str, ...]],
    ) -> None:
        self._targets, self._sampling, self._sources = targets, sampling, sources
        transformed = dose_features[:, 0]
        bounded = np.tanh(transformed / 2)
        self._controls = (covariates.T, np.vstack([covariates.T, dose_features.T, bounded**2]))
        strength = sum(np.abs((x.value - x.value.mean()) @ covariates) for x in targets)
        self.candidates = Candidates(covariates, transformed, np.asarray(strength))
        self._strict = 2 * np.log(self.candidates.count) + _STRICT_MARGIN
        self._most_terms = min(_MOST_TERMS, len(transformed) // _ROWS_PER_TERM)
        self.chosen: dict[Product, bool] = {}  # and whether each passed the strict threshold
        self._places: dict[Product, int] = {}
        self._pool = self._room = np.empty((0, len(transformed)), np.float32)
        self._thresholds, self._lenient = np.empty((2, 0))
        self._has_dose, self._is_plain, self._is_open = np.empty((3, 0), dtype=bool)
        self._opened: set[tuple[int, ...]] = set()
        self._start()

    def _start(self) -> None:
        """Fit each distribution's equations with the terms chosen so far."""
        weights, self._distributions = self._sampling.weights * len(self._sampling.weights), []
        for is_outcome, target in enumerate(self._targets):
            terms = [x for x in self.chosen if is_outcome or not _has_dose(x)]
            controls = np.vstack(
                [self._controls[is_outcome], _standardised_rows(self._values(terms))]
            )
            self._distributions.append(_equations(target, weights, controls))
        self._follow(self._pool)

    def _values(self, products: Sequence[Product]) -> Floats:
        return self.candidates.values(products)

    def _follow(self, values: Floats) -> None:
        for equation in chain.from_iterable(self._distributions):
            equation.consider(values)

    def _consider(
        self, products: Iterable[Product], threshold: float, lenient: float = np.inf
    ) -> None:
        """`threshold` is for the sum of the distributions' gains, and `lenient` for the larger."""
        products = list(dict.fromkeys(products))
        room = max(int(_MOST_POOL_CELLS / self.candidates.n) - len(self._pool), 0)
        if new := [each for each in products if each not in self._places][:room]:
            values = self.candidates.standardised(new)
            self._places |= {each: len(self._pool) + i for i, each in enumerate(new)}
            self._extend_pool(values)
            self._thresholds = np.append(self._thresholds, np.full(len(new), np.inf))
            self._lenient = np.append(self._lenient, np.full(len(new), np.inf))
            self._has_dose = np.append(self._has_dose, [_has_dose(each) for each in new])
            plain = [all(x.shape == "power" and x.first < 3 for x in each) for each in new]
            self._is_plain = np.append(self._is_plain, plain)
            self._is_open = np.append(self._is_open, np.ones(len(new), dtype=bool))
            self._follow(values)
        places = [self._places[each] for each in products if each in self._places]
        self._thresholds[places] = np.minimum(self._thresholds[places], threshold)
        # A term in the dose removes no confounding, so a weak one is only noise.
        places = [place for place in places if not self._has_dose[place]]
        self._lenient[places] = np.minimum(self._lenient[places], lenient)

    def _extend_pool(self, values: Floats) -> None:
        start, end = len(self._pool), len(self._pool) + len(values)
        if end > len(self._room):
            self._room = np.empty((4 * end, self.candidates.n), np.float32)
            self._room[:start] = self._pool
        self._room[start:end], self._pool = values, self._room[:end]

    def _screen(self) -> None:
        """Bring into the pool the candidates that a quick score can't rule out."""
        distributions = [
            np.array([each.residuals for each in distribution])
            for distribution in self._distributions
            if distribution
        ]
        residuals = np.vstack(distributions)
        starts = np.cumsum([0, *map(len, distributions[:-1])])

        def joint(scores: Floats) -> Floats:
            return np.maximum.reduceat(scores, starts).sum(axis=0)

        self._consider(self.candidates.screen(residuals, joint, self._strict / 2), self._strict)
        cycles = self.candidates.cycles(residuals, self._strict)
        self._consider([(each,) for each in cycles], self._strict + _CYCLE_MARGIN)

    def _gains(self) -> Floats:
        """(2, candidates): for the dose's model and the outcome's, each in its best equation."""
        dose, outcome = (
            np.max(
                [each.gains() for each in distribution] or np.zeros((1, len(self._pool))), axis=0
            )
            for distribution in self._distributions
        )
        return np.array([dose * ~self._has_dose, outcome]) * self._is_open

    def _robust_gains(self, place: int) -> Floats:
        values = self._pool[place]
        robust = [
            max((each.robust_gain(values, self._sampling) for each in distribution), default=0)
            for distribution in self._distributions
        ]
        return np.minimum(self._gains()[:, place], robust)

    def _passes(self, gains: Floats, places: int | slice) -> Any:
        is_strong = gains.sum(axis=0) > self._thresholds[places]
        return is_strong | (gains.max(axis=0) > self._lenient[places])

    def _has_room_for(self, term: Product) -> bool:
        is_new = term in self._places and term not in self.chosen
        return is_new and len(self.chosen) < self._most_terms

    def _add(self, term: Product, *, is_clear: bool) -> None:
        if not self._has_room_for(term):
            return
        place = self._places[term]
        self.chosen[term], self._is_open[place] = is_clear, False
        equations = [
            each for distribution in self._distributions[_has_dose(term) :] for each in distribution
        ]
        add_term(equations, self._pool[place], self._pool)

    def _family(self, term: Product) -> list[Product]:
        """The other candidates in the same columns."""
        columns = [each.column for each in term]
        own = [] if len(term) == 2 and DOSE in columns else columns
        family = [each for index in own for each in self.candidates.columns[index].candidates]
        if len(term) == 2:
            family += self.candidates.pair_candidates(*columns) + self._for_other_levels(term)
        return family

    def _open(self, term: Product) -> bool:
        """Take in the whole family of a clear term. Says whether that brought anything new."""
        before, columns = len(self._pool), tuple(each.column for each in term)
        if columns not in self._opened:
            self._opened.add(columns)
            self._consider(self._family(term), self._strict, _LENIENT)
        if len(term) == 1:
            self._consider(self.candidates.columns[columns[0]].finer(term[0]), self._strict)
        return len(self._pool) > before

    def _loosen(self) -> None:
        """A shape that takes several clear terms is likely to have weaker ones too."""
        clear = [term for term, is_clear in self.chosen.items() if is_clear and not _has_dose(term)]
        sources = [{name for each in term for name in self._sources[each.column]} for term in clear]
        for term, own in zip(clear, sources, strict=True):
            if sum(other <= own for other in sources) > 1:
                self._consider(self._family(term), self._strict, _MORE_LENIENT)

    def _for_other_levels(self, term: Product) -> list[Product]:
        """The same product, with each other column of a factor in place of the one that it has."""
        found = []
        for kept, level in (term, term[::-1]):
            for index, column in self.candidates.columns.items():
                is_sibling = min(index, level.column) >= 0 and index != kept.column
                if is_sibling and self._sources[index] == self._sources[level.column]:
                    found.append(tuple(sorted((kept, column.line), key=lambda x: x.column)))
        return found

    def _select(self) -> None:
        refinements = 0
        while len(self.chosen) < self._most_terms:
            gains = self._gains()
            if not (passes := self._passes(gains, slice(None))).any():
                return
            merits = passes * (gains.sum(axis=0) + _PLAIN_BONUS * self._is_plain)
            place = int(np.argmax(merits.round(6)))
            term, robust = list(self._places)[place], self._robust_gains(place)
            if not self._passes(robust, place):
                self._is_open[place] = False
                continue
            is_clear = robust.sum() > self._strict
            if is_clear and refinements < 3 and self._open(term):
                refinements += 1  # one of its family may do better
                continue
            refinements = 0
            self._add(term, is_clear=is_clear)
            if is_clear and term[0].shape == "cycle":
                self._add_harmonics(term[0])

    def _add_harmonics(self, cycle: Transform) -> None:
        waves = [
            (Transform(cycle.column, "cycle", k * cycle.first, k * cycle.second + turn),)
            for k in range(1, 7)
            for turn in (0.0, np.pi / 2)
        ]
        self._consider(waves, self._strict, _MORE_LENIENT)
        self._add(waves[1], is_clear=False)

    def _pair_the_bent(self) -> None:
        """Covariates that each bend may well make a surface together."""
        bent = [x[0].column for x, is_clear in self.chosen.items() if is_clear and len(x) == 1]
        for pair in combinations([x for x in dict.fromkeys(bent) if x != DOSE][:4], 2):
            self._consider(self.candidates.pair_candidates(*pair), self._strict - 4)

    def _fill_in(self) -> None:
        """Where many cosines of a surface were chosen, the slower ones between them matter too."""
        cosines = [term for term in self._places if all(x.shape == "cosine" for x in term)]
        cosines.sort(key=frequency)
        for columns in sorted(each for each in self._opened if DOSE not in each):
            family = [x for x in cosines if x[0].column in columns and x[-1].column in columns]
            found = np.cumsum([term in self.chosen for term in family])
            is_dense = (found >= 3) & (found >= _FILL_DENSITY * np.arange(1, len(family) + 1))
            count = np.flatnonzero(is_dense).max(initial=-1) + 1
            for term in family[: int(count * _FILL_BEYOND)]:
                if self._has_room_for(term):  # the search ends here, so no equation needs it
                    self.chosen[term] = False

    def run(self) -> None:
        if not any(self._distributions):
            return
        for _ in range(_ROUNDS):
            before = sum(self.chosen.values())
            self._screen()
            self._pair_the_bent()
            self._select()
            if sum(self.chosen.values()) == before:
                break
            if any(target.n_atoms for target in self._targets):
                self._start()
        self._loosen()
        self._select()
        self._fill_in()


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
    search = _Search(covariates, dose_features, targets, sampling, sources)
    search.run()
    values = search.candidates.values(list(search.chosen))
    terms = [
        Term(product, float(column.mean()), float(column.std()) / _STRETCH, bool(is_clear))
        for (product, is_clear), column in zip(search.chosen.items(), values, strict=True)
        if column.std() > 1e-6
    ]
    used = sorted({column for term in terms for column in term.columns})
    return Basis(
        tuple(term for term in terms if DOSE not in term.columns),
        tuple(term for term in terms if DOSE in term.columns),
        tuple(search.candidates.columns[column].ranks for column in used),
    )
