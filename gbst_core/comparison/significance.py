"""Whether the gap between two models on the same held-out loans is more than noise.

The paired tests in words: who won, and whether the lead is more than noise.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.comparison.results import MEASURES, ModelResult, curves_of, estimates
from gbst_core.comparison.split import ENOUGH_DEFAULTS
from gbst_core.errors import InputError
from gbst_core.metrics.estimate import difference, standard_error
from gbst_core.metrics.inputs import as_curves, as_loans, event_code
from gbst_core.outcomes import Outcomes
from gbst_core.utils.formatting import format_count, format_list, format_p_phrase
from gbst_core.utils.records import from_rows

LEVEL = 0.05
MIN_EVENTS = 10  # with fewer, no normal approximation deserves a p-value
TESTS = {"c_index": "Paired bootstrap", "auc": "DeLong", "integrated_brier": "Paired z-test"}
BETTER, WORSE, NOISE, SAME, UNTESTED = "Better", "Worse", "Within noise", "Same", "Too few events"

_PAIR_COLUMNS = [
    *("measure", "model", "label", "champion", "value", "difference", "se"),
    *("identical", "events", "notes"),
]

_OTHER_MEASURES = {"auc": "higher AUC", "integrated_brier": "lower integrated Brier score"}


def paired_tests(
    outcomes: Any,
    results: Iterable[ModelResult],
    champion: str,
    cause: str = "default",
    seed: int = 0,
) -> pd.DataFrame:
    """Each other model against the champion, in C-index, AUC and integrated Brier score.

    Columns: measure, model, label, champion, value, difference (model minus champion), se, low and
    high (95%, not corrected), p_value, p_holm (corrected over the models, within each measure),
    reading (in words), test and notes.
    """
    return against(all_pairs(outcomes, results, cause, seed), champion)


def paired_change(
    outcomes: Any, before: Any, after: Any, cause: str = "default", seed: int = 0
) -> pd.DataFrame:
    """The change from one model's (loans, months) curves to another's, on the same loans.

    The index is c_index, auc, ks and integrated_brier. Columns: before, after, change, se, low and
    high (95%) and p_value (not corrected). What these loans cannot give is NaN.
    """
    loans, names = as_loans(outcomes), ["c_index", "auc", "ks", "integrated_brier"]
    curves = [as_curves(each, len(loans)) for each in (before, after)]
    if curves[0].shape != curves[1].shape:
        raise InputError(
            f"The curves cover {curves[0].shape[1]} and {curves[1].shape[1]} months. Give both "
            "models' curves for the same months."
        )
    enough = count_events(loans, cause, curves[0].shape[1]) >= MIN_EVENTS
    table = pd.DataFrame(
        np.nan,
        pd.Index(names, name="measure"),
        ["before", "after", "change", "se", "low", "high", "p_value"],
    )
    for name, (values, errors) in _gaps(loans, curves, cause, seed, names).items():
        gap = difference(values[1] - values[0], errors[0, 1] if enough else np.nan)
        table.loc[name] = [*values, gap.value, gap.se, gap.low, gap.high, gap.p_value]
    return table


def all_pairs(
    outcomes: Any, results: Iterable[ModelResult], cause: str = "default", seed: int = 0
) -> pd.DataFrame:
    """The slow part of the tests, for every choice of champion: for `against` and `verdict`."""
    loans, scored, rows = as_loans(outcomes), curves_of(results, cause), []
    if not scored:
        return pairs_from_records([])
    curves = [each for _, each in scored]
    events = count_events(loans, cause, curves[0].shape[1])
    for name, (values, errors) in _gaps(loans, curves, cause, seed, list(TESTS)).items():
        for (one, other), se in np.ndenumerate(errors):
            result, gap = scored[one][0], values[one] - values[other]
            rows.append(
                (
                    *(name, result.name, result.label, scored[other][0].name, values[one], gap, se),
                    *(gap == 0 and np.array_equal(curves[one], curves[other]), events),
                    " ".join(result.notes),
                )
            )
    return pd.DataFrame(rows, columns=_PAIR_COLUMNS)


def pairs_from_records(records: list[dict[Any, Any]]) -> pd.DataFrame:
    """`all_pairs`, back from `to_records`."""
    return from_rows(records) if records else pd.DataFrame(columns=_PAIR_COLUMNS)


def against(pairs: pd.DataFrame, champion: str) -> pd.DataFrame:
    """`paired_tests`, from `all_pairs`."""
    if champion not in (names := list(dict.fromkeys(pairs["model"]))):
        remedy = f"Choose one of: {', '.join(names)}." if names else "No model has."
        raise InputError(f"The champion '{champion}' has no score for this outcome. {remedy}")
    table = pairs[(pairs["champion"] == champion) & (pairs["model"] != champion)]
    errors = table["se"].where(table["events"] >= MIN_EVENTS)
    tests = [difference(*gap) for gap in zip(table["difference"], errors, strict=True)]
    table = table.reset_index(drop=True)
    for column in ("se", "low", "high", "p_value"):
        table[column] = np.array([getattr(test, column) for test in tests], dtype=float)
    table["p_holm"] = table.groupby("measure")["p_value"].transform(metrics.holm)
    table["reading"] = [_reading(row) for row in table.itertuples()]
    table["test"] = table["measure"].map(TESTS)
    return table[
        [*_PAIR_COLUMNS[:7], "low", "high", "p_value", "p_holm", "reading", "test", "notes"]
    ]


def resamples_for(loans: int) -> int:
    """1,000, falling to 200 for a large book. That pins a standard error to 2% and to 5%."""
    return int(np.clip(100_000_000 // loans, 200, 1000))


def count_events(outcomes: Outcomes, cause: str, horizon: int) -> int:
    return int(outcomes.ended_by(horizon, event_code(cause)).sum())


def _reading(test: Any) -> str:
    if np.isnan(test.p_holm):
        return UNTESTED
    if test.se == 0 and test.p_value == 1:
        return SAME
    if test.p_holm >= LEVEL:
        return NOISE
    return BETTER if (test.difference > 0) == MEASURES[test.measure].higher_is_better else WORSE


def _gaps(
    outcomes: Outcomes, curves: Sequence[np.ndarray], cause: str, seed: int, names: list[str]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By measure: each model's value, and the standard error of each two models' gap."""
    from gbst_core.metrics.kernels import bootstrap_concordance

    found, risks, horizon = {}, [each[:, -1] for each in curves], curves[0].shape[1]
    resamples = resamples_for(len(outcomes))
    values, replicates = bootstrap_concordance(outcomes, risks, horizon, cause, resamples, seed)
    replicates = replicates[:, ~np.isnan(replicates[0])]
    if replicates.shape[1] > 1:
        found["c_index"] = values, (replicates[:, None] - replicates).std(axis=2, ddof=1)
    others = [name for name in names if name != "c_index"]
    measured = [estimates(outcomes, np.asfortranarray(each), cause, others) for each in curves]
    for name in measured[0]:
        each = [model[name] for model in measured]
        errors = np.zeros((len(each), len(each)))
        for one, other in zip(*np.triu_indices(len(each), 1), strict=True):
            errors[one, other] = standard_error(each[one].influence - each[other].influence)
        found[name] = np.array([estimate.value for estimate in each]), errors + errors.T
    return found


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
        parts = [
            f"{format_list(board['label'])} give identical predictions, so there is no winner."
        ]
    elif events < MIN_EVENTS:
        parts = [
            f"No winner can be named: the held-out loans have only "
            f"{format_count(events, cause)} by the horizon, and a test needs {MIN_EVENTS}."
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
            f"{format_list([best['label'], *same['label']])} rank the loans alike and share the "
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
            text += f" So could the lead over {format_list(close['label'][1:])}."
        if len(clear := behind[behind["reading"] == WORSE]):
            text += f" The lead over {format_list(clear['label'])} is more than noise."
        return text
    return (
        f"{opening}, but the lead over {format_list(close['label'])} could be noise, although {lead} "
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
                f"However, {format_list(ahead)} {'has' if len(ahead) == 1 else 'have'} a {better} "
                f"than {winner}, by more than noise."
            )
    return parts


def _p(test: Any) -> str:
    return f"corrected {format_p_phrase(test['p_holm'])}"


def _size(gap: float) -> str:
    return f"{abs(gap):.4f}" if abs(gap) >= 0.00005 else "less than 0.0001"
