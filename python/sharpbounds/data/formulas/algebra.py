"""The algebra of terms, as in R. It stops as soon as a formula makes too many."""

import re
from collections.abc import Callable, Iterable, Iterator

from sharpbounds.errors import InputError

MAX_COLUMNS = 2_000
MAX_DEPTH = 50  # of brackets
_MOST_TERMS, _MOST_WORK = 10 * MAX_COLUMNS, 3_000_000  # room for terms that a minus then removes
_OPERATOR = re.compile(r"\*\*|%in%|[-+*/:]")
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")

Terms = dict[frozenset[str], None]  # an ordered set


def outside_brackets(text: str) -> Iterator[int]:
    """The positions that lie outside all brackets and quotes."""
    depth, quote = 0, ""
    for position, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"`":
            quote = character
        elif character in "([{)]}":
            depth += 1 if character in "([{" else -1
            if depth > MAX_DEPTH:
                raise InputError(
                    f"The formula nests brackets over {MAX_DEPTH} deep. Compute that part as a "
                    "column of the data."
                )
        elif depth == 0:
            yield position
    if depth or quote:
        raise InputError(f"A bracket or a quote in the formula '{text}' has no partner. Add it.")


class Expansion:
    """`spell` gives a variable's standard text. A formula that makes no sense is a SyntaxError."""

    def __init__(self, spell: Callable[[str], str]) -> None:
        self._spell, self._work = spell, 0

    def terms(self, code: str) -> Terms:
        total: Terms = {}
        adds = True
        pieces = _pieces(code, ("+", "-"))
        for number, (sign, piece) in enumerate(pieces, 1):
            adds ^= sign == "-"
            if piece.strip() or number == len(pieces):
                terms = self._products(piece)
                if adds:
                    self._add(total, terms)
                else:
                    for term in terms:
                        total.pop(term, None)
                adds = True
        return total

    def _products(self, code: str) -> Terms:
        (_, first), *others = _pieces(code, ("*", "/", "%in%"))
        left = self._interactions(first)
        for sign, piece in others:
            right = self._interactions(piece)
            if sign == "%in%":
                left, right = right, left
            outer = left if sign == "*" else {frozenset[str]().union(*left): None}
            crossed = self._crossed(outer, right)
            left = self._add(self._add(left, right if sign == "*" else ()), crossed)
        return left

    def _interactions(self, code: str) -> Terms:
        (_, first), *others = _pieces(code, (":",))
        terms = self._power(first)
        for _, piece in others:
            terms = self._crossed(terms, self._power(piece))
        return terms

    def _power(self, code: str) -> Terms:
        (_, first), *powers = _pieces(code, ("**",))
        terms = self._operand(first.strip())
        for _, power in powers:
            if not re.fullmatch(r"[1-9]\d{0,8}", power := power.strip("() ")):
                raise SyntaxError("a power must be a whole number")
            base, newest = dict(terms), terms
            for _ in range(int(power) - 1):
                newest = {x: None for x in self._crossed(newest, base) if x not in terms}
                if not newest:
                    break
                self._add(terms, newest)
        return terms

    def _operand(self, code: str) -> Terms:
        if code.startswith("(") and code.endswith(")") and not any(outside_brackets(code)):
            return self.terms(code[1:-1])
        if not code:
            raise SyntaxError("an operator lacks a term")
        return {frozenset(() if _NUMBER.fullmatch(code) else [self._spell(code)]): None}

    def _crossed(self, left: Terms, right: Terms) -> Terms:
        return self._add({}, (one | other for one in left for other in right))

    def _add(self, total: Terms, terms: Iterable[frozenset[str]]) -> Terms:
        for term in terms:
            total[term] = None
            self._work += 1 + len(term) // 10
            if len(total) > _MOST_TERMS or self._work > _MOST_WORK:
                raise too_many_terms()
        return total


def too_many_terms() -> InputError:
    return InputError(
        f"The formula makes more terms than the limit of {MAX_COLUMNS:,} design columns. Name the "
        "covariates and the interactions that matter."
    )


def _pieces(code: str, signs: tuple[str, ...]) -> list[tuple[str, str]]:
    """The operands between these operators, each with the one before it."""
    outside, pieces, start, sign = set(outside_brackets(code)), [], 0, ""
    for match in _OPERATOR.finditer(code):
        if match[0] in signs and match.start() in outside:
            pieces.append((sign, code[start : match.start()]))
            start, sign = match.end(), match[0]
    return [*pieces, (sign, code[start:])]
