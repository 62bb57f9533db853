"""Means over the folds, tested against the champion: the GBST paper's Tables 3 and 4."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.measures import MEASURES
from gbst_core.analysis.protocols.evaluation import Evaluation
from gbst_core.analysis.protocols.statistics import mean_over_folds, stars
from gbst_core.analysis.results import Scores
from gbst_core.words import p_text

STARS = "* p < 0.05, ** p < 0.01, *** p < 0.001"
BLANK = "–"
_MONTHS_SHOWN = 12


def means(
    evaluation: Evaluation, champion: str, cause: str = "default", figure: str = "c_index"
) -> pd.DataFrame:
    """A row for each model, the best first. `figure` is a key of `MEASURES`.

    mean, low, high: over the model's `folds`, with the corrected 95% interval. difference (with
    its corrected _low and _high): the model minus the champion, on the `paired_folds` that both
    have. p: the corrected paired t-test. plain_low, plain_high, plain_p: uncorrected, as in the
    paper. p_holm, plain_p_holm: after Holm's correction over the champion's rivals.
    """
    values = _values(evaluation, cause, lambda scores: [scores.figure(figure).value], 1)
    lowest = {"gini": -1.0, "brier_skill": -np.inf}.get(figure, 0.0)
    columns = {name: each[:, 0] for name, each in values.items()}
    table = pd.DataFrame(_rows(evaluation, columns, champion, lowest))
    table["notes"] = [" ".join(evaluation.model_notes(name)) for name in table["model"]]
    lowest_first = not MEASURES[figure].higher_is_better
    return table.sort_values("mean", ascending=lowest_first, kind="stable", ignore_index=True)


def monthly_means(
    evaluation: Evaluation, champion: str, cause: str = "default", at_risk: bool = False
) -> pd.DataFrame:
    """`means` of each month's AUC and KS, after the columns month and figure."""
    horizon, rows = evaluation.plan.horizon, []
    for figure in ("AUC", "KS"):
        column = figure.lower() + ("_at_risk" if at_risk else "")

        def read(scores: Scores, column: str = column) -> Any:
            return scores.by_month[column].to_numpy(float)

        values = _values(evaluation, cause, read, horizon)
        for at in range(horizon):
            found = _rows(evaluation, {n: v[:, at] for n, v in values.items()}, champion)
            rows += [{"month": at + 1, "figure": figure, **row} for row in found]
    table = pd.DataFrame(rows).sort_values(["month", "figure"], kind="stable", ignore_index=True)
    notes = {name: " ".join(evaluation.model_notes(name)) for name in evaluation.labels}
    return table.assign(notes=table["model"].map(notes))


def _values(
    evaluation: Evaluation, cause: str, read: Callable[[Scores], Any], width: int
) -> dict[str, np.ndarray]:
    """By model, (folds, width), with NaN where there is no figure."""
    values = {name: np.full((len(evaluation.folds), width), np.nan) for name in evaluation.labels}
    for found in evaluation.results:
        if cause in found.result.scores:
            values[found.result.name][found.fold - 1] = read(found.result.scores[cause])
    return values


def _rows(
    evaluation: Evaluation, values: dict[str, np.ndarray], champion: str, lowest: float = 0.0
) -> list[dict[str, Any]]:
    overlap, absent = evaluation.overlap, np.full(len(evaluation.folds), np.nan)
    rows: list[dict[str, Any]] = []
    for name, label in evaluation.labels.items():
        gaps = absent if name == champion else values[name] - values.get(champion, absent)
        own, plain = mean_over_folds(values[name], overlap), mean_over_folds(values[name])
        gap = mean_over_folds(gaps, overlap)
        ends = [own.low, own.high, plain.low, plain.high]
        low, high, plain_low, plain_high = np.clip(ends, lowest, 1)
        rows.append(
            {
                "model": name,
                "label": label,
                "folds": own.folds,
                "mean": own.value,
                "low": low,
                "high": high,
                "plain_low": plain_low,
                "plain_high": plain_high,
                "paired_folds": gap.folds,
                "difference": gap.value,
                "difference_low": gap.low,
                "difference_high": gap.high,
                "p": gap.p,
                "plain_p": mean_over_folds(gaps).p,
            }
        )
    for column in ("p", "plain_p"):
        for row, p in zip(rows, metrics.holm([row[column] for row in rows]), strict=True):
            row[f"{column}_holm"] = float(p)
    return rows


def means_text(table: pd.DataFrame, figure: str, champion: str, unit: str) -> pd.DataFrame:
    """`means`, written out for a reader."""
    digits = MEASURES[figure].decimals
    return pd.DataFrame(
        {
            "Model": row["label"],
            MEASURES[figure].label: number(row["mean"], digits) + stars(row["p_holm"]),
            "95% interval": interval(row["low"], row["high"], digits),
            "Paper's interval": interval(row["plain_low"], row["plain_high"], digits),
            "Against champion": (
                "Champion" if row["model"] == champion else number(row["difference"], digits, "+")
            ),
            "p, corrected": p_text(row["p_holm"]),
            "p, paper's test": p_text(row["plain_p_holm"]),
            f"{unit.capitalize()}s": str(row["folds"]),
        }
        for row in table.to_dict("records")
    )


def monthly_text(table: pd.DataFrame) -> pd.DataFrame:
    """`monthly_means` for about a dozen months and the last, with a column for each model."""
    horizon = int(table["month"].max())
    months = {*range(1, horizon, -(-horizon // _MONTHS_SHOWN)), horizon}
    scored = table.loc[table["folds"] > 0, "model"]
    # A fold with no event in a month has no figure for it.
    folds = table.groupby("month")["folds"].max()
    rows: dict[tuple[int, str], dict[str, str]] = {}
    for row in table[table["month"].isin(months) & table["model"].isin(scored)].to_dict("records"):
        start = {
            "Month": str(row["month"]),
            "Folds": str(folds[row["month"]]),
            "Figure": row["figure"],
        }
        spread = f" ({interval(row['low'], row['high'], 3)})" if row["folds"] > 1 else ""
        cell = number(row["mean"], 3) + stars(row["p_holm"]) + spread
        rows.setdefault((row["month"], row["figure"]), start)[row["label"]] = cell
    return pd.DataFrame(rows.values())


def folds_text(evaluation: Evaluation, cause: str, figure: str = "c_index") -> pd.DataFrame:
    """A row for each fold and a column for each model."""
    digits = MEASURES[figure].decimals
    rows = {
        fold.number: {
            evaluation.protocol.unit.capitalize(): fold.label,
            "Trained on": BLANK if fold.error else f"{fold.training_loans:,}",
            "Tested on": BLANK if fold.error else f"{fold.test_loans:,}",
            **dict.fromkeys(evaluation.labels.values(), "Not scored" if fold.error else BLANK),
        }
        for fold in evaluation.folds
    }
    for row in evaluation.per_fold(cause).to_dict("records"):
        rows[row["fold"]][row["label"]] = "Failed" if row["error"] else number(row[figure], digits)
    return pd.DataFrame(rows.values())


def number(value: float, digits: int, sign: str = "") -> str:
    return f"{value:{sign}.{digits}f}" if np.isfinite(value) else BLANK


def interval(low: float, high: float, digits: int) -> str:
    return f"{low:.{digits}f} to {high:.{digits}f}" if np.isfinite(low) else BLANK
