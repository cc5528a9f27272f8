"""The site's pages keep the checkout's layout, so that one link works here and on a git host."""

import re
import shutil
from pathlib import Path

from scripts.shell import ROOT

_LINK = re.compile(r"\]\(([^)#:\s]+)[^):]*\)")


def copy_pages(stage: Path) -> None:
    """The committed pages, and the other files of the checkout that they link to."""
    shutil.copytree(ROOT / "docs", stage / "docs")
    shutil.copytree(ROOT / "benchmarks" / "results", stage / "benchmarks" / "results")
    sources = shutil.ignore_patterns("source")
    shutil.copytree(ROOT / "vignettes", stage / "vignettes", ignore=sources)
    shutil.copy(ROOT / "README.md", stage)
    for page in list(stage.rglob("*.md")):
        for link in _LINK.findall(page.read_text("utf-8")):
            target = (ROOT / page.parent.relative_to(stage) / link).resolve()
            if target.is_file() and target.is_relative_to(ROOT):
                copy = stage / target.relative_to(ROOT)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(target, copy)
