"""From monthly chances of each event to hazards and cumulative incidence.

`chances` is (loans, causes, months): the chance that a loan on book defaults in the month, and the
chance that it prepays given that it does not default. Any values from 0 to 1 give valid curves.

The curves of a portfolio's average loan, and the way back from curves to monthly chances.
"""

import numpy as np

from gbst_core.outcomes import DEFAULT, Outcomes
from gbst_core.utils.jit import kernel

# Past the horizon, a loan keeps its average chances of this many last months.
TAIL_MONTHS = 6


def months_at_risk(outcomes: Outcomes, cause: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """How many months each loan could have had `cause` (0 default, 1 prepayment), and if it did.

    Default comes first within a month, so the month of a default is no chance to prepay. Nor is
    the term's last month, in which paying off is maturing.
    """
    months = outcomes.last_month
    if cause:
        months = months - ((outcomes.event == DEFAULT) | outcomes.matured)
    happened = (outcomes.event == cause + 1) & (months <= horizon)
    return np.minimum(months, horizon), happened


def monthly_totals(
    months: np.ndarray, happened: np.ndarray, weight: np.ndarray, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted events and loans at risk in months 1 to `horizon`, from `months_at_risk`."""
    events = np.bincount(months, weight * happened, horizon + 1)[1:]
    at_risk = np.cumsum(np.bincount(months, weight, horizon + 1)[::-1])[::-1][1:]
    return events, at_risk


def shift_to_age(chances: np.ndarray, age: np.ndarray, length: int | None = None) -> np.ndarray:
    """The chances in months age + 1 to age + `length` (the horizon by default) of each loan."""
    horizon = chances.shape[2]
    tail = chances[:, :, -TAIL_MONTHS:].mean(axis=2, keepdims=True)
    months = np.minimum(age[:, None, None] + np.arange(length or horizon), horizon)
    return np.take_along_axis(np.concatenate([chances, tail], axis=2), months, axis=2)


@kernel
def accumulate(chances: np.ndarray, months_left: np.ndarray, cumulative: bool) -> None:
    """Overwrite `chances` with cumulative incidence, or else with cause-specific hazards."""
    loans, causes, horizon = chances.shape
    for loan in range(loans):
        survival, defaulted, prepaid = 1.0, 0.0, 0.0
        for month in range(horizon):
            default, prepay = 0.0, 0.0
            if month < months_left[loan]:
                default = chances[loan, 0, month]
                if causes > 1 and month + 1 < months_left[loan]:
                    prepay = (1.0 - default) * chances[loan, 1, month]
            defaulted += survival * default
            prepaid += survival * prepay
            survival *= max(1.0 - default - prepay, 0.0)
            chances[loan, 0, month] = min(defaulted, 1.0) if cumulative else default
            if causes > 1:
                chances[loan, 1, month] = min(prepaid, 1.0) if cumulative else prepay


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
