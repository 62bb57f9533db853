"""What GBST does with snapshots' arrears: bins by bucket, and each bucket's own monthly hazards.

A loan that is 60 days late defaults next month, and one that is 30 days late a month later. Trees
that keep every month's hazard rising with arrears cannot follow that, though PD does rise. So
boosting starts from one tree that gives each bucket its own months.
"""

import numpy as np
import pandas as pd

from gbst_core.models.gbst.cause import CauseModel
from gbst_core.models.hazards import accumulate, monthly_totals
from gbst_core.portfolio.history.rows import FIRST_DAYS
from gbst_core.portfolio.history.summaries import ARREARS, IN_DAYS, miss_payments
from gbst_core.trees.binning import TOP_EDGE, Binned
from gbst_core.trees.booster import CauseTarget
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.layout import MISSING_BIN, NO_SPLIT

OWN_BANDS = 3  # the first months ahead, in which the buckets differ most
_FIRST_DAYS, _GRACE = np.array(FIRST_DAYS), 15
# Of a bucket's level of risk. The later trees can only add risk with arrears, so they need room.
_LEFT_TO_LEARN = 0.5
_CHECKED_SNAPSHOTS = 2_000


def bin_by_bucket(binned: Binned, matrix: np.ndarray, names: list[str | int]) -> Binned:
    """Cut the inputs that count days past due where the buckets begin, and at a grace period."""
    codes, edges = binned.codes.copy(), list(binned.edges)
    for feature in (place for place, name in enumerate(names) if name in IN_DAYS):
        codes[feature], edges[feature] = _cut(matrix[:, feature], np.union1d(_FIRST_DAYS, _GRACE))
    return Binned(codes, edges)


def start_by_bucket(
    matrix: np.ndarray, feature: int, target: CauseTarget
) -> tuple[Ensemble, np.ndarray]:
    """Return the first tree, on the input of days past due, and its leaves (snapshots, bands)."""
    bucket, edges = _cut(np.nan_to_num(matrix[:, feature]), _FIRST_DAYS)
    log_ratios, levels, gain = [], [], 0.0
    for rows in (bucket == number + 1 for number in range(len(edges))):
        spells = (target.months[rows], target.happened[rows], target.weight[rows])
        events, at_risk = monthly_totals(*spells, len(target.band), target.entry[rows])
        expected = (at_risk - events) * target.base_odds
        # One imagined event draws a thin bucket to the whole book, and a thin band to its bucket.
        level = (events.sum() + 1) / (expected.sum() + 1)
        seen, due = (np.bincount(target.band, counts) + 1 for counts in (events, level * expected))
        log_ratios.append(np.log(level * seen / due))
        by_month = log_ratios[-1][target.band]
        levels.append(np.log(np.log1p(target.base_odds * np.exp(by_month)).sum()))
        gain += events @ by_month
    leaves = np.array(log_ratios) - _LEFT_TO_LEARN * (np.array(levels) - levels[0])[:, None]
    cover = np.bincount(bucket, target.weight)[1:]
    return _ladder(feature, edges, leaves, cover, max(gain, 0.0)), leaves[bucket - 1]


def pd_rises_with_arrears(causes: list[CauseModel], inputs: pd.DataFrame) -> bool:
    """Take a sample of the least late snapshots through both ends of every bucket."""
    days = inputs[ARREARS].dropna()
    ends = np.unique(days.groupby(np.searchsorted(_FIRST_DAYS, days, "right")).agg(["min", "max"]))
    sample = inputs[inputs[ARREARS] == ends[0]]
    sample, curves = sample[:: max(1, len(sample) // _CHECKED_SNAPSHOTS)], []
    for end in ends:
        matrix = miss_payments(sample, (end - ends[0]) / 30).to_numpy()
        hazards = np.empty((len(matrix), len(causes), len(causes[0].band)))
        for number, cause in enumerate(causes):
            cause.fill_hazards(matrix, hazards, number)
        accumulate(hazards, np.full(len(matrix), np.inf), True)
        # Before the third month, the early buckets cannot reach default and differ only by noise.
        curves.append(hazards[:, 0, min(OWN_BANDS, hazards.shape[2]) - 1 :])
    return bool((np.diff(curves, axis=0) >= 0).all())


def _cut(days: np.ndarray, first_days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's bin and the bins' upper edges. An empty bin goes with the one below."""
    seen = np.unique(np.searchsorted(first_days, days[~np.isnan(days)], "right"))
    edges = np.append(first_days[seen[1:] - 1] - 0.5, TOP_EDGE)
    return np.where(np.isnan(days), MISSING_BIN, np.searchsorted(edges, days) + 1), edges


def _ladder(
    feature: int, edges: np.ndarray, leaves: np.ndarray, cover: np.ndarray, gain: float
) -> Ensemble:
    """Return a tree that splits off one bin after another, the lowest first."""
    nodes = np.arange(2 * len(edges) - 1)
    splits, step = (nodes % 2 == 0) & (nodes < nodes[-1]), nodes // 2
    return Ensemble(
        sizes=np.array([len(nodes)]),
        left=np.where(splits, nodes + 1, NO_SPLIT).astype(np.int32),
        feature=(feature * splits).astype(np.int32),
        threshold=edges[step] * splits,
        missing_left=splits,
        cover=np.where(splits, cover[::-1].cumsum()[::-1][step], cover[step]),
        gain=gain * (splits & (nodes == 0)),
        value=leaves[step] * ~splits[:, None],
    )
