"""A group's approval rates under censoring, and the widest gap between groups.

Loans are counted in cells of (decision, way out, last month). Resampling a group is then one
multinomial draw, and every resample's life table is computed at once.
"""

from collections.abc import Sequence

import numpy as np

from gbst_core.metrics.life_table import life_table, ratio
from gbst_core.outcomes import DEFAULT, Outcomes

_CENSORED, _DEFAULTED, _REPAID = range(3)


def approval_rates(
    outcomes: Outcomes,
    decisions: Sequence[np.ndarray],
    month: int,
    resamples: int,
    random: np.random.Generator,
) -> np.ndarray:
    """The share approved of all loans, of the good and of those that default by `month`.

    Shaped (decisions, 3, 1 + resamples), the loans themselves first. All decisions are measured
    on the same resamples. NaN where there is no such loan, or none was observed for so long.
    """
    way = np.where(outcomes.event == DEFAULT, _DEFAULTED, _REPAID)
    way[outcomes.censored] = _CENSORED
    size = 3 * (month + 1)
    fate = way * (month + 1) + np.minimum(outcomes.last_month, month + 1) - 1
    pattern = sum(approved.astype(np.int64) << at for at, approved in enumerate(decisions))
    cells, counts = np.unique(pattern * size + fate, return_counts=True)
    drawn = np.vstack([counts, random.multinomial(len(fate), counts / len(fate), resamples)])
    rates = np.empty((len(decisions), 3, len(drawn)))
    for at in range(len(decisions)):
        table = np.zeros((2 * size, len(drawn)))
        np.add.at(table, (cells // size >> at & 1) * size + cells % size, drawn.T)
        rates[at] = _rates(table.T.reshape(len(drawn), 2, 3, month + 1))
    if not life_table(outcomes, month).observed[-1]:
        rates[:, 1:] = np.nan
    return rates


def _rates(table: np.ndarray) -> np.ndarray:
    """`table` is (resamples, decision, way out, month); its last month holds all later ones.

    Aalen-Johansen estimates, which are the same as weighting for censoring. The approved and the
    declined each have their own, since a book's newer loans are often its safer or its riskier
    ones. In months when only one side is still in view, the other takes its hazards.
    """
    at_risk = np.cumsum(table.sum(axis=2, keepdims=True)[..., ::-1], axis=3)[..., ::-1]
    own = ratio(table, at_risk)
    hazards = np.where(at_risk > 0, own, own[:, ::-1])[..., :-1]
    staying = 1 - hazards[:, :, _DEFAULTED] - hazards[:, :, _REPAID]
    on_book = np.cumprod(np.dstack([np.ones(staying.shape[:2]), staying[..., :-1]]), axis=2)
    loans = at_risk[:, :, 0, 0]
    # Rounded, so that a side whose loans all defaulted has exactly no good ones.
    bad = np.round(loans * (on_book * hazards[:, :, _DEFAULTED]).sum(axis=2), 10)
    with np.errstate(invalid="ignore"):
        return np.array([each[:, 1] / each.sum(axis=1) for each in (loans, loans - bad, bad)])


def widest_gap(*rates: np.ndarray) -> np.ndarray:
    """The largest difference between two groups in any of the (groups, resamples) rates."""
    if any(len(each) < 2 for each in rates):
        return np.full(rates[0].shape[1], np.nan)
    return np.asarray(np.max([np.ptp(each, axis=0) for each in rates], axis=0))


def widest_gap_interval(*rates: np.ndarray) -> tuple[float, float]:
    """Its 95% interval, from simultaneous intervals of every pair's difference.

    Percentiles of the gap itself would never reach 0, and so would find a disparity in any data.
    """
    if any(len(each) < 2 for each in rates):
        return np.nan, np.nan
    pairs = [(each, *np.triu_indices(len(each), 1)) for each in rates]
    gaps = np.vstack([each[first] - each[second] for each, first, second in pairs])
    errors = gaps[:, 1:] - gaps[:, :1]
    errors = errors[:, np.isfinite(errors).all(axis=0)]
    if errors.shape[1] < 2:
        return np.nan, np.nan
    spread = errors.std(axis=1, keepdims=True)
    reach = np.quantile(ratio(np.abs(errors), spread).max(axis=0), 0.95) * spread[:, 0]
    sizes = np.abs(gaps[:, 0])
    return max(float((sizes - reach).max()), 0.0), float((sizes + reach).max())
