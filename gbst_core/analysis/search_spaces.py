"""What a random search may try, by model name. A model with an entry here can be tuned."""

from collections.abc import Callable
from typing import Any

import numpy as np

Draw = Callable[[np.random.Generator], Any]


def one_of(*choices: Any) -> Draw:
    return lambda random: choices[random.integers(len(choices))]


def log_uniform(low: float, high: float) -> Draw:
    """To two significant figures, so that what is shown is exactly what was tried."""
    return lambda random: float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.2g}")


SPACES: dict[str, dict[str, Draw]] = {
    "gbst": {
        "learning_rate": log_uniform(0.03, 0.2),
        "max_depth": one_of(2, 3, 4, 5, 6, 7),
        "n_bands": one_of(1, 2, 3, 4, 6, 8),
        "subsample": one_of(0.5, 0.7, 0.85, 1.0),
        "colsample": one_of(0.25, 0.5, 0.75, 1.0),
        "level_penalty": log_uniform(1, 200),
        "band_penalty": log_uniform(10, 1000),
        "min_child_weight": log_uniform(0.3, 30),
    },
    # Bands and the level penalty stay out, or it would no longer be the published form.
    "gbst_published": {
        "n_estimators": one_of(30, 50, 100, 200, 300),
        "learning_rate": log_uniform(0.03, 0.3),
        "max_depth": one_of(2, 3, 4, 5, 6, 7),
        "subsample": one_of(0.2, 0.5, 0.8, 1.0),
        "colsample": one_of(0.5, 0.75, 1.0),
        "band_penalty": log_uniform(1, 300),
    },
}


def draw_settings(model: str, seed: int, trial: int) -> dict[str, Any]:
    """The same for a given seed and trial, however many trials the budget allows."""
    random = np.random.default_rng([seed, trial])
    return {name: draw(random) for name, draw in SPACES[model].items()}
