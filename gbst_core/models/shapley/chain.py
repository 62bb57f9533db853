"""From Shapley values on the monthly log-odds to Shapley values on the cumulative incidence.

The columns join one by one, each adding its log-odds to both hazards, and each is credited with
the change that this makes to the curves. Averaged over orders of joining, that is the Shapley
value, but for the interactions that TreeSHAP has already shared out between the columns.
"""

from functools import cache
from itertools import permutations

import numpy as np

from gbst_core.jit import kernel

_ORDERS = 32


@cache
def joining_orders(n_columns: int) -> np.ndarray:
    """(positions, orders). An order with its reverse shares out what any pair adds exactly."""
    if n_columns <= 4:
        orders = list(permutations(range(n_columns)))
        return np.array(orders, dtype=np.int64).reshape(len(orders), n_columns).T.copy()
    random = np.random.RandomState(0)  # this generator's stream is the same in every NumPy
    drawn = np.array([random.permutation(n_columns) for _ in range(_ORDERS // 2)], np.int64)
    return np.concatenate([drawn, drawn[:, ::-1]]).T.copy()


@kernel
def share_out(
    odds_ratios: np.ndarray,
    base_odds: np.ndarray,
    output: np.ndarray,
    terms: np.ndarray,
    orders: np.ndarray,
    months: np.ndarray,
    base: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill `base` and add to `values`, both shaped as in `Contributions`.

    A column multiplies `base_odds[cause, month]` by `odds_ratios[loan, column, output[cause,
    month]]`. The curves are those of `curves.accumulate`, for all the orders side by side.
    """
    n_loans, n_columns, n_outputs = odds_ratios.shape
    n_causes, n_orders = len(base_odds), orders.shape[1]
    ratio, survival = np.empty((n_outputs, n_orders)), np.empty(n_orders)
    incidence, before = np.empty((2, n_orders)), np.zeros((2, len(months), n_orders))
    for loan in range(n_loans):
        ratio.fill(1.0)
        for joined in range(n_columns + 1):
            if joined:
                for order in range(n_orders):
                    for each in range(n_outputs):
                        ratio[each, order] *= odds_ratios[loan, orders[joined - 1, order], each]
            survival.fill(1.0)
            incidence.fill(0.0)
            wanted = 0
            for month in range(months[-1]):
                for cause in range(n_causes):
                    if month + cause >= terms[loan]:
                        continue
                    factors, curve = ratio[output[cause, month]], incidence[cause]
                    usual_odds = base_odds[cause, month]
                    for order in range(n_orders):
                        odds = usual_odds * factors[order]
                        staying = survival[order] / (1.0 + odds)
                        curve[order] += odds * staying
                        survival[order] = staying
                if month + 1 < months[wanted]:
                    continue
                for cause in range(n_causes):
                    if not joined:
                        base[loan, cause, wanted] = incidence[cause, 0]
                    for order in range(n_orders):
                        if joined:
                            change = incidence[cause, order] - before[cause, wanted, order]
                            column = orders[joined - 1, order]
                            values[loan, column, cause, wanted] += change * (1.0 / n_orders)
                        before[cause, wanted, order] = incidence[cause, order]
                wanted += 1
