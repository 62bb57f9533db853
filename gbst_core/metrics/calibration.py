"""Tests of predicted against observed defaults.

`expected` is the predicted chance of a default that the tape would show: the PD itself for a loan
followed throughout, and the PD of the months in view for a censored one.
"""

from typing import Any, NamedTuple

import numpy as np

from gbst_core.outcomes import Outcomes

_TINY = 1e-9
_MIN_SURVIVAL = 0.05  # so that no loan stands for more than twenty


class Coefficient(NamedTuple):
    """A fitted value with its standard error and p-value, all NaN where there is no fit."""

    value: float = np.nan
    se: float = np.nan
    p_value: float = np.nan


def jeffreys_test(defaults: Any, loans: Any, expected: Any) -> Any:
    """Return a one-sided p-value, which is small where the mean chance `expected` is too low."""
    from scipy.special import betainc

    return betainc(defaults + 0.5, loans - defaults + 0.5, expected)


def binomial_test(defaults: Any, loans: Any, expected: Any) -> Any:
    """Return the exact chance of this many defaults or more."""
    from scipy.special import bdtrc

    return bdtrc(defaults - 1, loans, expected)


def two_sided_binomial_test(defaults: Any, loans: Any, expected: Any) -> Any:
    """Return twice the smaller tail of the binomial distribution."""
    from scipy.special import bdtr

    tails = bdtr(defaults, loans, expected), binomial_test(defaults, loans, expected)
    return np.minimum(2 * np.minimum(*tails), 1.0)


def jeffreys_interval(defaults: Any, loans: Any) -> tuple[Any, Any]:
    """Return a default rate's 95% interval. It reaches 0 with no default, and 1 with only those."""
    from scipy.special import betaincinv

    low, high = (betaincinv(defaults + 0.5, loans - defaults + 0.5, q) for q in (0.025, 0.975))
    return np.where(defaults == 0, 0.0, low), np.where(defaults == loans, 1.0, high)


def hosmer_lemeshow(defaults: Any, loans: Any, expected: Any) -> tuple[float, int, float]:
    """Return the Hosmer-Lemeshow statistic, its degrees of freedom and its p-value.

    Nothing was fitted to these loans, so there are as many degrees of freedom as groups, not two
    fewer.
    """
    from scipy.special import chdtrc

    chance = np.clip(expected, _TINY, 1 - _TINY)
    statistic = float(np.sum((defaults - loans * chance) ** 2 / (loans * chance * (1 - chance))))
    return statistic, len(chance), float(chdtrc(len(chance), statistic))


def inversion_tests(defaults: np.ndarray, loans: np.ndarray) -> np.ndarray:
    """Return, for each grade but the last, the one-sided p-value of being riskier than the next."""
    from scipy.special import ndtr

    pooled = (defaults[:-1] + defaults[1:]) / (loans[:-1] + loans[1:])
    se = np.sqrt(np.maximum(pooled * (1 - pooled), _TINY) * (1 / loans[:-1] + 1 / loans[1:]))
    return np.asarray(ndtr(np.diff(defaults / loans) / se))


def herfindahl(loans: Any) -> float:
    """Return the sum of the groups' squared shares of the loans."""
    return float(np.sum((np.asarray(loans) / np.sum(loans)) ** 2))


def calibration_line(
    defaulted: np.ndarray, predicted: np.ndarray, expected: np.ndarray
) -> tuple[Coefficient, Coefficient]:
    """Fit the intercept (with the slope held at 1) and the slope, with Wald tests of 0 and of 1.

    A default is seen with chance share * expit(a + b * logit(PD)), where share is the part of the
    PD that was in view. Without censoring that is a logistic regression. NaN where there is no fit.
    """
    from scipy.special import logit

    used = expected > 0
    seen, share = defaulted[used], np.minimum(expected[used] / predicted[used], 1.0)
    if seen.all() or not seen.any():
        return Coefficient(), Coefficient()
    odds = logit(np.clip(predicted[used], _TINY, 1 - _TINY))
    ones = np.ones((len(odds), 1))
    intercept = _fit_last_coefficient(ones, odds, seen, share)
    if np.ptp(odds) < 1e-6:
        return intercept, Coefficient()
    slope = _fit_last_coefficient(np.column_stack([ones, odds - odds.mean()]), odds, seen, share)
    return intercept, slope._replace(value=slope.value + 1)


def _fit_last_coefficient(
    design: np.ndarray, offset: np.ndarray, seen: np.ndarray, share: np.ndarray
) -> Coefficient:
    """Fit the regression by Fisher scoring, and test its last coefficient against 0."""
    from scipy.special import expit, ndtr

    beta = np.zeros(design.shape[1])
    for _ in range(200):
        full = np.clip(expit(offset + design @ beta), 1e-15, 1 - 1e-15)
        chance = share * full
        pull = (1 - full) / (1 - chance)
        information = design.T @ (design * (chance * (1 - full) * pull)[:, None])
        if np.linalg.cond(information) > 1e12:
            break
        step = np.linalg.solve(information, design.T @ ((seen - chance) * pull))
        if (size := np.abs(step).max()) < 1e-9:
            se = float(np.sqrt(np.linalg.inv(information)[-1, -1]))
            return Coefficient(float(beta[-1]), se, float(2 * ndtr(-abs(beta[-1]) / se)))
        beta += step / max(size, 1.0)  # a full step overshoots when the model is far off
    return Coefficient()


def cohort_weights(outcomes: Outcomes, cif: np.ndarray) -> np.ndarray:
    """Return the weights of a mean prediction that is to be set against an observed curve.

    A loan that was never observed has none. One that entered late also stands for the loans like it
    that had ended by then, which `cif` gives as (loans, causes, months) or (loans, months).
    """
    weight = outcomes.weight * outcomes.seen
    late = np.flatnonzero(outcomes.seen & (outcomes.entry > 0))
    curves = cif if cif.ndim == 3 else cif[:, None]
    gone = curves[late, :, np.minimum(outcomes.entry[late], curves.shape[2]) - 1].sum(axis=1)
    weight[late] /= np.maximum(1 - gone, _MIN_SURVIVAL)
    return np.asarray(weight)
