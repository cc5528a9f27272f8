"""Random streams keyed by purpose, so that no draw depends on what else was drawn."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    FOLDS = 0
    OUTCOME = 1
    DOSE = 2
    JITTER = 3
    RESAMPLE = 4
    SUBSAMPLE = 5
    NOISE = 6
    TUNING = 7
    BAND = 8
    SEARCH = 9
    HIDING = 10  # of the outcome, by censoring or by dropout
    TRAINING = 11
    SKETCH = 12


def stream(*key: int) -> np.random.Generator:
    # The length is part of the key because SeedSequence ignores trailing zeros.
    return np.random.default_rng([len(key), *key])


def lasting_stream(*key: int) -> np.random.RandomState:
    """For draws at query time: numpy promises never to change RandomState's output."""
    return np.random.RandomState(np.random.MT19937([len(key), *key]))
