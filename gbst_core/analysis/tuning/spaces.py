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


def whole(low: int, high: int) -> Draw:
    draw = log_uniform(low, high)
    return lambda random: round(draw(random))


_PENALTY = {"penalty": log_uniform(0.3, 3000)}
_LASSO_PENALTY = {"penalty": log_uniform(0.5, 200)}
_REGRESSION = {**_PENALTY, "clip_outliers": one_of(False, True)}
_FOREST = {"min_samples_leaf": whole(5, 300), "max_features": one_of(1, 2, 3, 5, 8, 12, 20)}
_BOOSTED_TREES = {
    "max_depth": one_of(1, 2, 3, 4, 5, 6),
    "subsample": one_of(0.5, 0.7, 0.85, 1.0),
    "colsample": one_of(0.25, 0.5, 0.75, 1.0),
}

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
    "cox": _PENALTY,
    "rsf": {"min_samples_leaf": whole(5, 200), "n_estimators": one_of(50, 100, 200)},
    "xgboost": {"learning_rate": log_uniform(0.02, 0.2), **_BOOSTED_TREES},
    "competing_forest": {
        **_FOREST,
        "split_rule": one_of("gray", "logrank"),
        "n_cuts": one_of(1, 2, 4, 10),
    },
    "conditional_forest": {
        **_FOREST,
        "alpha": one_of(0.05, 0.2, 0.5, 0.9),
        "min_share": one_of(0.05, 0.1, 0.25),
    },
    "fine_gray": _REGRESSION,
    "pseudo_gee": {
        **_REGRESSION,
        "correlation": one_of("independent", "exchangeable", "ar1", "unstructured"),
        "n_points": one_of(3, 4, 6, 10),
    },
    "fine_gray_boost": {
        "learner": one_of("componentwise", "tree"),
        "learning_rate": log_uniform(0.05, 0.5),
        "max_depth": one_of(1, 2, 3, 4),
        "min_samples_leaf": whole(20, 500),
        "clip_outliers": one_of(False, True),
    },
    "cox_boost": {"learning_rate": log_uniform(0.05, 1), "n_estimators": one_of(200, 500, 1000)},
    "gbmci": {"learning_rate": log_uniform(0.05, 0.5), **_BOOSTED_TREES},
    "cox_ridge": _PENALTY,
    "cox_lasso": _LASSO_PENALTY,
    "cox_net": _LASSO_PENALTY,
    "survival_tree": {"min_samples_leaf": whole(20, 2000)},
    "gbsa": {"learning_rate": log_uniform(0.02, 0.2), **_BOOSTED_TREES},
    "logistic": _PENALTY,
    "deephit": {
        "learning_rate": log_uniform(0.001, 0.01),
        "n_units": one_of(16, 32, 64, 128),
        "dropout": one_of(0.0, 0.2, 0.4, 0.6),
        "ranking_weight": log_uniform(0.01, 3),
        "ranking_scale": one_of(0.1, 0.25, 0.5, 1.0),
    },
}


def draw_settings(model: str, seed: int, trial: int) -> dict[str, Any]:
    """The same for a given seed and trial, however many trials the budget allows."""
    random = np.random.default_rng([seed, trial])
    return {name: draw(random) for name, draw in SPACES[model].items()}
