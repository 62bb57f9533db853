"""Observed rates by decile of predicted risk. Decile 1 is the safest and 10 the riskiest."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.errors import InputError
from gbst_core.metrics.inputs import as_curves, as_loans, as_risks

DECILES = 10


def assign_deciles(risk: np.ndarray) -> np.ndarray:
    """Each loan's decile. Tied loans all take the decile of their middle, so some may be empty."""
    _, block, sizes = np.unique(risk, return_inverse=True, return_counts=True)
    twice_the_middle = 2 * np.cumsum(sizes) - sizes
    return (twice_the_middle * DECILES // (2 * len(risk)) + 1)[block]


def decile_table(y: Any, predicted: Any, month: int, cause: str = "default") -> pd.DataFrame:
    """One row per decile of the probabilities `predicted` for `month`.

    Columns: decile, loans, predicted (their mean), observed (Aalen-Johansen), low and high (95%).
    The observed figures are NaN for a decile in which no loan was seen in that month.
    """
    outcomes = as_loans(y)
    predicted = as_risks(predicted, len(outcomes))
    deciles = assign_deciles(predicted)
    rows = []
    for decile in np.unique(deciles):
        members = deciles == decile
        seen = metrics.observed_incidence(outcomes[members], month, cause).iloc[-1]
        rows.append(
            (decile, members.sum(), predicted[members].mean(), *seen[["rate", "low", "high"]])
        )
    return pd.DataFrame(rows, columns=["decile", "loans", "predicted", "observed", "low", "high"])


def deciles_across_months(
    y: Any, curves: Any, months: Iterable[int] | None = None, cause: str = "default"
) -> pd.DataFrame:
    """One model's `decile_table` for several months, each ranked by its own prediction."""
    outcomes = as_loans(y)
    curves = as_curves(curves, len(outcomes))
    return pd.concat(
        decile_table(outcomes, _in_month(curves, month), month, cause).assign(month=month)
        for month in months or milestone_months(curves.shape[1])
    ).reset_index(drop=True)


def deciles_across_models(
    y: Any, curves: dict[str, np.ndarray], month: int, cause: str = "default"
) -> pd.DataFrame:
    """Several models' `decile_table` for one month, from each one's (loans, months) curves."""
    outcomes = as_loans(y)
    return pd.concat(
        decile_table(
            outcomes, _in_month(as_curves(each, len(outcomes)), month), month, cause
        ).assign(model=name)
        for name, each in curves.items()
    ).reset_index(drop=True)


def milestone_months(horizon: int) -> list[int]:
    """Up to six round months, ending at the horizon."""
    step = next((step for step in (1, 3, 6, 12, 24, 60, 120) if horizon <= 6 * step), 240)
    return [*range(step, horizon, step), horizon]


def _in_month(curves: np.ndarray, month: int) -> np.ndarray:
    if not 1 <= month <= curves.shape[1]:
        raise InputError(f"The predictions cover months 1 to {curves.shape[1]}, not {month}.")
    return curves[:, month - 1]
