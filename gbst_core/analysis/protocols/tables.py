"""An evaluation's results against the champion: means over folds, tests, verdicts and tables.

The plain variance of a mean over k folds is s²/k. Folds share training loans, so that is too
small. Nadeau and Bengio's corrected one is s²(1/k + overlap), with `overlap` test loans per
training loan. The plain forms are those of the GBST paper's Tables 3 and 4.
"""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.protocols.evaluation import Evaluation
from gbst_core.comparison.plan import without_series
from gbst_core.comparison.results import MEASURES, Scores, columns_of
from gbst_core.comparison.significance import LEVEL, against_champion, verdict
from gbst_core.models.registry import traits
from gbst_core.utils import records
from gbst_core.utils.formatting import (
    BLANK,
    SHORT_METRIC,
    NumberFormat,
    format_list,
    format_p_value,
)

STARS = "* p < 0.05, ** p < 0.01, *** p < 0.001"
_MONTHS_SHOWN = 12


def means(
    evaluation: Evaluation, champion: str, cause: str = "default", figure: str = "c_index"
) -> pd.DataFrame:
    """Return each model's mean over the folds, and its paired t-test against the champion.

    Parameters
    ----------
    evaluation : Evaluation
        The result of `evaluate`.
    champion : str
        The name of the model that the others are tested against.
    cause : {"default", "prepayment"}
        The event that is measured.
    figure : str
        A key of `MEASURES`.

    Returns
    -------
    DataFrame
        A row for each model, the best first, with its model, label and notes.

        - mean, low, high: over the model's `folds`, with the corrected 95% interval.
        - difference, difference_low, difference_high: the model minus the champion on the
          `paired_folds` that both have, with the corrected interval.
        - p: the corrected paired t-test.
        - plain_low, plain_high, plain_p: not corrected, as in the paper.
        - p_holm, plain_p_holm: after Holm's correction over the champion's rivals.

    Examples
    --------
    >>> from gbst_core.analysis.protocols.evaluation import evaluate
    >>> from gbst_core.analysis.protocols.folds import Protocol
    >>> from gbst_core.comparison.plan import Plan
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> evaluation = evaluate(book, Plan(12, {"reference": {}, "cox": {}}), Protocol("kfold", 2))
    >>> means(evaluation, champion="cox")[["model", "paired_folds"]].to_numpy().tolist()
    [['cox', 0], ['reference', 2]]
    """
    values = _values_by_model(evaluation, cause, lambda scores: [scores.figure(figure).value], 1)
    lowest = {"gini": -1.0, "brier_skill": -np.inf}.get(figure, 0.0)
    columns = {name: values[name][:, 0] for name in values}
    table = pd.DataFrame(_mean_rows(evaluation, columns, champion, lowest))
    table["notes"] = [" ".join(evaluation.model_notes(name)) for name in table["model"]]
    lowest_first = not MEASURES[figure].higher_is_better
    return table.sort_values("mean", ascending=lowest_first, kind="stable", ignore_index=True)


def monthly_means(
    evaluation: Evaluation, champion: str, cause: str = "default", at_risk: bool = False
) -> pd.DataFrame:
    """Return the `means` of each month's AUC and KS, after the columns month and figure."""
    horizon, rows = evaluation.plan.horizon, []
    for figure in ("AUC", "KS"):
        column = figure.lower() + ("_at_risk" if at_risk else "")

        def read(scores: Scores, column: str = column) -> Any:
            return scores.by_month[column].to_numpy(float)

        values = _values_by_model(evaluation, cause, read, horizon)
        for index in range(horizon):
            month_rows = _mean_rows(
                evaluation, {name: values[name][:, index] for name in values}, champion
            )
            rows += [{"month": index + 1, "figure": figure, **row} for row in month_rows]
    table = pd.DataFrame(rows).sort_values(["month", "figure"], kind="stable", ignore_index=True)
    notes = {name: " ".join(evaluation.model_notes(name)) for name in evaluation.labels}
    return table.assign(notes=table["model"].map(notes))


class FoldMean(NamedTuple):
    """A mean, its 95% interval and two-sided p-value against zero, which need two folds."""

    value: float
    low: float
    high: float
    p: float
    folds: int


def mean_over_folds(values: np.ndarray, overlap: float = 0.0) -> FoldMean:
    """Average the folds that are not NaN. An `overlap` of 0 gives the plain t interval and test."""
    from scipy.special import stdtr, stdtrit

    values = values[np.isfinite(values)]
    folds = len(values)
    if folds < 2:
        return FoldMean(float(values[0]) if folds else np.nan, np.nan, np.nan, np.nan, folds)
    mean, error = float(values.mean()), float(np.sqrt(values.var(ddof=1) * (1 / folds + overlap)))
    p = 2 * stdtr(folds - 1, -abs(mean) / error) if error else mean == 0
    half = float(stdtrit(folds - 1, 1 - LEVEL / 2)) * error
    return FoldMean(mean, mean - half, mean + half, float(p), folds)


