"""The paired tests in words: who won, and whether the lead is more than noise."""

from typing import Any

import pandas as pd

from gbst_core.analysis.significance import (
    BETTER,
    FEWEST_EVENTS,
    NOISE,
    SAME,
    WORSE,
    against,
)
from gbst_core.analysis.sufficiency import ENOUGH_DEFAULTS
from gbst_core.words import counted, listed, p_phrase

_OTHER_MEASURES = {"auc": "higher AUC", "integrated_brier": "lower integrated Brier score"}


def verdict(pairs: pd.DataFrame, champion: str | None = None, cause: str = "default") -> str:
    """A paragraph from `all_pairs`. The winner has the highest C-index, champion or not."""
    return " ".join(verdict_parts(pairs, champion, cause))


def verdict_parts(
    pairs: pd.DataFrame, champion: str | None = None, cause: str = "default"
) -> list[str]:
    """`verdict`: first on the winner, then on the other measures, the champion and caveats."""
    own = pairs[pairs["model"] == pairs["champion"]]
    if own.empty:
        return [f"No model was scored for {cause}."]
    values = own.pivot(index="model", columns="measure", values="value")
    order = values.sort_values(["c_index", "integrated_brier"], ascending=[False, True]).index
    board = own[own["measure"] == "c_index"].set_index("model").loc[order]
    winner, best, events = str(order[0]), board.iloc[0], int(board["events"].iloc[0])
    if len(board) == 1:
        parts = [
            f"{best['label']} is the only model scored for {cause}, with a C-index of "
            f"{best['value']:.4f}, so there is no lead to test."
        ]
    elif pairs["identical"].all():
        parts = [f"{listed(board['label'])} give identical predictions, so there is no winner."]
    elif events < FEWEST_EVENTS:
        parts = [
            f"No winner can be named: the held-out loans have only "
            f"{counted(events, cause)} by the horizon, and a test needs {FEWEST_EVENTS}."
        ]
    else:
        tests = against(pairs, winner)
        ranking = tests[tests["measure"] == "c_index"].set_index("model").loc[order[1:]]
        parts = [_on_winner(best, ranking, cause), *_on_other_measures(tests, best["label"])]
        if champion in board.index:
            parts.append(_on_champion(pairs, board, str(champion), ranking))
        if events < ENOUGH_DEFAULTS:
            parts.append(f"The tests rest on only {events} {cause}s, so they are rough.")
    if champion is not None and champion not in board.index:
        parts.append(f"The champion has no score for {cause}.")
    return parts


def _on_winner(best: pd.Series, others: pd.DataFrame, cause: str) -> str:
    same = others[others["reading"] == SAME]
    behind = others[others["reading"] != SAME]
    opening = f"{best['label']} has the highest C-index for {cause}, {best['value']:.4f}"
    if len(same):
        opening = (
            f"{listed([best['label'], *same['label']])} rank the loans alike and share the "
            f"highest C-index for {cause}, {best['value']:.4f}"
        )
    if behind.empty:
        return f"{opening}, so there is no lead."
    second, close = behind.iloc[0], behind[behind["reading"] == NOISE]
    lead = f"{'their' if len(same) else 'its'} lead of {_size(second['difference'])}"
    lead += f" over {second['label']}"
    if close.empty:
        rest = ", as is that over every other model" if len(behind) > 1 else ""
        return f"{opening}, and {lead} is more than noise ({_p(second)}){rest}."
    if second["reading"] == NOISE:
        text = f"{opening}, but {lead} could be noise ({_p(second)})."
        if len(close) > 1:
            text += f" So could the lead over {listed(close['label'][1:])}."
        if len(clear := behind[behind["reading"] == WORSE]):
            text += f" The lead over {listed(clear['label'])} is more than noise."
        return text
    return (
        f"{opening}, but the lead over {listed(close['label'])} could be noise, although {lead} "
        f"is more than noise ({_p(second)})."
    )


def _on_champion(
    pairs: pd.DataFrame, board: pd.DataFrame, champion: str, ranking: pd.DataFrame
) -> str:
    """From the tests against the champion, so that it agrees with their table."""
    label, winner = board.loc[champion, "label"], board.index[0]
    if champion == winner:
        return f"{label} is the champion."
    tests = against(pairs, champion)
    test = tests[(tests["measure"] == "c_index") & (tests["model"] == winner)].iloc[0]
    if test["reading"] == SAME:
        return f"The champion, {label}, shares that first place."
    reading = f"{'is more than' if test['reading'] == BETTER else 'could be'} noise ({_p(test)})"
    # Holm's correction depends on the other tests, so the same gap can fall on both sides of 5%.
    winners_test = ranking.loc[champion]
    if (test["reading"] == NOISE) != (winners_test["reading"] == NOISE):
        reading = (
            f"is borderline ({_p(test)} among the champion's tests, {_p(winners_test)} among the "
            "winner's)"
        )
    gap = _size(test["difference"])
    return f"The champion, {label}, trails {test['label']} by {gap}, which {reading}."


def _on_other_measures(tests: pd.DataFrame, winner: str) -> list[str]:
    parts = []
    for measure, better in _OTHER_MEASURES.items():
        ahead = tests[(tests["measure"] == measure) & (tests["reading"] == BETTER)]["label"]
        if len(ahead):
            parts.append(
                f"However, {listed(ahead)} {'has' if len(ahead) == 1 else 'have'} a {better} "
                f"than {winner}, by more than noise."
            )
    return parts


def _p(test: Any) -> str:
    return f"corrected {p_phrase(test['p_holm'])}"


def _size(gap: float) -> str:
    return f"{abs(gap):.4f}" if abs(gap) >= 0.00005 else "less than 0.0001"
