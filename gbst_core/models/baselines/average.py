"""The curves of a portfolio's average loan, and the way back from curves to monthly chances."""

import numpy as np

from gbst_core.models.curves import monthly_totals, months_at_risk
from gbst_core.outcomes import Outcomes


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """A share from 0 to 1, which is 0 where there is no whole."""
    share = np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole > 0)
    return np.asarray(np.clip(share, 0.0, 1.0))


def average_chances(
    outcomes: Outcomes, weight: np.ndarray, causes: int, horizon: int
) -> np.ndarray:
    """Each month's events over the loans that could have had them: (causes, horizon)."""
    risk_sets = (months_at_risk(outcomes, cause, horizon) for cause in range(causes))
    return np.array([ratio(*monthly_totals(*risk, weight, horizon)) for risk in risk_sets])


def incidence(chances: np.ndarray, not_matured: np.ndarray | float = 1.0) -> np.ndarray:
    """Cumulative incidence (causes, horizon) of one loan, which may also leave by maturing."""
    hazards = chances.copy()
    hazards[1:] *= 1 - chances[0]
    on_book = at_start(np.cumprod(1 - hazards.sum(axis=0))) * not_matured
    return np.cumsum(on_book * hazards, axis=1)


def chances_of(cif: np.ndarray) -> np.ndarray:
    """The chances that give this cumulative incidence, (..., causes, horizon)."""
    steps = np.diff(cif, axis=-1, prepend=0.0)
    could_have = at_start(1 - cif.sum(axis=-2, keepdims=True)) - (np.cumsum(steps, -2) - steps)
    return ratio(steps, could_have)


def at_start(survival: np.ndarray) -> np.ndarray:
    """Survival to the start of each month, from survival to its end."""
    return np.concatenate([np.ones_like(survival[..., :1]), survival[..., :-1]], axis=-1)
