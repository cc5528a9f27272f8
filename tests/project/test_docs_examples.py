"""Every public name has an example, and it runs."""

import doctest
import inspect
import re
import warnings

import pytest

import sharpbounds as sb
from expected import DROPPED_ROWS, FEW_ROWS_IN_TAIL, LITTLE_SUPPORT, POOR_FIT, allows
from real_tables import data_path

NAMES = {name: getattr(module, name) for module in (sb, sb.datasets) for name in module.__all__}
del NAMES["datasets"], NAMES["__version__"]
for owner in [each for each in NAMES.values() if inspect.isclass(each)]:
    if not issubclass(owner, Exception | sb.Effect):
        members = inspect.getmembers(owner, lambda x: callable(x) or isinstance(x, property))
        NAMES |= {f"{owner.__name__}.{name}": each for name, each in members if name[0] != "_"}
EXAMPLES = {
    name: each.__doc__
    for name, each in NAMES.items()
    if not isinstance(each, str) and ">>>" in (each.__doc__ or "")
}


def test_every_public_name_is_in_an_example():
    code = "".join(doctest.script_from_examples(text) for text in EXAMPLES.values())
    code = re.sub(r"#.*", "", code)
    others = NAMES.keys() - EXAMPLES.keys()
    absent = [name for name in others if not re.search(rf"\b{name.split('.')[-1]}\b", code)]
    assert absent == [] and len(NAMES) > 50


@allows(DROPPED_ROWS, FEW_ROWS_IN_TAIL, LITTLE_SUPPORT, POOR_FIT)
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    if "pm25" in name:
        (tmp_path / "pm25").symlink_to(data_path("pm25"))
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, None)
    with warnings.catch_warnings():  # some examples set filters
        assert doctest.DocTestRunner().run(example).failed == 0
