"""What a validation's tests need in order to take sampling weights, on any scale."""

import numpy as np

from gbst_core.metrics.calibration import Coefficient
from gbst_core.metrics.estimate import z_test

_TINY = 1e-9


def effective_counts(
    weight: np.ndarray, defaulted: np.ndarray, expected: np.ndarray
) -> tuple[float, ...]:
    """Return the defaults, loans and expected defaults of an unweighted sample that is as precise.

    The weighted totals are divided by the design effect of observed less expected defaults.
    """
    if not len(weight):
        return 0.0, 0.0, 0.0
    squares = weight * (defaulted - expected) ** 2
    effect = np.average(weight, weights=squares if squares.any() else weight)
    return tuple(float(np.sum(weight * part) / effect) for part in (defaulted, 1, expected))


def weighted_line(
    defaulted: np.ndarray, predicted: np.ndarray, expected: np.ndarray, weight: np.ndarray
) -> tuple[Coefficient, Coefficient]:
    """Fit `calibration_line` to weighted loans, with sandwich standard errors."""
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
                test = z_test(float(beta[-1]), float(np.linalg.norm(influence[-1])))
                return Coefficient(ideal + test.value, test.se, test.p_value)
            beta += step / max(size, 1.0)
        return Coefficient()

    design = np.column_stack([np.ones(len(odds)), odds - odds.mean()])
    return fit(design[:, :1], 0.0), fit(design, 1.0)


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
