"""Fine and Gray's estimate, and the choice of its columns by AIC."""

import numpy as np

from gbst_core.models.regressions.newton import Minimum, Tick, minimise
from gbst_core.models.regressions.risk_sets import RiskSets

# A finite estimate takes under ten. An infinite one must run out before rounding hides it.
MAX_STEPS = 25


def fit_fine_gray(
    design: np.ndarray,
    sets: RiskSets,
    ridge: np.ndarray,
    tick: Tick,
    start: np.ndarray | None = None,
) -> Minimum:
    return minimise(
        lambda slopes: sets.loss(design @ slopes),
        lambda slopes: sets.derivatives(design, design @ slopes),
        np.zeros(design.shape[1]) if start is None else start,
        ridge,
        MAX_STEPS,
        tick,
    )


def select_by_aic(
    design: np.ndarray, columns: np.ndarray, sets: RiskSets, ridge: np.ndarray, tick: Tick
) -> np.ndarray:
    """Which terms to keep. From all of them, drop or add a column's terms while AIC falls.

    A quadratic approximation only orders the moves. Each is judged by a refit, and the search ends
    when every move has been refitted and none helps.
    """

    def refit(kept: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
        fit = fit_fine_gray(design[:, kept], sets, ridge[kept], tick, start[kept])
        slopes = np.zeros(len(kept))
        slopes[kept] = fit.coefficients
        return 2 * fit.loss + 2 * int(kept.sum()), slopes

    kept = np.ones(len(columns), dtype=bool)
    aic, slopes = refit(kept, np.zeros(len(kept)))
    while True:
        score, information = sets.derivatives(design, design @ slopes)
        target = score + information @ slopes
        information = information + np.diag(ridge)
        moves = [kept ^ (columns == column) for column in np.unique(columns)]
        starts = np.zeros((len(moves), len(kept)))
        for start, move in zip(starts, moves, strict=True):
            start[move] = np.linalg.solve(information[np.ix_(move, move)], target[move])
        for best in np.argsort([2 * move.sum() for move in moves] - starts @ target):
            new_aic, new_slopes = refit(moves[best], starts[best])
            if new_aic < aic - 1e-9:
                kept, aic, slopes = moves[best], new_aic, new_slopes
                break
        else:
            return kept
