"""GBST's Shapley values, read from its trees.

TreeSHAP gives values on the monthly log-odds. To carry them over to cumulative incidence, the
columns join one by one, each adding its log-odds to both hazards, and each is credited with the
change that this makes to the curves. Averaged over orders of joining, that is the Shapley value,
but for the interactions that TreeSHAP has already shared out between the columns.

The economy joins in the same orders, and multiplies each month's odds by a factor of its own.
"""

from functools import cache
from itertools import permutations

import numpy as np

from gbst_core.models.gbst.cause import CauseModel
from gbst_core.models.gbst.encoding import TreeInputs
from gbst_core.models.shapley.contributions import PD, Contributions, EconomyOdds, economy_name
from gbst_core.trees.tree_shap import TreeShap
from gbst_core.utils.jit import kernel
from gbst_core.utils.progress import Progress, ProgressCallback
from gbst_core.utils.threads import map_threads, row_blocks

_BLOCK_LOANS = 256
_JOINING_ORDERS = 32


def explain_trees(
    causes: list[CauseModel],
    tree_inputs: TreeInputs,
    columns: list[str],
    matrix: np.ndarray,
    terms: np.ndarray,
    months: np.ndarray,
    scale: str,
    progress: ProgressCallback,
    default_shift: float,
    threads: int,
    economy: EconomyOdds | None = None,
) -> Contributions:
    """Return Shapley values, with `default_shift` added to every month's log-odds of default."""
    n_loans, n_columns = matrix.shape
    explainers = [TreeShap(cause.trees, tree_inputs.source, n_columns) for cause in causes]
    # The bands of both causes side by side, and which of them each cause and month uses.
    expected = np.concatenate([explainer.expected for explainer in explainers])
    output = np.array([cause.band for cause in causes], dtype=np.int64)
    output[1:] += len(explainers[0].expected)
    base_odds = np.array([cause.base_odds for cause in causes]) * np.exp(expected[output])
    base_odds[0] *= np.exp(default_shift)
    columns = [*columns, economy_name(columns)] if economy else columns
    factors, cohort = economy[:2] if economy else (np.ones((1, 2, months[-1])), np.zeros(n_loans))
    cohort = cohort.astype(np.int64)
    base = np.empty((n_loans, len(causes), len(months)))
    values = np.zeros((n_loans, len(columns), len(causes), len(months)))

    def fill(rows: slice) -> None:
        inputs = tree_inputs.apply(matrix[rows])
        pairs = zip(explainers, causes, strict=True)
        log_odds = np.concatenate(
            [explainer.values(cause.encode(inputs)) for explainer, cause in pairs], 2
        )
        if scale == PD:
            ratios, orders = np.exp(log_odds, order="C"), _joining_orders(len(columns))
            odds = ratios, base_odds, output, factors, cohort[rows]
            _attribute_incidence(*odds, terms[rows], orders, months, base[rows], values[rows])
        else:
            with np.errstate(divide="ignore"):  # a month in which the event cannot happen
                base[rows] = np.log(base_odds[:, months - 1])
            values[rows, :n_columns] = log_odds[:, :, output[:, months - 1]]
            if economy:
                values[rows, -1] = np.log(factors[cohort[rows], : len(causes)][:, :, months - 1])

    blocks = row_blocks(n_loans, _BLOCK_LOANS)
    for batch in row_blocks(len(blocks), 4 * threads):
        progress(Progress(batch.start / len(blocks), f"Explaining {n_loans:,} loans"))
        map_threads(fill, blocks[batch], threads)
    return Contributions(columns, months, base, values, economy.start if economy else None)


@cache
def _joining_orders(n_columns: int) -> np.ndarray:
    """Return (positions, orders). An order and its reverse share out what a pair adds exactly."""
    if n_columns <= 4:
        orders = list(permutations(range(n_columns)))
        return np.array(orders, dtype=np.int64).reshape(len(orders), n_columns).T.copy()
    random = np.random.RandomState(0)  # this generator's stream is the same in every NumPy
    drawn = np.array([random.permutation(n_columns) for _ in range(_JOINING_ORDERS // 2)], np.int64)
    return np.concatenate([drawn, drawn[:, ::-1]]).T.copy()


@kernel
def _attribute_incidence(
    odds_ratios: np.ndarray,
    base_odds: np.ndarray,
    output: np.ndarray,
    economy_factors: np.ndarray,
    cohort: np.ndarray,
    terms: np.ndarray,
    orders: np.ndarray,
    months: np.ndarray,
    base: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill `base` and add to `values`, both shaped as in `Contributions`.

    A column multiplies `base_odds[cause, month]` by `odds_ratios[loan, column, output[cause,
    month]]`. A player after the last column is the economy, which multiplies them by
    `economy_factors[cohort[loan], cause, month]`. The curves are those of `hazards.accumulate`,
    for all the orders side by side.
    """
    n_loans, n_columns, n_outputs = odds_ratios.shape
    n_causes, n_orders = len(base_odds), orders.shape[1]
    ratio, survival = np.empty((n_outputs, n_orders)), np.empty(n_orders)
    incidence, before = np.empty((2, n_orders)), np.zeros((2, len(months), n_orders))
    has_economy = np.empty(n_orders)
    for loan in range(n_loans):
        ratio.fill(1.0)
        has_economy.fill(0.0)
        for joined in range(len(orders) + 1):
            if joined:
                for order in range(n_orders):
                    if orders[joined - 1, order] == n_columns:
                        has_economy[order] = 1.0
                        continue
                    for band in range(n_outputs):
                        ratio[band, order] *= odds_ratios[loan, orders[joined - 1, order], band]
            survival.fill(1.0)
            incidence.fill(0.0)
            wanted = 0
            for month in range(months[-1]):
                for cause in range(n_causes):
                    if month + cause >= terms[loan]:
                        continue
                    factors, curve = ratio[output[cause, month]], incidence[cause]
                    average_odds = base_odds[cause, month]
                    moved_odds = average_odds * economy_factors[cohort[loan], cause, month]
                    for order in range(n_orders):
                        odds = (moved_odds if has_economy[order] else average_odds) * factors[order]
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