def hold_out_tests(evaluation: Evaluation, champion: str, cause: str) -> dict[str, pd.DataFrame]:
    """Return the `paired_tests` of each finished hold-out on which the champion was scored."""
    return {
        label: against_champion(pairs[cause], champion)
        for label, pairs in evaluation.pairs.items()
        if (pairs[cause]["model"] == champion).any()
    }


def fold_verdict(
    evaluation: Evaluation, champion: str, cause: str = "default", figure: str = "c_index"
) -> str:
    """Say whether the champion's lead over the folds is more than noise.

    It rests on the corrected t-test after Holm's correction, and says where the paper's differs.
    """
    table, units = means(evaluation, champion, cause, figure), f"{evaluation.protocol.unit}s"
    champion_row = table[(table["model"] == champion) & (table["folds"] > 0)]
    if champion_row.empty:
        return f"The champion has no figure for {cause}, so nothing is tested against it."
    name, folds = champion_row["label"].iloc[0], champion_row["folds"].iloc[0]
    if folds < 2:
        return f"{name} has been scored only once. A test needs at least two {units}."
    measure = MEASURES[figure]
    sign = 1 if measure.higher_is_better else -1
    share = "" if folds == len(evaluation.folds) else f" of the {len(evaluation.folds)}"
    sentences = [
        f"Over {folds}{share} {units}, {name} has a mean {measure.label} of "
        f"{measure.value_format(champion_row['mean'].iloc[0])} for {cause}."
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
            sentences.append(sentence.format(_format_rivals(rows, measure.value_format)))
    if rivals.empty:
        sentences.append("No other model can be tested against it.")
    if len(doubtful := rivals[~sure & (rivals["plain_p_holm"] < LEVEL)]):
        sentences.append(
            f"The paper's plain t-test would call the gap to {_format_rivals(doubtful)} "
            f"significant, but it ignores that the {units} share training loans."
        )
    if not evaluation.complete:
        sentences.append(f"Not all {units} are in, so this may change.")
    elif table.loc[table["folds"] > 0, "folds"].nunique() > 1:
        sentences.append(
            f"Some means cover fewer {units}; each test uses those that both models have."
        )
    return " ".join(sentences)


def hold_out_verdicts(evaluation: Evaluation, champion: str, cause: str) -> list[str]:
    """Return each finished hold-out's verdict, and for two of them how they differ."""
    verdicts = [
        f"{label}: {verdict(pairs[cause], champion, cause)}"
        for label, pairs in evaluation.pairs.items()
    ]
    table = evaluation.per_fold(cause)
    # The model with no covariates ranks nothing, and would only dilute the mean.
    ranking = table[[traits(name).uses_features for name in table["model"]]]
    values = ranking.pivot(index="label", columns="fold", values="c_index")
    if len(evaluation.pairs) == 2 and len(both := values.dropna()):
        gap, (by_time, at_random) = (both[2] - both[1]).mean(), both.idxmax()
        order = (
            f"Both put {by_time} first."
            if by_time == at_random
            else f"It would pick {at_random}, where out of time picks {by_time}."
        )
        verdicts.append(
            f"On average the random split gives a C-index {abs(gap):.4f} "
            f"{'higher' if gap > 0 else 'lower'}. {order} The two test different loans, so "
            "part of any gap is chance."
        )
    return verdicts


def summarise(evaluation: Evaluation, champion: str) -> dict[str, Any]:
    """Return every figure, test and verdict of an evaluation, as values for strict JSON."""
    report = {
        "plan": without_series(evaluation.plan.to_dict()),
        "protocol": asdict(evaluation.protocol),
        "champion": champion,
        "folds": [asdict(fold) for fold in evaluation.folds],
        "causes": {cause: _findings(evaluation, champion, cause) for cause in evaluation.causes},
        "notes": evaluation.notes(),
        "failures": evaluation.failures(),
    }
    return records.PLAN.stamp(report)


def format_means(table: pd.DataFrame, figure: str, champion: str, unit: str) -> pd.DataFrame:
    """Write out the table of `means` for a reader."""
    measure = MEASURES[figure]
    return pd.DataFrame(
        {
            "Model": row["label"],
            measure.label: measure.value_format(row["mean"]) + _format_stars(row["p_holm"]),
            "95% interval": measure.value_format.range(row["low"], row["high"]),
            "Paper's interval": measure.value_format.range(row["plain_low"], row["plain_high"]),
            "Against champion": (
                "Champion" if row["model"] == champion else measure.gap_format(row["difference"])
            ),
            "p, corrected": format_p_value(row["p_holm"]),
            "p, paper's test": format_p_value(row["plain_p_holm"]),
            f"{unit.capitalize()}s": str(row["folds"]),
        }
        for row in table.to_dict("records")
    )


def format_monthly_means(table: pd.DataFrame) -> pd.DataFrame:
    """Write out `monthly_means` for about a dozen months, with a column for each model."""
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
        spread = f" ({SHORT_METRIC.range(row['low'], row['high'])})" if row["folds"] > 1 else ""
        cell = SHORT_METRIC(row["mean"]) + _format_stars(row["p_holm"]) + spread
        rows.setdefault((row["month"], row["figure"]), start)[row["label"]] = cell
    return pd.DataFrame(rows.values())


def format_folds(evaluation: Evaluation, cause: str, figure: str = "c_index") -> pd.DataFrame:
    """Write out one measure, with a row for each fold and a column for each model."""
    write = MEASURES[figure].value_format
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
        rows[row["fold"]][row["label"]] = "Failed" if row["error"] else write(row[figure])
    return pd.DataFrame(rows.values())


def format_hold_outs(evaluation: Evaluation, cause: str, figure: str = "c_index") -> pd.DataFrame:
    """Write out one measure, with a row for each model, the best first, and each hold-out."""
    measure, table = MEASURES[figure], evaluation.per_fold(cause)
    table = table.sort_values(["fold", figure], ascending=[True, not measure.higher_is_better])
    rows: dict[str, dict[str, str]] = {}
    for row in table.to_dict("records"):
        value, low, high = (row[column] for column in columns_of(figure))
        cells = rows.setdefault(row["model"], {"Model": row["label"]})
        cells[row["fold_label"]] = "Failed" if row["error"] else measure.value_format(value)
        cells[f"{row['fold_label']}, 95% interval"] = measure.value_format.range(low, high)
    values = table.pivot(index="model", columns="fold", values=figure)
    if values.shape[1] == 2:
        for name, gap in (values[2] - values[1]).items():
            rows[str(name)]["Random minus out of time"] = measure.gap_format(gap)
    return pd.DataFrame(rows.values()).fillna("")


def _values_by_model(
    evaluation: Evaluation, cause: str, read: Callable[[Scores], Any], width: int
) -> dict[str, np.ndarray]:
    """Return each model's figures as (folds, width), with NaN where there is none."""
    values = {name: np.full((len(evaluation.folds), width), np.nan) for name in evaluation.labels}
    for scored in evaluation.results:
        if cause in scored.result.scores:
            values[scored.result.name][scored.fold - 1] = read(scored.result.scores[cause])
    return values


def _mean_rows(
    evaluation: Evaluation, values: dict[str, np.ndarray], champion: str, lowest: float = 0.0
) -> list[dict[str, Any]]:
    overlap, absent = evaluation.overlap, np.full(len(evaluation.folds), np.nan)
    rows: list[dict[str, Any]] = []
    for name, label in evaluation.labels.items():
        gaps = absent if name == champion else values[name] - values.get(champion, absent)
        corrected, plain = mean_over_folds(values[name], overlap), mean_over_folds(values[name])
        gap = mean_over_folds(gaps, overlap)
        ends = [corrected.low, corrected.high, plain.low, plain.high]
        low, high, plain_low, plain_high = np.clip(ends, lowest, 1)
        rows.append(
            {
                "model": name,
                "label": label,
                "folds": corrected.folds,
                "mean": corrected.value,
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


def _findings(evaluation: Evaluation, champion: str, cause: str) -> dict[str, Any]:
    per_fold = records.to_rows(evaluation.per_fold(cause))
    if not evaluation.protocol.unit:
        tests = hold_out_tests(evaluation, champion, cause)
        return {
            "verdict": " ".join(hold_out_verdicts(evaluation, champion, cause)),
            "per_fold": per_fold,
            "tests": {label: records.to_rows(table) for label, table in tests.items()},
        }
    return {
        "verdict": fold_verdict(evaluation, champion, cause),
        "per_fold": per_fold,
        "means": {
            name: records.to_rows(means(evaluation, champion, cause, name)) for name in MEASURES
        },
        "monthly": {
            form: records.to_rows(monthly_means(evaluation, champion, cause, form == "at_risk"))
            for form in ("cumulative", "at_risk")
        },
    }


def _format_rivals(rows: pd.DataFrame, gap_format: NumberFormat | None = None) -> str:
    names = [
        f"{label} ({gap_format(abs(gap))})" if gap_format else label
        for label, gap in zip(rows["label"], rows["difference"], strict=True)
    ]
    return format_list(names)


def _format_stars(p: float) -> str:
    return "*" * sum(p < level for level in (LEVEL, 0.01, 0.001))
