"""The simulated loans of the speed benchmarks. Both environments draw the same ones."""

from functools import lru_cache

import numpy as np


@lru_cache(maxsize=2)
def book(loans: int, features: int, months: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features (float32), duration and event. Of six columns one is a count, one has blanks."""
    random = np.random.default_rng(0)
    X = random.standard_normal((loans, features), dtype=np.float32)
    risk = 0.5 * X[:, 0] - 0.4 * X[:, 1] + 0.3 * X[:, 2] * X[:, 3] + 0.1 * X[:, 4:16].sum(axis=1)
    default = random.geometric(1 / (1 + np.exp(5.4 - risk)))
    prepay = random.geometric(1 / (1 + np.exp(4.6 - 0.4 * X[:, 5] + 0.2 * X[:, 0])))
    duration = np.minimum(np.minimum(default, prepay), months)
    event = np.select([default == duration, prepay == duration], [1, 2])
    for column in range(4, features - 1, 6):
        X[:, column] = np.floor(np.exp(X[:, column]))
        X[random.random(loans) < 0.1, column + 1] = np.nan
    return X, duration, event
