"""What GBST does with snapshots' arrears: bins by bucket, and each bucket's own monthly hazards.

A loan that is 60 days late defaults next month, and one that is 30 days late a month later. Trees
that keep every month's hazard rising with arrears cannot follow that, though PD does rise.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from gbst_core.models.gbst.cause import BoostingPlan, CauseModel, boost
from gbst_core.models.hazards import accumulate
from gbst_core.portfolio.history.summaries import ARREARS, IN_DAYS, miss_payments
from gbst_core.trees.binning import TOP_EDGE, Binned
from gbst_core.trees.booster import CauseTarget, TreeParams
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.layout import MISSING_BIN
from gbst_core.utils.progress import ignore_progress

OWN_BANDS = 3  # the first months ahead, in which the buckets differ most
_FIRST_DAYS, _GRACE = np.array([1, 30, 60]), 15
_ROUNDS, _LEARNING_RATE, _PENALTY = 30, 0.25, 2.0
_CHECKED_SNAPSHOTS = 2_000


def bin_by_bucket(binned: Binned, matrix: np.ndarray, names: list[str | int]) -> Binned:
    """Cut the inputs that count days past due where the buckets begin, and at a grace period."""
    codes, edges = binned.codes.copy(), list(binned.edges)
    for feature in (place for place, name in enumerate(names) if name in IN_DAYS):
        codes[feature], edges[feature] = _cut(matrix[:, feature], np.union1d(_FIRST_DAYS, _GRACE))
    return Binned(codes, edges)


def fit_buckets(
    days: np.ndarray, feature: int, target: CauseTarget, params: TreeParams
) -> Ensemble:
    """Return trees on the `days` past due, input `feature`, that correct the target's offset."""
    bucket, ends = _cut(days, _FIRST_DAYS)
    params = replace(
        params,
        max_depth=3,
        learning_rate=_LEARNING_RATE,
        band_penalty=_PENALTY,
        min_child_weight=0.0,
        subsample=1.0,
        random_splits=False,
        quantile_tolerance=0.0,
        direction=np.zeros(1),
    )
    binned = Binned(bucket.astype(np.uint8)[None], [ends])
    plan = BoostingPlan("buckets", _ROUNDS, early_stopping=False, threads=1)
    trees = boost(binned, target, params, plan, np.random.default_rng(0), ignore_progress).trees
    return replace(trees, feature=np.full_like(trees.feature, feature))


def add_while_pd_rises(
    plain: list[CauseModel], corrections: list[Ensemble], inputs: pd.DataFrame
) -> list[CauseModel]:
    """Return the model with as much of the buckets' correction as keeps PD rising with arrears.

    A sample of the least late snapshots is taken through both ends of every bucket. Without the
    correction PD cannot fall.
    """
    days = inputs[ARREARS].dropna()
    ends = np.unique(days.groupby(np.searchsorted(_FIRST_DAYS, days, "right")).agg(["min", "max"]))
    sample = inputs[inputs[ARREARS] == days.min()]
    sample = sample[:: max(1, len(sample) // _CHECKED_SNAPSHOTS)]
    later = [miss_payments(sample, (end - ends[0]) / 30).to_numpy() for end in ends]
    for share in (1, 0.9, 0.8, 0.6, 0.4, 0.2):
        pairs = zip(plain, corrections, strict=True)
        causes = [cause.with_trees(trees.scaled(share)) for cause, trees in pairs]
        if (np.diff([_pd_curves(causes, matrix) for matrix in later], axis=0) >= 0).all():
            return causes
    return plain


def _cut(days: np.ndarray, first_days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's bin and the bins' upper edges. An empty bin goes with the one below."""
    seen = np.unique(np.searchsorted(first_days, days[~np.isnan(days)], "right"))
    edges = np.append(first_days[seen[1:] - 1] - 0.5, TOP_EDGE)
    return np.where(np.isnan(days), MISSING_BIN, np.searchsorted(edges, days) + 1), edges


def _pd_curves(causes: list[CauseModel], matrix: np.ndarray) -> np.ndarray:
    """Return PD from the third month on. Before it, the early buckets differ only by noise."""
    hazards = np.empty((len(matrix), len(causes), len(causes[0].band)))
    for number, cause in enumerate(causes):
        cause.fill_hazards(matrix, hazards, number)
    accumulate(hazards, np.full(len(matrix), np.inf), True)
    return hazards[:, 0, min(OWN_BANDS, hazards.shape[2]) - 1 :]
