"""The manual stays an afternoon's reading."""

from checkout import ROOT


def test_the_manual_is_short():
    pages = (ROOT / "docs").glob("*.md")
    words = {page.name: len(page.read_text("utf-8").split()) for page in pages}
    assert sum(words.values()) <= 22_000
    assert max(words.values()) <= 2500
    assert words["method.md"] <= 1500
