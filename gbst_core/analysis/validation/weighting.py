"""What a validation's tests need for sampling weights, and for rows that share borrowers."""

import numpy as np

from gbst_core.metrics.calibration import Coefficient
from gbst_core.metrics.estimate import z_test
from gbst_core.outcomes import sum_by_borrower

_TINY = 1e-9


def effective_counts(
    weight: np.ndarray,
    defaulted: np.ndarray,
    expected: np.ndarray,
    groups: np.ndarray | None = None,
) -> tuple[float, ...]:
    """Return the defaults, loans and expected defaults of an unweighted sample that is as precise.

    The weighted totals are divided by the design effect of observed less expected defaults. With
    `groups`, the rows' borrowers, that includes how far a borrower's rows repeat each other.
    """
    if not len(weight):
        return 0.0, 0.0, 0.0
    squares = weight * (defaulted - expected) ** 2
    effect = np.average(weight, weights=squares if squares.any() else weight)
    if groups is not None and squares.any():
        pulls = sum_by_borrower(weight * (defaulted - expected), groups)
        effect = max(effect, pulls @ pulls / squares.sum())
    return tuple(float(np.sum(weight * part) / effect) for part in (defaulted, 1, expected))


def weighted_line(
    defaulted: np.ndarray,
    predicted: np.ndarray,
    expected: np.ndarray,
    weight: np.ndarray,
    groups: np.ndarray | None = None,
) -> tuple[Coefficient, Coefficient]:
    """Fit `calibration_line` to weighted loans, with sandwich errors by any `groups`."""
    from scipy.special import expit, logit

    used = expected > 0
    seen, share, weight = defaulted[used], expected[used] / predicted[used], weight[used]
    if seen.all() or not seen.any():
        return Coefficient(), Coefficient()
    odds = logit(np.clip(predicted[used], _TINY, 1 - _TINY))

    def fit(design: np.ndarray, ideal: float) -> Coefficient:
        beta = np.zeros(design.shape[1])
        for _ in range(200):
            full = np.clip(expit(odds + design @ beta), 1e-15, 1 - 1e-15)
            pull = weight * (1 - full) / (1 - share * full)
            information = design.T @ (design * (share * full * (1 - full) * pull)[:, None])
            if np.linalg.cond(information) > 1e12:
                break
            influence = np.linalg.solve(information, design.T * (seen - share * full) * pull)
            step = influence.sum(axis=1)
            if (size := np.abs(step).max()) < _TINY:
                pulls = sum_by_borrower(influence[-1], None if groups is None else groups[used])
                test = z_test(float(beta[-1]), float(np.linalg.norm(pulls)))
                return Coefficient(ideal + test.value, test.se, test.p_value)
            beta += step / max(size, 1.0)
        return Coefficient()

    design = np.column_stack([np.ones(len(odds)), odds - odds.mean()])
    return fit(design[:, :1], 0.0), fit(design, 1.0)


def allow_for_overlap(statistic: float, pulls: np.ndarray) -> tuple[float, float, float]:
    """Return Rao and Scott's correction of a chi-square, its degrees of freedom and its p-value.

    A borrower moves between grades, so their errors go together. `pulls` has each borrower's part
    of each grade's error, as (grades, borrowers).
    """
    from scipy.special import chdtrc

    unit = pulls / np.maximum(np.linalg.norm(pulls, axis=1, keepdims=True), _TINY**2)
    scale = max(float(np.sum((unit @ unit.T) ** 2)) / len(pulls), 1.0)
    statistic, degrees = statistic / scale, len(pulls) / scale
    return statistic, degrees, float(chdtrc(degrees, statistic))


def representative_rows(weight: np.ndarray, risk: np.ndarray) -> np.ndarray:
    """Return rows that stand for the weighted loans without any weights.

    Lighter loans are thinned out evenly, in order of `risk`. Repeating the heavier ones instead
    would make the sample look larger than it is.
    """
    if not np.ptp(weight):
        return np.arange(len(weight))
    order, unit = np.argsort(risk, kind="stable"), np.quantile(weight[weight > 0], 0.99)
    taken = np.floor(np.cumsum(weight[order] / unit) + np.exp(-1))  # an offset that never ties
    return np.repeat(order, np.diff(taken, prepend=0).astype(int))
