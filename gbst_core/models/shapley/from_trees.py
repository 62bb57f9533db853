"""GBST's Shapley values, read from its trees."""

from typing import TYPE_CHECKING

import numpy as np

from gbst_core.models.shapley.chain import joining_orders, share_out
from gbst_core.models.shapley.contributions import PD, Contributions
from gbst_core.progress import Progress, ProgressCallback
from gbst_core.threads import map_threads, row_blocks, thread_count
from gbst_core.trees.shapley.tree_shap import TreeShap

if TYPE_CHECKING:
    from gbst_core.models.gbst import GBST

_BLOCK = 256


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
