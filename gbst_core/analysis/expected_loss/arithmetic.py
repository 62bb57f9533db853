"""The sum itself. Arrays are (loans, months ahead), and no loan's figures depend on another's."""

from typing import NamedTuple

import numpy as np


def share_owed(
    schedule: str, rate: np.ndarray, payments: np.ndarray, made: np.ndarray
) -> np.ndarray:
    """The share of a balance left once `made` of its `payments` are made. `rate` is yearly."""
    left = np.maximum(payments - made, 0)
    if schedule == "bullet":
        return np.asarray(left > 0, float)
    if schedule == "linear":
        return np.asarray(left / payments)
    force = np.log1p(np.where(rate == 0, 1, rate) / 12)
    annuity = np.expm1(-force * left) / np.expm1(-force * payments)
    return np.where(rate == 0, left / payments, annuity)


class Months(NamedTuple):
    default: np.ndarray  # for a loan on book at the month's start
    prepayment: np.ndarray
    survival: np.ndarray  # to the month's start
    exposure: np.ndarray
    discount: np.ndarray
    loss: np.ndarray


def project(chances: np.ndarray, loans: dict[str, np.ndarray], schedule: str) -> Months:
    """`chances` as `models.curves` has them; `loans` has exposure, rate, life, lgd and overdue."""
    exposure, rate, life, lgd, overdue = (
        loans[name][:, None] for name in ("exposure", "rate", "life", "lgd", "overdue")
    )
    month = np.arange(1, chances.shape[2] + 1)
    default = np.where(month <= life, chances[:, 0], 0.0)
    prepayment = np.zeros_like(default)
    if chances.shape[1] > 1:
        prepayment = np.where(month < life, (1 - default) * chances[:, 1], 0.0)
    survival = _survival(1 - default - prepayment)
    owed = exposure * np.where(overdue, month <= life, share_owed(schedule, rate, life, month - 1))
    discount = np.exp(-np.log1p(rate / 12) * month)
    loss = survival * default * lgd * owed * discount
    return Months(default, prepayment, survival, owed, discount, loss)


def loss_without_prepayment(months: Months, lgd: np.ndarray) -> np.ndarray:
    default, survival = months.default, _survival(1 - months.default)
    return np.asarray(survival * default * lgd[:, None] * months.exposure * months.discount)


def _survival(staying: np.ndarray) -> np.ndarray:
    survival = np.ones_like(staying)
    survival[:, 1:] = np.cumprod(np.maximum(staying, 0), axis=1)[:, :-1]
    return survival


def total(values: np.ndarray) -> np.ndarray:
    """Summed in order: `sum` would round differently with the length of the block's longest."""
    return np.asarray(np.cumsum(values, axis=1)[:, -1])
