"""Formulas expand as formulaic's do, and any text ends in a model or a refusal."""

import contextlib
import subprocess
import sys

import formulaic
import numpy as np
import pytest

from sharpbounds import InputError
from sharpbounds.data.formulas.parser import parse_formula


def random_terms(random, depth):
    if depth == 0 or random.random() < 0.25:
        return str(random.choice(["a", "b", "c", "d", "log(a)"]))
    left, right = random_terms(random, depth - 1), random_terms(random, depth - 1)
    sign = random.choice([*"++-:*/", "**"])
    text = f"({left} + {right})**2" if sign == "**" else f"{left} {sign} {right}"
    return f"({text})" if random.random() < 0.5 else text


def test_terms_expand_as_in_formulaic():
    random, compared = np.random.default_rng(1), 0
    for text in (random_terms(random, 3) for _ in range(300)):
        with contextlib.suppress(TypeError):  # formulaic can't nest within nothing
            expected = {frozenset(map(str, x.factors)) for x in formulaic.Formula(f"0 + ({text})")}
            terms = parse_formula(f"y ~ t | {text}", [*"ytabcd"], [], []).terms
            assert {frozenset(x.label for x in term) for term in terms} == expected, text
            compared += 1
    assert len(parse_formula("y ~ t | .^9", [*"ytabcde"], [], []).terms) == 31
    assert compared > 250


@pytest.mark.parametrize("terms", ["a * --b", "a -+, b", "a +-^ 2", "a * -b", "(a | b)"])
def test_operators_that_run_together_are_refused(terms):
    with pytest.raises(InputError, match="Can't read"):
        parse_formula(f"y ~ t | {terms}", [*"ytab"], [], [])


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("log(a)^2", r"I\(log\(a\)\^2\)"),
        ("b * a^2", r"I\(a\^2\)"),
        ("(a**10)", r"I\(a\*\*10\)"),
        ("a + 2010", "backticks"),
        (". - 2010", "backticks"),
        ("a + 1", "backticks"),
    ],
)
def test_a_term_that_the_algebra_would_lose_is_refused(terms, advice):
    with pytest.raises(InputError, match=advice):
        parse_formula(f"y ~ t | {terms}", [*"ytab1", "2010"], [], [])


ANY_FORMULA = """
import resource, warnings
import numpy as np, pandas as pd
from sharpbounds import InputError
from sharpbounds.checks import from_formula
warnings.simplefilter("ignore")
random, ends = np.random.default_rng(2), set()
table = pd.DataFrame(random.normal(size=(60, 22))).add_prefix("x").assign(g=["u", "v", "w"] * 20)
words = [*"+-*/:^(),|~.`'", "x2", "g", "30", "1e9", "bs(", "I(", "poly(x3,", "df=", " ", "9**9**9"]
texts = ["*".join(table.columns[2:]), "(x2 + x3)^30", ".^10", "bs(x2, df=1000000)", "I(x2*9**9**9)"]
texts += ["I('a'*10**10)", "I([0]*10**10)", "poly(x2, 10**6)", "(" * 5000 + "x2" + ")" * 5000]
for _ in range(800):
    texts.append("".join(random.choice(words, random.integers(1, 7))) * random.choice([1, 1, 40]))
from_formula("x0 ~ x1 | bs(x2, df=4)", table)
with open("/proc/self/statm") as status:
    resource.setrlimit(resource.RLIMIT_AS, (int(status.read().split()[0]) * 4096 + 2**29, -1))
for text in texts:
    print(text[:200], flush=True)
    resource.setrlimit(resource.RLIMIT_CPU, (int(sum(resource.getrusage(0)[:2])) + 10, -1))
    try:
        ends.add(type(from_formula("x0 ~ x1 | " + text, table)))
    except InputError as error:
        assert not isinstance(error.__cause__, MemoryError)
        ends.add(InputError)
assert len(ends) == 2
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_any_formula_ends_in_a_model_or_a_refusal():
    """The system stops a formula that takes ten seconds of the processor, or half a gigabyte."""
    done = subprocess.run([sys.executable, "-c", ANY_FORMULA], capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout.splitlines()[-1:], done.stderr)
