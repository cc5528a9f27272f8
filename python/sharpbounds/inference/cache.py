"""The one cache of a fit's answers. It changes how long they take, never what they are."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")
Key = tuple[Hashable, ...]  # the kind of entry comes first
_OVERHEAD = 1000  # bytes in any entry's key and objects


class Cache:
    """Past its budget it drops what was used least lately, and the `bulky` entries first.

    Each kind's latest entry stays whatever its size, since many small answers are drawn from it.
    """

    def __init__(self, budget: float) -> None:
        self.budget, self.size = budget, 0
        self._bulky: OrderedDict[Key, tuple[Any, int]] = OrderedDict()
        self._others: OrderedDict[Key, tuple[Any, int]] = OrderedDict()
        self._latest: dict[Hashable, tuple[Key, Any]] = {}

    def peek(self, key: Key) -> Any:
        """None if it is not held."""
        if entry := self._bulky.get(key) or self._others.get(key):
            return entry[0]
        latest, value = self._latest.get(key[0], (None, None))
        return value if latest == key else None

    def get(
        self,
        key: Key,
        compute: Callable[[], Value],
        size: Callable[[Value], int] = lambda _: 0,
        *,
        bulky: bool = False,
    ) -> Value:
        entries = self._bulky if bulky else self._others
        if entry := entries.get(key):
            entries.move_to_end(key)
            return entry[0]
        if self._latest.get(key[0], (None,))[0] == key:
            return self._latest[key[0]][1]
        self._latest.pop(key[0], None)  # so that two are never held at once
        value = compute()
        self._latest[key[0]] = (key, value)
        if (own := size(value) + _OVERHEAD) <= self.budget / 2:
            entries[key] = (value, own)
            self.size += own
        while self.size > self.budget:
            self.size -= (self._bulky or self._others).popitem(last=False)[1][1]
        return value
