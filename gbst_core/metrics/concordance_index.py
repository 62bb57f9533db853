"""The C-index: how often, of two loans, the one that defaults first was given the higher risk."""

from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.metrics.estimate import Estimate, logit_estimate
from gbst_core.metrics.inputs import as_horizon, as_loans, as_risks, event_code, life_table

METHODS = ("harrell", "uno", "cause_specific")

Concordance = Estimate


def concordance(
    y: Any, risk: Any, horizon: int, method: str = "harrell", cause: str = "default"
) -> float:
    """The C-index for default within the horizon. Higher `risk` means an earlier default.

    Tied risks count a half, and two defaults in one month are not compared.
    "harrell": prepaid and matured loans are non-defaulters to the horizon.
    "uno": the same pairs, weighted to make up for those that censoring hides.
    "cause_specific": a default is compared only with the loans on book in its month.
    """
    return concordance_interval(y, risk, horizon, method, cause).value


def concordance_interval(
    y: Any, risk: Any, horizon: int, method: str = "harrell", cause: str = "default"
) -> Concordance:
    """`concordance` with its uncertainty. Uno's weights are taken as known."""
    if method not in METHODS:
        raise InputError(f"The method is '{method}'. Choose one of: {', '.join(METHODS)}.")
    outcomes, horizon, code = as_loans(y), as_horizon(horizon), event_code(cause)
    rank = np.unique(as_risks(risk, len(outcomes)), return_inverse=True)[1]
    last = outcomes.last_month
    is_event = outcomes.event == code
    is_case = is_event & (last <= horizon)
    # A loan that leaves or is censored in month t outlasts the defaults of month t.
    time = 2 * last + ~is_event
    weight = np.ones(len(outcomes))
    if method == "uno":
        weight = life_table(outcomes, horizon).weight[np.minimum(last, horizon) - 1]

    # A pair's weight is one factor for seeing the case, and one for knowing the control's fate.
    agreeing, pairs = _pair_sums(time, rank, is_case * weight**2, np.ones(len(outcomes)))
    if method != "cause_specific":
        left_otherwise = ~is_event & ~outcomes.censored
        earlier = _pair_sums(-time, rank, is_case * weight, left_otherwise * weight)
        agreeing, pairs = agreeing + earlier[0], pairs + earlier[1]
    if not pairs.any():
        raise InputError(
            f"The C-index needs a {cause} by month {horizon} and another loan that outlasted it, "
            "and these loans have no such pair. Use a longer horizon or more loans."
        )
    value = float(np.clip(agreeing.sum() / pairs.sum(), 0, 1))
    influence = (agreeing - value * pairs) / (pairs.sum() / 2)
    return logit_estimate(value, influence)


def _pair_sums(
    time: np.ndarray, rank: np.ndarray, as_case: np.ndarray, as_control: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each loan, the weight of its pairs of a case and a later control: agreeing, and all."""
    from gbst_core.metrics.kernels import weight_later

    controls_below, controls = weight_later(time, rank, as_control)
    cases_above, cases = weight_later(-time, rank.max() - rank, as_case)
    return (
        as_case * controls_below + as_control * cases_above,
        as_case * controls + as_control * cases,
    )
