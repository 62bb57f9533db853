"""Each loan's IFRS 9 stage: by status, arrears and probation, and then by a rise in PD."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gbst_core.analysis.expected_loss.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

# A yearly PD that has risen by less is no significant increase, however small it was.
MIN_YEARLY_RISE = 0.0025


def assign_stages(
    state: dict[str, np.ndarray], overdue: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each loan's stage, its reason, and the stage that arrears alone would give."""
    days, since_cure = state["days_past_due"], state["months_since_cure"]
    conditions, stages, reasons = zip(  # the first rule that holds decides
        (state["defaulted"], 3, "In default"),
        (~np.isnan(state["stage"]), state["stage"], "Stage column"),
        (days >= settings.stage_3_days, 3, "Days past due"),
        (days > settings.stage_2_days, 2, "Days past due"),
        (state["late"] & np.isnan(days), 2, "Late by status"),
        (overdue, 2, "Past the term"),
        ((since_cure >= 0) & (since_cure < settings.probation_months), 2, "Probation"),
        strict=True,
    )
    rule = np.select(conditions, range(len(reasons)), -1)
    return (
        np.select(conditions, stages, 1).astype(int),
        np.array([*reasons, "Performing"], object)[rule],
        np.select(conditions[2:-1], stages[2:-1], 1),
    )


def pd_has_risen(
    state: pd.DataFrame,
    term: np.ndarray,
    life: np.ndarray,
    pd_now: np.ndarray,
    pd_expected: np.ndarray,
    ratio: float,
) -> np.ndarray:
    """Return the loans whose lifetime PD is `ratio` times what it was, or more.

    The file's own PDs go first. `pd_now` is the model's for the `life` that is left, and
    `pd_expected` what it gave for the same months when the loan was first seen, or NaN.
    """
    original, stated = state["origination_pd"].to_numpy(), state["current_pd"].to_numpy()
    # Per year, because the file's PD at origination covers more months than are left, and because
    # a long life's PD may be too high to double.
    now = _per_year(pd_now, life)
    then = np.where(np.isnan(original), _per_year(pd_expected, life), _per_year(original, term))
    least = np.where(np.isnan(original), then + MIN_YEARLY_RISE, 0)
    by_model = (now >= ratio * then) & (now > least)
    by_file = (stated >= ratio * original - 1e-12) & (stated > 0)
    return np.asarray(np.where(np.isnan(stated + original), by_model, by_file))


def _per_year(pd_over_months: np.ndarray, months: np.ndarray) -> np.ndarray:
    return np.asarray(1 - np.maximum(1 - pd_over_months, 0) ** (12 / months))
