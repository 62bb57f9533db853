"""GBST's Shapley values, read from its trees.

From Shapley values on the monthly log-odds to Shapley values on the cumulative incidence.

The columns join one by one, each adding its log-odds to both hazards, and each is credited with
the change that this makes to the curves. Averaged over orders of joining, that is the Shapley
value, but for the interactions that TreeSHAP has already shared out between the columns.

Any model's Shapley values, estimated from its predictions by shap's permutation explainer.
"""

from collections.abc import Callable
from functools import cache
from itertools import permutations
from threading import Lock
from typing import TYPE_CHECKING

import numpy as np

from gbst_core.models import hazards
from gbst_core.models.shapley.contributions import PD, Contributions
from gbst_core.trees.tree_shap import TreeShap
from gbst_core.utils.jit import kernel
from gbst_core.utils.progress import Progress, ProgressCallback
from gbst_core.utils.threads import map_threads, row_blocks, thread_count

if TYPE_CHECKING:
    from gbst_core.models.gbst.model import GBST

_BLOCK = 256

_CHAIN_ORDERS = 32

BACKGROUND_LOANS = 40
# Orders in which the columns join, each also run backwards.
_ORDERS = 2
# shap draws its orders from NumPy's global generator.
_global_generator = Lock()


def explain_trees(
    model: "GBST",
    matrix: np.ndarray,
    terms: np.ndarray,
    months: np.ndarray,
    scale: str,
    progress: ProgressCallback,
    default_shift: float = 0.0,
) -> Contributions:
    """`default_shift` is added to every month's log-odds of default, as in a recalibration."""
    (n_loans, n_columns), causes = matrix.shape, model.causes_
    explainers = [TreeShap(cause.trees, model.inputs_.source, n_columns) for cause in causes]
    # The bands of both causes side by side, and which of them each cause and month uses.
    expected = np.concatenate([explainer.expected for explainer in explainers])
    output = np.array([cause.band for cause in causes], dtype=np.int64)
    output[1:] += len(explainers[0].expected)
    base_odds = np.array([cause.base_odds for cause in causes]) * np.exp(expected[output])
    base_odds[0] *= np.exp(default_shift)
    base = np.empty((n_loans, len(causes), len(months)))
    values = np.zeros((n_loans, n_columns, len(causes), len(months)))

    def fill(rows: slice) -> None:
        inputs = model.inputs_.apply(matrix[rows])
        pairs = zip(explainers, causes, strict=True)
        log_odds = np.concatenate([each.values(cause.encode(inputs)) for each, cause in pairs], 2)
        if scale == PD:
            ratios, orders = np.exp(log_odds, order="C"), joining_orders(n_columns)
            share_out(
                ratios, base_odds, output, terms[rows], orders, months, base[rows], values[rows]
            )
        else:
            with np.errstate(divide="ignore"):  # a month in which the event cannot happen
                base[rows] = np.log(base_odds[:, months - 1])
            values[rows] = log_odds[:, :, output[:, months - 1]]

    threads, blocks = thread_count(model.n_jobs), row_blocks(n_loans, _BLOCK)
    for turn in row_blocks(len(blocks), 4 * threads):
        progress(Progress(turn.start / len(blocks), f"Explaining {n_loans:,} loans"))
        map_threads(fill, blocks[turn], threads)
    return Contributions(list(model.schema_.names), months, base, values)


@cache
def joining_orders(n_columns: int) -> np.ndarray:
    """(positions, orders). An order with its reverse shares out what any pair adds exactly."""
    if n_columns <= 4:
        orders = list(permutations(range(n_columns)))
        return np.array(orders, dtype=np.int64).reshape(len(orders), n_columns).T.copy()
    random = np.random.RandomState(0)  # this generator's stream is the same in every NumPy
    drawn = np.array([random.permutation(n_columns) for _ in range(_CHAIN_ORDERS // 2)], np.int64)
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


def explain_predictions(
    chances: Callable[[np.ndarray, np.ndarray], np.ndarray],
    columns: list[str],
    matrix: np.ndarray,
    background: np.ndarray,
    terms: np.ndarray,
    months: np.ndarray,
    progress: ProgressCallback,
) -> Contributions:
    """A column that is left out takes its values in a seeded sample of `background`."""
    import shap

    drawn = np.random.RandomState(0).permutation(len(background))[:BACKGROUND_LOANS]
    # shap is shown row numbers of this pool, whose last row is the loan being explained: it takes
    # values that are nearly equal for equal, and would then leave out their effect.
    pool = np.vstack([background[drawn], background[:1]]).astype(float)
    numbers = np.repeat(np.arange(len(pool), dtype=float)[:, None], len(columns), axis=1)
    shape = (chances(pool[:1], np.full(1, np.inf)).shape[1], len(months))
    base, values = np.empty((len(matrix), *shape)), np.zeros((len(matrix), len(columns), *shape))

    def predict(rows: np.ndarray) -> np.ndarray:
        mixed = np.take_along_axis(pool, rows.astype(np.intp), axis=0)
        term = np.full(len(mixed), terms[loan])
        cif = np.require(chances(mixed, term), float, ["C", "W"])
        hazards.accumulate(cif, term, True)
        return cif[:, :, months - 1].reshape(len(cif), -1)

    for loan in range(len(matrix)):
        progress(Progress(loan / len(matrix), f"Explaining loan {loan + 1:,} of {len(matrix):,}"))
        pool[-1] = matrix[loan]
        if not columns:
            base[loan] = predict(numbers[-1:]).reshape(shape)
            continue
        with _global_generator:
            state = np.random.get_state()  # noqa: NPY002
            try:
                masker = shap.maskers.Independent(numbers[:-1], max_samples=BACKGROUND_LOANS)
                evaluations = _ORDERS * (2 * len(columns) + 1)
                found = shap.PermutationExplainer(predict, masker, seed=0)(
                    numbers[-1:], max_evals=evaluations, batch_size=evaluations, silent=True
                )
            finally:
                np.random.set_state(state)  # noqa: NPY002
        base[loan] = found.base_values.reshape(shape)
        values[loan] = found.values.reshape(len(columns), *shape)
    return Contributions(columns, months, base, values)
