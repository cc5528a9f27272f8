"""The one cache of a fit's answers. It changes how long they take, never what they are."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")
_OVERHEAD = 1000  # bytes in any entry's key and objects


class Cache:
    """Past its budget it drops what was used least lately, and what is cheap to redo first."""

    def __init__(self, budget: float) -> None:
        self.budget, self.size = budget, 0
        self._cheap: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._dear: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        # Held beside the budget, or every small answer drawn from it would push it out again.
        self._outsize: dict[Hashable, tuple[Any, int]] = {}

    def peek(self, key: Hashable) -> Any:
        """None if it is not held."""
        entry = self._cheap.get(key) or self._dear.get(key) or self._outsize.get(key)
        return entry[0] if entry else None

    def get(
        self,
        key: Hashable,
        compute: Callable[[], Value],
        size: Callable[[Value], int] = lambda _: 0,
        *,
        cheap: bool = False,
    ) -> Value:
        entries = self._cheap if cheap else self._dear
        if key in entries:
            entries.move_to_end(key)
            return entries[key][0]
        if key in self._outsize:
            return self._outsize[key][0]
        value = compute()
        if size(value) > self.budget / 2:
            self._outsize = {key: (value, size(value))}
            return value
        entries[key] = (value, size(value) + _OVERHEAD)
        self.size += entries[key][1]
        while self.size > self.budget and (self._cheap or len(self._dear) > 1):
            self.size -= (self._cheap or self._dear).popitem(last=False)[1][1]
        return value
