"""The build of the site fails when a page is wrong, and skips only what it is told to."""

import pytest

from scripts.manual import vignettes
from scripts.manual.examples import example_session
from scripts.manual.sessions import run_sessions
from scripts.shell import StepFailed

SOURCE = """# Title

```python
import warnings
warnings.warn("Look out")
total = 2 + 3
total
```

```r
stop("not for Python")
```

```python hidden
half = total / 2
```

```python idle
raise SystemExit(1)
```

<!-- claim: half > 2 -->
Half is {{half:.2f}} in <<Python||R>>.
"""


def rendered(text, folder):
    source = folder / "training_set.md"
    source.write_text(text, "utf-8")
    session = vignettes.session_for(source, "python", folder / "work")
    (answers,) = run_sessions("python", [session], folder)
    vignettes.render(session, answers, "python", folder / "pages")
    return (folder / "pages" / "training_set.md").read_text("utf-8")


def test_a_vignette_shows_one_language_with_its_output_and_numbers(tmp_path):
    page = rendered(SOURCE, tmp_path)
    assert "```text\nUserWarning: Look out\n\n5\n```" in page
    assert page.endswith("raise SystemExit(1)\n```\n\nHalf is 2.50 in Python.\n")
    assert "stop(" not in page
    assert "total / 2" not in page


def test_code_that_fails_stops_the_build(tmp_path):
    with pytest.raises(StepFailed):
        rendered(SOURCE.replace("2 + 3", "2 / 0"), tmp_path)


@pytest.mark.parametrize(
    ("text", "answers", "message"),
    [
        ("<!-- claim: half > 3 -->\n", [False], "`half > 3`, which is not true"),
        ("<!-- claim: half -->\n", [2.5], "not true"),
        ("{{half:.2f}}", [float("inf")], "not a number"),
        ("{{half:.2f}}", ["NA"], "not a number"),
        ("![A curve](plot)", [], "draws no plot"),
    ],
)
def test_a_vignette_that_its_results_contradict_fails(text, answers, message, tmp_path):
    source = tmp_path / "training_set.md"
    source.write_text(f"# Title\n\n{text}")
    with pytest.raises(StepFailed, match=message):
        vignettes.render(vignettes.session_for(source, "r", tmp_path), answers, "r", tmp_path)


def test_every_example_is_run_unless_it_is_marked(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```r\na\n```\n\n<!-- not run -->\n```r\nb\n```\n\n```r\nc\n```\n")
    assert [step.code for step in example_session(page, "r", tmp_path).steps] == ["a\n", "c\n"]
