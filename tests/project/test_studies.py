"""The studies' cache, and what they publish."""

import subprocess

import numpy as np
import pytest

from benchmarks import study


@pytest.fixture
def commit(tmp_path, monkeypatch):
    """Writes a file in a repository of its own, and commits it."""
    monkeypatch.setattr(study, "ROOT", tmp_path)
    git = ["git", "-C", tmp_path, "-c", "user.name=A", "-c", "user.email=a@example.org"]
    subprocess.run([*git, "init", "-q"], check=True)

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        subprocess.run([*git, "add", name], check=True)
        subprocess.run([*git, "commit", "-qm", name], check=True)

    write("python/core.py", "1")
    return write


def test_only_a_change_to_the_code_gets_new_samples(commit, tmp_path):
    first = study.source_commit()
    commit("docs/evidence.md", "words")
    commit("benchmarks/results/coverage.md", "tables")
    assert study.source_commit() == first

    seen = [first]
    for name, text in (("python/core.py", "2"), ("python/core.py", "3"), ("python/new.py", "")):
        (tmp_path / name).write_text(text)
        seen.append(study.source_commit())
    commit("benchmarks/designs/curves.py", "")
    assert len({*seen, study.source_commit()}) == 5


def test_a_summary_fills_its_own_row_and_names_the_samples_commit(commit, tmp_path, monkeypatch):
    page = tmp_path / "evidence.md"
    page.write_text("| [One](a.md) | Yes | old |\n| [One more](b.md) | No | old |\n")
    monkeypatch.setattr(study, "EVIDENCE", page)
    words = ["--jobs=1", "--publish", f"--runs={tmp_path / 'runs'}"]
    earlier = study.options("").parse_args(words)
    study.collect("a", 4, lambda index: {"covered": [True, index > 0]}, earlier)

    commit("python/core.py", "2")
    later = study.options("").parse_args(words)
    records = study.collect("a", 4, pytest.fail, later)
    covered = {"a": study.stacked(records, "covered"), "b": np.ones(10, bool)}
    study.summarise("One", covered, later)
    assert page.read_text().splitlines() == [
        f"| [One](a.md) | Yes | 2 | 93.8% | 3/4, `a` | {earlier.commit} |",
        "| [One more](b.md) | No | old |",
    ]
