"""The cache keeps to its budget, and drops what is cheapest to lose."""

from sharpbounds.inference.cache import Cache


def test_an_entry_too_large_for_the_cache_is_not_computed_again_for_each_small_one():
    cache, calls = Cache(1e6), []
    for gamma in range(5):
        cache.get(("large",), lambda: calls.append(1), lambda _: 10**7)
        cache.get(("small", gamma), lambda: True)
    assert len(calls) == 1


def test_the_cache_drops_the_bulky_and_then_the_stale():
    cache = Cache(3.5e6)

    def held(*names):
        return [bool(cache.peek(("kind", name))) for name in names]

    for name in ("old", "stale", "bulky", "old", "new", "newer"):
        cache.get(("kind", name), lambda: True, lambda _: 10**6, bulky=name == "bulky")
        if name == "new":
            assert held("bulky", "stale") == [False, True]
    assert held("old", "stale", "new", "newer") == [True, False, True, True]
