"""Several models' results as tables: the leaderboard, and their scores by month."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gbst_core.analysis.measures import MEASURES, Figure, columns_of
from gbst_core.analysis.results import ModelResult, Scores

FIGURES = ["c_index", "c_index_low", "c_index_high", "integrated_brier"]
_EVERY_FIGURE = [column for name in MEASURES for column in columns_of(name)]


def leaderboard(results: Iterable[ModelResult], cause: str = "default") -> pd.DataFrame:
    """One row per model, the highest C-index first, and last those with no score for the cause.

    Columns: model (its name), label, c_index, c_index_low and c_index_high (95% interval),
    integrated_brier, seconds (of training), notes and error (text, empty where there is none),
    and then the rest of `MEASURES`, each with its _low and _high.
    """
    rows = [
        {
            "model": result.name,
            "label": result.label,
            **_figures(result.scores.get(cause)),
            "seconds": np.nan if result.seconds is None else result.seconds,
            "notes": " ".join(result.notes),
            "error": result.error or "",
        }
        for result in results
    ]
    first = ["model", "label", *FIGURES, "seconds", "notes", "error"]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*first, *_EVERY_FIGURE])))
    return table.sort_values(
        ["c_index", "integrated_brier"], ascending=[False, True], ignore_index=True
    )


def _figures(scores: Scores | None) -> dict[str, float]:
    numbers = (n for name in MEASURES for n in (scores.figure(name) if scores else Figure()))
    return dict(zip(_EVERY_FIGURE, numbers, strict=True))


def monthly_scores(results: Iterable[ModelResult], cause: str = "default") -> pd.DataFrame:
    """Every scored model's `metrics.by_month`, after the columns model, label and month.

    Added are gini, gini_at_risk, notes, and brier_skill: the share of the reference's Brier score
    that a model removes, where that is known.
    """
    tables = {
        (result.name, result.label): result.scores[cause].by_month.assign(
            notes=" ".join(result.notes)
        )
        for result in results
        if cause in result.scores
    }
    monthly = pd.concat(tables, names=["model", "label"]).reset_index()
    for form in ("", "_at_risk"):
        monthly[f"gini{form}"] = 2 * monthly[f"auc{form}"] - 1
    # Before the first event both scores are next to zero, and their ratio means nothing.
    begun = monthly[monthly["auc"].notna()]
    if "reference_brier" in monthly:
        reference = begun.groupby("month")["reference_brier"].first()
    elif (monthly["model"] == "reference").any():
        reference = begun[begun["model"] == "reference"].set_index("month")["brier"]
    else:
        return monthly
    return monthly.assign(brier_skill=1 - monthly["brier"] / monthly["month"].map(reference))


def featured_model(results: Iterable[ModelResult]) -> str:
    """The model that charts single out: GBST where it was scored, and else the best ranked."""
    results = list(results)
    # Every page asks this many times, so the usual answer comes without building a table.
    gbst = next((each.scores.get("default") for each in results if each.name == "gbst"), None)
    if pd.notna(_figures(gbst)["c_index"]):
        return "gbst"
    return str(leaderboard(results).dropna(subset="c_index")["model"].iloc[0])


def gaps(monthly: pd.DataFrame, column: str = "gap") -> list[str]:
    """The months without an AUC and KS, by reason: "Months 1 to 3, 7: No loan defaulted..."."""
    missing = monthly[monthly[column] != ""].drop_duplicates("month")
    lines = []
    for reason, months in missing.groupby(column, sort=False)["month"]:
        stretches = np.split(months.to_numpy(), np.flatnonzero(np.diff(months) > 1) + 1)
        listed = ", ".join(f"{s[0]} to {s[-1]}" if len(s) > 1 else str(s[0]) for s in stretches)
        lines.append(f"Month{'s' if len(months) > 1 else ''} {listed}: {reason}")
    return lines
