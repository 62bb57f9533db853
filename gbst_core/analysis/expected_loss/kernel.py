"""The walk through each loan's months ahead, compiled. Importing it loads numba."""

import numpy as np

from gbst_core.utils.jit import bare_kernel


@bare_kernel
def walk_months(
    hazards: np.ndarray,
    life: np.ndarray,
    unpaid: np.ndarray,
    owed: np.ndarray,
    discount: np.ndarray,
    lgd: np.ndarray,
    is_linked: np.ndarray,
    lgd_factors: np.ndarray,
    months_seen: np.ndarray,
    by_loan: np.ndarray,
    by_month: np.ndarray,
    each: np.ndarray,
) -> None:
    """Fill `LoanSums` and `MonthSums`, and `MonthlyLoss` if `each` has room for it."""
    for loan in range(len(life)):
        survival = never_prepaying = 1.0
        pd = loss = extrapolated = without_prepayment = at_risk = 0.0
        for month in range(life[loan]):
            default, prepayment = hazards[loan, 0, month], 0.0
            if hazards.shape[1] > 1 and month + 1 < life[loan]:
                prepayment = (1 - default) * hazards[loan, 1, month]
            exposure, present = owed[loan, max(month - unpaid[loan], 0)], discount[loan, month]
            share = lgd[loan]
            if is_linked[loan]:
                share = min(share * lgd_factors[month], max(share, 1.0))
            marginal, prepaid = survival * default, survival * prepayment
            undiscounted = marginal * share * exposure
            lost, is_seen = undiscounted * present, month < months_seen[loan]
            if each.shape[1]:
                for row, value in enumerate(
                    (default, prepayment, survival, exposure, present, lost, share)
                ):
                    each[row, loan, month] = value
            pd += marginal
            loss += lost
            extrapolated += 0.0 if is_seen else lost
            without_prepayment += never_prepaying * default * share * exposure * present
            at_risk += marginal * exposure * present
            survival *= max(1 - default - prepayment, 0.0)
            never_prepaying *= max(1 - default, 0.0)
            by_month[month, 0 if is_seen else 1] += lost
            by_month[month, 2] += marginal
            by_month[month, 3] += prepaid
            by_month[month, 4] += marginal * exposure
            by_month[month, 5] += prepaid * owed[loan, month + 1]
            by_month[month, 6] += survival * owed[loan, month + 1]
            by_month[month, 7] += undiscounted
            if month == 11 or month + 1 == life[loan]:
                for row, value in enumerate((pd, loss, extrapolated, without_prepayment, at_risk)):
                    by_loan[1, row, loan] = value
                    if month < 12:
                        by_loan[0, row, loan] = value
