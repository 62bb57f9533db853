"""What a random search may try, by model name. A model with an entry in `SPACES` can be tuned."""

from typing import Any

import numpy as np

from gbst_core.models.catalogue import MODELS
from gbst_core.models.params import Draw, log_uniform, one_of, whole

__all__ = ["SPACES", "Draw", "draw_settings", "log_uniform", "one_of", "whole"]

# Filled once from `MODELS`. A program may add spaces of its own, or change these.
SPACES: dict[str, dict[str, Draw]] = {
    name: info.search_space for name, info in MODELS.items() if info.search_space
}


def draw_settings(model: str, seed: int, trial: int) -> dict[str, Any]:
    """Draw the settings of one trial of a random search.

    They are the same for a given seed and trial, however many trials the budget allows.

    Parameters
    ----------
    model : str
        A key of `SPACES`.
    seed : int
        The search's seed.
    trial : int
        The trial's number.

    Returns
    -------
    dict
        A value for each parameter in the model's space.

    Examples
    --------
    >>> list(draw_settings("rsf", seed=0, trial=2))
    ['min_samples_leaf', 'n_estimators']
    """
    random = np.random.default_rng([seed, trial])
    return {name: draw(random) for name, draw in SPACES[model].items()}
