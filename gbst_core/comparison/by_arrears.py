"""Models on snapshots, apart from the loans that are late already: finding those is no feat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.leaderboard import scores_by_segment
from gbst_core.comparison.results import MEASURES, ModelResult, columns_of, curves_of
from gbst_core.comparison.significance import MIN_EVENTS, TESTS, all_pairs, verdict_parts
from gbst_core.portfolio.history.buckets import LATE_DAYS, arrears_buckets, not_yet_late
from gbst_core.portfolio.history.summaries import ARREARS
from gbst_core.utils import records
from gbst_core.utils.formatting import COUNT, SHARE, format_count

NOT_YET_LATE = f"not yet late (under {LATE_DAYS} days past due)"


@dataclass(frozen=True, eq=False)
class ByArrears:
    """How well default is foreseen for held-out snapshots, by how late their loans already were.

    Attributes
    ----------
    not_yet_late : DataFrame
        `scores_by_segment` of the snapshots under 30 days past due, with the best C-index first.
    pairs : DataFrame or None
        `all_pairs` of those snapshots. None if too few of their borrowers went on to default.
    buckets : DataFrame
        Each model's predicted PD and the observed one, with a segment for each arrears bucket.
    """

    not_yet_late: pd.DataFrame
    pairs: pd.DataFrame | None
    buckets: pd.DataFrame

    def verdict(self, champion: str | None) -> str:
        """Say which model ranks the snapshots that are not yet late best, and how surely."""
        if self.pairs is None:
            return (
                f"Too few snapshots {NOT_YET_LATE} were followed by a default to rank the models."
            )
        among = format_count(self.not_yet_late["loans"].iloc[0], "snapshot")
        first, *rest = verdict_parts(self.pairs, champion)
        rest = [part for part in rest if not part.endswith("is the champion.")]
        return " ".join([f"Among the {among} {NOT_YET_LATE}: {first}", *rest])

    def format_scores(self) -> pd.DataFrame:
        """Write out each model's measures on the snapshots that are not yet late."""
        table = self.not_yet_late[["label"]].set_axis(["Model"], axis=1)
        for name in TESTS:
            measure, rows = MEASURES[name], self.not_yet_late[columns_of(name)].to_numpy()
            table[measure.label] = [measure.value_format.interval(*row) for row in rows]
        return table

    def format_buckets(self) -> pd.DataFrame:
        """Write out a column for each bucket: what was observed, and each model's mean PD."""
        table = {"": ["Snapshots", "Observed PD", "Its 95% interval"]}
        table[""] += list(self.buckets.drop_duplicates("model")["label"])
        for bucket, rows in self.buckets.groupby("segment", sort=False):
            seen = rows.iloc[0]
            table[str(bucket)] = [
                COUNT(seen["loans"]),
                SHARE(seen["observed"]),
                SHARE.range(seen["observed_low"], seen["observed_high"]),
                *rows["predicted"].map(SHARE),
            ]
        return pd.DataFrame(table).rename(columns={"": "Arrears"})

    def to_dict(self, champion: str | None) -> dict[str, Any]:
        """Return the tables and the verdict as values for strict JSON."""
        names = {"segment": "bucket", "loans": "snapshots", "events": "defaulting_borrowers"}
        board, buckets = (
            records.to_rows(table.rename(columns=names))
            for table in (self.not_yet_late.drop(columns="segment"), self.buckets)
        )
        return {
            "not_yet_late": {"leaderboard": board, "verdict": self.verdict(champion)},
            "by_arrears": buckets,
        }


def by_arrears(loans: HeldOut, results: Sequence[ModelResult], seed: int = 0) -> ByArrears | None:
    """Score the models by arrears, or return None unless `loans` are snapshots that have them."""
    scored = [result for result, _ in curves_of(results, "default")]
    if not (scored and loans.has_arrears):
        return None
    features, outcomes = loans.book.features[[ARREARS]].iloc[loans.rows], loans.outcomes
    buckets = scores_by_segment(
        outcomes, scored, arrears_buckets(features[ARREARS]), measures=(), row="snapshot"
    )
    rows = not_yet_late(features)
    if not (outcomes := outcomes[rows]).seen.any():
        return None
    scored = [replace(result, cif=np.asarray(result.cif)[rows]) for result in scored]
    board = scores_by_segment(
        outcomes, scored, pd.Categorical(rows[rows]), measures=TESTS, row="snapshot"
    ).sort_values(["c_index", "integrated_brier"], ascending=[False, True], ignore_index=True)
    enough = board["events"].iloc[0] >= MIN_EVENTS
    return ByArrears(board, all_pairs(outcomes, scored, seed=seed) if enough else None, buckets)
