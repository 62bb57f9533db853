"""Means over the folds, tested against the champion: the GBST paper's Tables 3 and 4.

One or two hold-outs: their figures side by side, their paired tests and their verdicts.

Means and paired t-tests over folds, plain and allowing for shared training loans.

The plain variance of a mean over k folds is s²/k. Folds share training loans, so that is too
small; Nadeau and Bengio's is s²(1/k + overlap), with `overlap` test loans per training loan.

All that a protocol found, in strict JSON.

Whether the champion's lead over the folds is more than noise, in words.
"""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.protocols.evaluation import Evaluation
from gbst_core.comparison.plan import FORMAT_VERSION
from gbst_core.comparison.results import MEASURES, Scores, columns_of
from gbst_core.comparison.significance import against, verdict
from gbst_core.utils.formatting import format_list, format_p_value
from gbst_core.utils.records import to_rows

STARS = "* p < 0.05, ** p < 0.01, *** p < 0.001"
BLANK = "–"
_MONTHS_SHOWN = 12

LEVEL = 0.05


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
            "p, corrected": format_p_value(row["p_holm"]),
            "p, paper's test": format_p_value(row["plain_p_holm"]),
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


def side_by_side(evaluation: Evaluation, cause: str, figure: str = "c_index") -> pd.DataFrame:
    """For a reader: a row for each model, the best first, and columns for each hold-out."""
    measure, table = MEASURES[figure], evaluation.per_fold(cause)
    table = table.sort_values(["fold", figure], ascending=[True, not measure.higher_is_better])
    rows: dict[str, dict[str, str]] = {}
    for row in table.to_dict("records"):
        value, low, high = (row[column] for column in columns_of(figure))
        cells = rows.setdefault(row["model"], {"Model": row["label"]})
        cells[row["fold_label"]] = "Failed" if row["error"] else number(value, measure.decimals)
        cells[f"{row['fold_label']}, 95% interval"] = interval(low, high, measure.decimals)
    values = table.pivot(index="model", columns="fold", values=figure)
    if values.shape[1] == 2:
        for name, gap in (values[2] - values[1]).items():
            rows[str(name)]["Random minus out of time"] = number(gap, measure.decimals, "+")
    return pd.DataFrame(rows.values()).fillna("")


def hold_out_tests(evaluation: Evaluation, champion: str, cause: str) -> dict[str, pd.DataFrame]:
    """`significance.paired_tests` of each finished hold-out on which the champion was scored."""
    return {
        label: against(pairs[cause], champion)
        for label, pairs in evaluation.pairs.items()
        if (pairs[cause]["model"] == champion).any()
    }


def hold_out_verdicts(evaluation: Evaluation, champion: str, cause: str) -> list[str]:
    words = [
        f"{label}: {verdict(pairs[cause], champion, cause)}"
        for label, pairs in evaluation.pairs.items()
    ]
    table = evaluation.per_fold(cause)
    # The model with no covariates ranks nothing, and would only dilute the mean.
    values = table[table["model"] != "reference"].pivot(
        index="label", columns="fold", values="c_index"
    )
    if len(evaluation.pairs) == 2 and len(both := values.dropna()):
        gap, (by_time, at_random) = (both[2] - both[1]).mean(), both.idxmax()
        order = (
            f"Both put {by_time} first."
            if by_time == at_random
            else f"It would pick {at_random}, where out of time picks {by_time}."
        )
        words.append(
            f"On average the random split gives a C-index {abs(gap):.4f} "
            f"{'higher' if gap > 0 else 'lower'}. {order} The two test different loans, so "
            "part of any gap is chance."
        )
    return words


def tests_text(tests: pd.DataFrame, measures: Iterable[str] = tuple(MEASURES)) -> pd.DataFrame:
    """`significance.paired_tests`, written out for a reader."""
    rows = []
    for row in tests[tests["measure"].isin(list(measures))].to_dict("records"):
        measure = MEASURES[row["measure"]]
        rows.append(
            {
                "Figure": measure.label,
                "Model": row["label"],
                "Against champion": number(row["difference"], measure.decimals, "+"),
                "95% interval": interval(row["low"], row["high"], measure.decimals),
                "p (Holm)": format_p_value(row["p_holm"]),
                "Reading": row["reading"],
                "Test": row["test"],
            }
        )
    return pd.DataFrame(rows)


class Mean(NamedTuple):
    """With its 95% interval and the two-sided p-value against zero; NaN under two folds."""

    value: float
    low: float
    high: float
    p: float
    folds: int


