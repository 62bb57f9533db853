"""DeepHit's network, on NumPy arrays and PyTorch tensors alike.

Its outputs are slots in the order in which a loan meets them: default in month 1, prepayment in
month 1, default in month 2, and so on. A last slot stands for outlasting the horizon.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gbst_core.models.hazards import months_at_risk
from gbst_core.outcomes import Outcomes

Weights = dict[str, Any]
# A month's own weights rest on few events, so they move more slowly than those of all months.
MONTH_SHARE = 0.1


def shapes(terms: int, units: int, causes: int, horizon: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each of the network's weight arrays."""
    return {
        "shared": (terms, units),
        "shared_bias": (units,),
        "own_from_shared": (causes, units, units),
        "own_from_input": (causes, terms, units),
        "own_bias": (causes, 1, units),
        "level": (causes, units, 1),
        "month": (causes, units, horizon),
        "month_bias": (causes, 1, horizon),
    }


def logits(weights: Weights, design: Any, drop: Callable[[Any], Any] = lambda layer: layer) -> Any:
    """Return the logits of all slots but the last, whose logit is 0, as (loans, slots - 1)."""
    shared = drop((design @ weights["shared"] + weights["shared_bias"]).clip(min=0))
    own = shared @ weights["own_from_shared"] + design @ weights["own_from_input"]
    own = drop((own + weights["own_bias"]).clip(min=0))
    out = own @ (weights["level"] + MONTH_SHARE * weights["month"]) + weights["month_bias"]
    return out.swapaxes(0, 1).swapaxes(1, 2).reshape(len(design), -1)


def hazard_logits(weights: Weights, design: np.ndarray) -> np.ndarray:
    """Return the log odds of ending in each slot, for a loan that has reached it."""
    scores = logits(weights, design)
    later = np.column_stack([scores[:, 1:], np.zeros(len(scores))])
    return np.asarray(scores - np.logaddexp.accumulate(later[:, ::-1], axis=1)[:, ::-1])


def slots_of(outcomes: Outcomes, causes: int, horizon: int) -> tuple[np.ndarray, ...]:
    """Return the slots that each loan had passed when first and last seen, and whether it ended."""
    months, happened = zip(
        *(months_at_risk(outcomes, cause, horizon) for cause in range(causes)), strict=True
    )
    ended = np.any(happened, axis=0)
    passed = np.sum(months, axis=0, dtype=np.int64) - ended
    return np.minimum(causes * outcomes.entry, passed), passed, ended
