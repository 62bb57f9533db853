"""Scenarios' results as tables, for the page, its exports and the report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gbst_core.analysis.scenarios.baseline import Baseline, Outcome
from gbst_core.outcomes import CAUSES

BANDS = 5


def summary(
    baseline: Baseline, outcomes: Sequence[Outcome], exposure: str | None = None
) -> pd.DataFrame:
    """The baseline, then a row for each outcome. Figures are at the horizon, over all loans.

    Without `exposure` there is no exposure_weighted_pd; without prepayment, no such columns.
    """
    rows, loans = [], len(baseline.book)
    for outcome in (baseline.outcome, *outcomes):
        mean_pd, inside = outcome.curves[0, -1], outcome.loans.in_segment
        row = {
            "scenario": outcome.scenario.name,
            "pd": mean_pd,
            "pd_change": mean_pd - baseline.outcome.curves[0, -1],
            "expected_defaults": mean_pd * loans,
        }
        if exposure is not None:
            weight = baseline.exposure(outcome, exposure)
            total = weight.sum()
            weighted = (weight * outcome.loan_pd).sum() / total if total else np.nan
            row["exposure_weighted_pd"] = weighted
        if len(outcome.curves) > 1:
            row["prepayment"] = outcome.curves[1, -1]
            row["expected_prepayments"] = outcome.curves[1, -1] * loans
        row["segment_share"] = inside.mean()
        for name, each in (("segment_pd_before", baseline.outcome), ("segment_pd", outcome)):
            row[name] = each.loan_pd[inside].mean() if inside.any() else np.nan
        row |= {"month": baseline.model.horizon_, "loans": loans, "loans_computed": len(baseline)}
        rows.append(row | {"definition": outcome.scenario.describe()})
    return pd.DataFrame(rows)


def curve_table(baseline: Baseline, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Scenario, month, and the mean cumulative incidence of each cause."""
    months = np.arange(1, baseline.model.horizon_ + 1)
    parts = [
        pd.DataFrame(
            {"scenario": outcome.scenario.name, "month": months}
            | dict(zip(CAUSES, outcome.curves, strict=False))
            | {"loans_computed": len(baseline)}
        )
        for outcome in (baseline.outcome, *outcomes)
    ]
    return pd.concat(parts, ignore_index=True)


def migration(baseline: Baseline, outcome: Outcome) -> pd.DataFrame:
    """Loans by band before (rows) and after (columns), safest first.

    The bands are the fifths of the baseline's PD at the horizon, fewer where loans tie. A band
    includes its upper limit.
    """
    before = baseline.outcome.loan_pd
    edges = np.unique(np.quantile(before, np.arange(1, BANDS) / BANDS, method="lower"))
    size = len(edges) + 1
    # A PD that differs from a limit only by the order of addition has not left its band.
    old, new = (np.searchsorted(edges * (1 + 1e-12), each) for each in (before, outcome.loan_pd))
    counts = np.bincount(old * size + new, minlength=size * size).reshape(size, size)
    for digits in range(1, 8):
        if len(set(limits := [f"{edge:.{digits}%}" for edge in edges])) == len(edges):
            break
    names = [f"{at}: up to {limit}" for at, limit in enumerate(limits, 1)]
    names.append(f"{size}: over {limits[-1]}")
    return pd.DataFrame(counts, pd.Index(names, name="baseline band"), names)


def band_moves(counts: pd.DataFrame) -> tuple[int, int]:
    """How many loans of a `migration` went to a riskier band, and to a safer one."""
    return int(np.triu(counts, 1).sum()), int(np.tril(counts, -1).sum())
