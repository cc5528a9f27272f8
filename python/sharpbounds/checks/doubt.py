"""What a check finds."""

from typing import Any, NamedTuple


class Doubt(NamedTuple):
    code: str  # short and lasting, so that nothing need branch on the wording
    message: str  # the cause and the remedy
    facts: dict[str, Any]
