"""One or two hold-outs: their figures side by side, their paired tests and their verdicts."""

from collections.abc import Iterable

import pandas as pd

from gbst_core.analysis.measures import MEASURES, columns_of
from gbst_core.analysis.protocols.evaluation import Evaluation
from gbst_core.analysis.protocols.tables import interval, number
from gbst_core.analysis.significance import against
from gbst_core.analysis.verdict import verdict
from gbst_core.words import p_text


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
                "p (Holm)": p_text(row["p_holm"]),
                "Reading": row["reading"],
                "Test": row["test"],
            }
        )
    return pd.DataFrame(rows)
