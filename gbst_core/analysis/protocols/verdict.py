"""Whether the champion's lead over the folds is more than noise, in words."""

import pandas as pd

from gbst_core.analysis.measures import MEASURES
from gbst_core.analysis.protocols.evaluation import Evaluation
from gbst_core.analysis.protocols.statistics import LEVEL
from gbst_core.analysis.protocols.tables import means
from gbst_core.words import listed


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
    return listed(names)