def mean_over_folds(values: np.ndarray, overlap: float = 0.0) -> Mean:
    """Folds with NaN are left out. An `overlap` of 0 gives the plain t interval and test."""
    from scipy.special import stdtr, stdtrit

    values = values[np.isfinite(values)]
    folds = len(values)
    if folds < 2:
        return Mean(float(values[0]) if folds else np.nan, np.nan, np.nan, np.nan, folds)
    mean, error = float(values.mean()), float(np.sqrt(values.var(ddof=1) * (1 / folds + overlap)))
    p = 2 * stdtr(folds - 1, -abs(mean) / error) if error else mean == 0
    half = float(stdtrit(folds - 1, 1 - LEVEL / 2)) * error
    return Mean(mean, mean - half, mean + half, float(p), folds)


def stars(p: float) -> str:
    return "*" * sum(p < level for level in (LEVEL, 0.01, 0.001))


def summarise(evaluation: Evaluation, champion: str) -> dict[str, Any]:
    return {
        "version": FORMAT_VERSION,
        "plan": evaluation.plan.to_dict(),
        "protocol": asdict(evaluation.protocol),
        "champion": champion,
        "folds": [asdict(fold) for fold in evaluation.folds],
        "causes": {cause: _findings(evaluation, champion, cause) for cause in evaluation.causes},
        "notes": evaluation.notes(),
        "failures": evaluation.failures(),
    }


def _findings(evaluation: Evaluation, champion: str, cause: str) -> dict[str, Any]:
    per_fold = to_rows(evaluation.per_fold(cause))
    if not evaluation.protocol.unit:
        tests = hold_out_tests(evaluation, champion, cause)
        return {
            "verdict": " ".join(hold_out_verdicts(evaluation, champion, cause)),
            "per_fold": per_fold,
            "tests": {label: to_rows(table) for label, table in tests.items()},
        }
    return {
        "verdict": fold_verdict(evaluation, champion, cause),
        "per_fold": per_fold,
        "means": {name: to_rows(means(evaluation, champion, cause, name)) for name in MEASURES},
        "monthly": {
            form: to_rows(monthly_means(evaluation, champion, cause, form == "at_risk"))
            for form in ("cumulative", "at_risk")
        },
    }


def fold_verdict(
    evaluation: Evaluation, champion: str, cause: str = "default", figure: str = "c_index"
) -> str:
    """It rests on the corrected t-test after Holm, and says where the paper's test differs."""
    table, units = means(evaluation, champion, cause, figure), f"{evaluation.protocol.unit}s"
    own = table[(table["model"] == champion) & (table["folds"] > 0)]
    if own.empty:
        return f"The champion has no figure for {cause}, so nothing is tested against it."
    name, folds = own["label"].iloc[0], own["folds"].iloc[0]
    if folds < 2:
        return f"{name} has been scored only once. A test needs at least two {units}."
    measure = MEASURES[figure]
    what, digits, sign = measure.label, measure.decimals, 1 if measure.higher_is_better else -1
    share = "" if folds == len(evaluation.folds) else f" of the {len(evaluation.folds)}"
    words = [
        f"Over {folds}{share} {units}, {name} has a mean {what} of "
        f"{own['mean'].iloc[0]:.{digits}f} for {cause}."
    ]
    rivals = table[table["p_holm"].notna()]
    sure, better = rivals["p_holm"] < LEVEL, sign * rivals["difference"] > 0
    for rows, sentence in (
        (rivals[sure & better], "It is behind {} by more than noise."),
        (rivals[~sure & better], "It is behind {}, but within noise."),
        (rivals[~sure & ~better], "Its lead over {} is within noise."),
        (rivals[sure & ~better], "Its lead over {} is more than noise."),
    ):
        if len(rows):
            words.append(sentence.format(_rivals(rows, digits)))
    if rivals.empty:
        words.append("No other model can be tested against it.")
    if len(doubtful := rivals[~sure & (rivals["plain_p_holm"] < LEVEL)]):
        words.append(
            f"The paper's plain t-test would call the gap to {_rivals(doubtful)} significant, "
            f"but it ignores that the {units} share training loans."
        )
    if not evaluation.complete:
        words.append(f"Not all {units} are in, so this may change.")
    elif table.loc[table["folds"] > 0, "folds"].nunique() > 1:
        words.append(f"Some means cover fewer {units}; each test uses those that both models have.")
    return " ".join(words)


def _rivals(rows: pd.DataFrame, digits: int = 0) -> str:
    names = [
        f"{label} ({abs(gap):.{digits}f})" if digits else label
        for label, gap in zip(rows["label"], rows["difference"], strict=True)
    ]
    return format_list(names)
