"""Simulated tables whose true bounds are known. The tests draw from them too."""
