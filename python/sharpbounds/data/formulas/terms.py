"""The algebra of terms, which is formulaic's. It stops as soon as a formula makes too many."""

import re
from collections.abc import Sequence
from typing import Any

from sharpbounds.errors import InputError

MAX_COLUMNS = 2_000  # of the design matrix
DOT = "_all_others_"  # stands for the formula's dot, which is no name in Python
_MOST_TERMS = 10 * MAX_COLUMNS  # on the way, which leaves room for terms that a minus then removes
_MOST_WORK = 300_000  # products of terms, which take a few seconds
_OPERATOR = re.compile(r"[-+]+|[*:/]|\*\*|in")

Terms = dict[Any, None]  # formulaic's terms, as an ordered set


class PowerOfVariable(Exception):
    """Such as x^2, which the algebra would read as x. Its text is that code."""


def expand_terms(code: str, dot: Sequence[str]) -> list[list[str]]:
    """The variables of each term but the intercept. `dot` holds those that a dot stands for.

    Code that makes no sense raises whatever formulaic does.
    """
    pieces = [piece.strip() for piece in code.split("+")]
    if all(piece.isascii() and piece.isidentifier() for piece in pieces):
        # A sum of names needs no algebra, which spares most fits the import of formulaic.
        names = (name for piece in pieces for name in (dot if piece == DOT else [piece]))
        terms = [[name] for name in dict.fromkeys(names)]
    else:
        expanded = _Expansion(dot).of_code(code)
        terms = [sorted(each.expr for each in term.factors) for term in expanded if term.factors]
    if len(terms) > MAX_COLUMNS:
        raise too_many_terms()
    return terms


class _Expansion:
    """Applies formulaic's operators to its tree of a formula, one at a time, and counts the work.

    Left to itself, formulaic would list all 2³⁰ products of `(a + b)^30` to find three terms.
    """

    def __init__(self, dot: Sequence[str]) -> None:
        from formulaic.parser import DefaultOperatorResolver, types  # slow to import

        self._types = types
        self._operators = DefaultOperatorResolver()
        self._dot = dot
        self._work = 0

    def of_code(self, code: str) -> Terms:
        parser = self._types.FormulaParser(self._operators)
        tokens = list(parser.get_tokens(code))
        # formulaic joins neighbouring operators, and would read `a * --b` as `a + b`.
        for token in tokens:
            if token.kind.value == "operator" and not _OPERATOR.fullmatch(token.token):
                raise SyntaxError(f"{token.token} is no operator on terms")
        return self._of_tree(parser.get_ast_from_tokens(tokens, context={}))

    def _of_tree(self, node: Any) -> Terms:
        # The tree of a long sum is as deep as the sum is long, so its left edge takes a loop.
        operations = []
        while isinstance(node, self._types.ASTNode):
            *left, right = node.args
            operations.append((node.operator.symbol, right))
            node = left[0] if left else None  # a sign may have nothing before it
        if operations and operations[-1][0] == "**" and node.token != DOT:
            raise PowerOfVariable(f"{node.token} ** {operations[-1][1].token}")
        terms = self._of_token(node) if node is not None or not operations else {}
        for symbol, right in reversed(operations):
            if symbol == "+":
                terms |= self._of_tree(right)
            elif symbol == "-":
                for term in self._of_tree(right):
                    terms.pop(term, None)
            elif symbol == "**":
                terms = self._power(terms, right.token)
            else:
                terms = self._product(symbol, terms, self._of_tree(right))
            if len(terms) > _MOST_TERMS:
                raise too_many_terms()
        return terms

    def _of_token(self, token: Any) -> Terms:
        if token.token in ("0", "1"):  # the intercept, with or without which the fit is the same
            return {self._types.Term([]): None}
        if token.kind.value == "value":
            raise SyntaxError("a number or a text is no variable")
        names = self._dot if token.token == DOT else [token.token]
        self._count(len(names))
        return dict.fromkeys(self._types.Term([self._types.Factor(name)]) for name in names)

    def _product(self, symbol: str, left: Terms, right: Terms) -> Terms:
        longest = max((len(term.factors) for term in (*left, *right)), default=0)
        self._count(len(left) * len(right) * (1 + longest // 10))
        (operator,) = self._operators.operator_table[symbol]
        return dict.fromkeys(operator.to_terms(*map(self._types.OrderedSet, (left, right))))

    def _power(self, base: Terms, power: str) -> Terms:
        if not re.fullmatch(r"[1-9]\d{0,8}", power):
            raise SyntaxError("a power must be a whole number")
        terms = dict(base)
        newest = base
        for _ in range(int(power) - 1):
            newest = {x: None for x in self._product(":", newest, base) if x not in terms}
            if not newest:
                break
            terms |= newest
        return terms

    def _count(self, work: int) -> None:
        self._work += work
        if self._work > _MOST_WORK:
            raise too_many_terms()


def too_many_terms() -> InputError:
    return InputError(
        f"The formula makes more terms than the limit of {MAX_COLUMNS:,} design columns. Name the "
        "covariates and the interactions that matter."
    )
