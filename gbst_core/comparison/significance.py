"""Paired tests of whether the gap between two models is more than noise, and their verdict."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.comparison.results import MEASURES, ModelResult, curves_of, estimate_measures
from gbst_core.comparison.split import ENOUGH_DEFAULTS
from gbst_core.errors import InputError
from gbst_core.metrics.estimate import standard_error, z_test
from gbst_core.metrics.inputs import as_curves, as_loans, event_code
from gbst_core.outcomes import Outcomes
from gbst_core.utils.formatting import format_count, format_list, format_p_phrase, format_p_value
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
    """Test each other model against the champion, in C-index, AUC and integrated Brier score.

    Parameters
    ----------
    outcomes : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    results : iterable of ModelResult
        The models' results on these loans, each with its `cif`.
    champion : str
        The name of one of them.
    cause : {"default", "prepayment"}
        The event that is measured.
    seed : int
        Seeds the bootstrap of the C-index.

    Returns
    -------
    DataFrame
        A row for each measure and model. The columns are measure, model, label, champion, value,
        difference (the model minus the champion), se, low and high (95%, not corrected), p_value,
        p_holm (corrected over the models, within each measure), reading (in words), test and
        notes. With fewer than 10 events there is no interval or p-value.

    Examples
    --------
    >>> from gbst_core.comparison.results import score
    >>> y = {"duration": 1, "event": [1, 0] * 20}
    >>> good, flat = np.tile([0.8, 0.2], 20).reshape(40, 1, 1), np.full((40, 1, 1), 0.5)
    >>> results = [
    ...     ModelResult(name, name.title(), scores=score(y, cif), cif=cif)
    ...     for name, cif in {"flat": flat, "good": good}.items()
    ... ]
    >>> paired_tests(y, results, "good")[["measure", "difference", "reading"]].round(2)
                measure  difference reading
    0           c_index       -0.50   Worse
    1               auc       -0.50   Worse
    2  integrated_brier        0.21   Worse
    """
    return against_champion(all_pairs(outcomes, results, cause, seed), champion)


def paired_change(
    outcomes: Any, before: Any, after: Any, cause: str = "default", seed: int = 0
) -> pd.DataFrame:
    """Test the change from one model's curves to another's, on the same loans.

    Parameters
    ----------
    outcomes : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    before, after : array-like of shape (loans, months)
        Each model's predicted probability of the event by each month on book.
    cause : {"default", "prepayment"}
        The event that is measured.
    seed : int
        Seeds the bootstrap of the C-index.

    Returns
    -------
    DataFrame
        The rows are c_index, auc, ks and integrated_brier. The columns are before, after, change,
        se, low and high (95%) and p_value (not corrected). What these loans cannot give is NaN.

    Examples
    --------
    >>> y = {"duration": 1, "event": [1, 0] * 20}
    >>> change = paired_change(y, [[0.5]] * 40, [[0.8], [0.2]] * 20)
    >>> change.loc["auc", ["before", "after", "change"]].round(2).tolist()
    [0.5, 1.0, 0.5]
    """
    loans, names = as_loans(outcomes), ["c_index", "auc", "ks", "integrated_brier"]
    curves = [as_curves(model_curves, len(loans)) for model_curves in (before, after)]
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
    for name, (values, errors) in _measure_gaps(loans, curves, cause, seed, names).items():
        gap = z_test(values[1] - values[0], errors[0, 1] if enough else np.nan)
        table.loc[name] = [*values, gap.value, gap.se, gap.low, gap.high, gap.p_value]
    return table


def all_pairs(
    outcomes: Any, results: Iterable[ModelResult], cause: str = "default", seed: int = 0
) -> pd.DataFrame:
    """Measure the gap between every two models, with its standard error.

    This is the slow part of the tests. `against_champion` and `verdict` read it for any champion.
    """
    loans, scored, rows = as_loans(outcomes), curves_of(results, cause), []
    if not scored:
        return pairs_from_records([])
    curves = [model_curves for _, model_curves in scored]
    events = count_events(loans, cause, curves[0].shape[1])
    for name, (values, errors) in _measure_gaps(loans, curves, cause, seed, list(TESTS)).items():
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
    """Return the table of `all_pairs` that `records.to_rows` stored."""
    return from_rows(records) if records else pd.DataFrame(columns=_PAIR_COLUMNS)


def against_champion(pairs: pd.DataFrame, champion: str) -> pd.DataFrame:
    """Return the table of `paired_tests`, from that of `all_pairs`."""
    if champion not in (names := list(dict.fromkeys(pairs["model"]))):
        remedy = f"Choose one of: {', '.join(names)}." if names else "No model has."
        raise InputError(f"The champion '{champion}' has no score for this outcome. {remedy}")
    table = pairs[(pairs["champion"] == champion) & (pairs["model"] != champion)]
    errors = table["se"].where(table["events"] >= MIN_EVENTS)
    tests = [z_test(*gap) for gap in zip(table["difference"], errors, strict=True)]
    table = table.reset_index(drop=True)
    for column in ("se", "low", "high", "p_value"):
        table[column] = np.array([getattr(test, column) for test in tests], dtype=float)
    table["p_holm"] = table.groupby("measure")["p_value"].transform(metrics.holm)
    table["reading"] = [_read_test(row) for row in table.itertuples()]
    table["test"] = table["measure"].map(TESTS)
    return table[
        [*_PAIR_COLUMNS[:7], "low", "high", "p_value", "p_holm", "reading", "test", "notes"]
    ]


def verdict(pairs: pd.DataFrame, champion: str | None = None, cause: str = "default") -> str:
    """Write a paragraph from `all_pairs`. The winner has the highest C-index, champion or not."""
    return " ".join(verdict_parts(pairs, champion, cause))


def verdict_parts(
    pairs: pd.DataFrame, champion: str | None = None, cause: str = "default"
) -> list[str]:
    """Return the `verdict` in parts: on the winner, the other measures, the champion, caveats."""
    self_pairs = pairs[pairs["model"] == pairs["champion"]]
    if self_pairs.empty:
        return [f"No model was scored for {cause}."]
    values = self_pairs.pivot(index="model", columns="measure", values="value")
    order = values.sort_values(["c_index", "integrated_brier"], ascending=[False, True]).index
    board = self_pairs[self_pairs["measure"] == "c_index"].set_index("model").loc[order]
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
        tests = against_champion(pairs, winner)
        ranking = tests[tests["measure"] == "c_index"].set_index("model").loc[order[1:]]
        parts = [
            _describe_winner(best, ranking, cause),
            *_describe_other_measures(tests, best["label"]),
        ]
        if champion in board.index:
            parts.append(_describe_champion(pairs, board, str(champion), ranking))
        if events < ENOUGH_DEFAULTS:
            parts.append(f"The tests rest on only {events} {cause}s, so they are rough.")
    if champion is not None and champion not in board.index:
        parts.append(f"The champion has no score for {cause}.")
    return parts


def format_paired_tests(tests: pd.DataFrame) -> pd.DataFrame:
    """Write out the table of `paired_tests` for a reader."""
    rows = []
    for row in tests.to_dict("records"):
        measure = MEASURES[row["measure"]]
        rows.append(
            {
                "Figure": measure.label,
                "Model": row["label"],
                "Against champion": measure.gap_format(row["difference"]),
                "95% interval": measure.value_format.range(row["low"], row["high"]),
                "p (Holm)": format_p_value(row["p_holm"]),
                "Reading": row["reading"],
                "Test": row["test"],
            }
        )
    return pd.DataFrame(rows)


def resamples_for(loans: int) -> int:
    """Return the bootstrap's number of resamples: 1,000, falling to 200 for a large book.

    Those pin a standard error to 2% and to 5%.
    """
    return int(np.clip(100_000_000 // max(loans, 1), 200, 1000))


def count_events(outcomes: Outcomes, cause: str, horizon: int) -> int:
    """Count the events seen by the horizon. A borrower's count once, in however many rows."""
    return outcomes.count(outcomes.ended_by(horizon, event_code(cause)) & outcomes.seen)


def _read_test(test: Any) -> str:
    if np.isnan(test.p_holm):
        return UNTESTED
    if test.se == 0 and test.p_value == 1:
        return SAME
    if test.p_holm >= LEVEL:
        return NOISE
    return BETTER if (test.difference > 0) == MEASURES[test.measure].higher_is_better else WORSE


def _measure_gaps(
    outcomes: Outcomes, curves: Sequence[np.ndarray], cause: str, seed: int, names: list[str]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return, by measure, each model's value and the standard error of each two models' gap."""
    from gbst_core.metrics.kernels import bootstrap_concordance

    gaps, risks, horizon = {}, [model_curves[:, -1] for model_curves in curves], curves[0].shape[1]
    resamples = resamples_for(int(outcomes.seen.sum()))
    values, replicates = bootstrap_concordance(outcomes, risks, horizon, cause, resamples, seed)
    replicates = replicates[:, ~np.isnan(replicates[0])]
    if replicates.shape[1] > 1:
        gaps["c_index"] = values, (replicates[:, None] - replicates).std(axis=2, ddof=1)
    others = [name for name in names if name != "c_index"]
    measured = [
        estimate_measures(outcomes, np.asfortranarray(model_curves), cause, others)
        for model_curves in curves
    ]
    for name in measured[0]:
        estimates = [model[name] for model in measured]
        errors = np.zeros((len(estimates), len(estimates)))
        for one, other in zip(*np.triu_indices(len(estimates), 1), strict=True):
            errors[one, other] = standard_error(
                estimates[one].influence - estimates[other].influence
            )
        gaps[name] = np.array([estimate.value for estimate in estimates]), errors + errors.T
    return gaps


def _describe_winner(best: pd.Series, others: pd.DataFrame, cause: str) -> str:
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
    lead = f"{'their' if len(same) else 'its'} lead of {_format_gap(second['difference'])}"
    lead += f" over {second['label']}"
    p_value = _format_corrected_p(second)
    if close.empty:
        rest = ", as is that over every other model" if len(behind) > 1 else ""
        return f"{opening}, and {lead} is more than noise ({p_value}){rest}."
    if second["reading"] == NOISE:
        text = f"{opening}, but {lead} could be noise ({p_value})."
        if len(close) > 1:
            text += f" So could the lead over {format_list(close['label'][1:])}."
        if len(clear := behind[behind["reading"] == WORSE]):
            text += f" The lead over {format_list(clear['label'])} is more than noise."
        return text
    return (
        f"{opening}, but the lead over {format_list(close['label'])} could be noise, "
        f"although {lead} is more than noise ({p_value})."
    )


def _describe_champion(
    pairs: pd.DataFrame, board: pd.DataFrame, champion: str, ranking: pd.DataFrame
) -> str:
    """Say whether the champion leads, ties or trails, by the tests in the table beside it."""
    label, winner = board.loc[champion, "label"], board.index[0]
    if champion == winner:
        return f"{label} is the champion."
    tests = against_champion(pairs, champion)
    test = tests[(tests["measure"] == "c_index") & (tests["model"] == winner)].iloc[0]
    if test["reading"] == SAME:
        return f"The champion, {label}, shares that first place."
    strength = "is more than" if test["reading"] == BETTER else "could be"
    reading = f"{strength} noise ({_format_corrected_p(test)})"
    # Holm's correction depends on the other tests, so the same gap can fall on both sides of 5%.
    winners_test = ranking.loc[champion]
    if (test["reading"] == NOISE) != (winners_test["reading"] == NOISE):
        reading = (
            f"is borderline ({_format_corrected_p(test)} among the champion's tests, "
            f"{_format_corrected_p(winners_test)} among the winner's)"
        )
    gap = _format_gap(test["difference"])
    return f"The champion, {label}, trails {test['label']} by {gap}, which {reading}."


def _describe_other_measures(tests: pd.DataFrame, winner: str) -> list[str]:
    parts = []
    for measure, better in _OTHER_MEASURES.items():
        ahead = tests[(tests["measure"] == measure) & (tests["reading"] == BETTER)]["label"]
        if len(ahead):
            parts.append(
                f"However, {format_list(ahead)} {'has' if len(ahead) == 1 else 'have'} a {better} "
                f"than {winner}, by more than noise."
            )
    return parts


def _format_corrected_p(test: Any) -> str:
    return f"corrected {format_p_phrase(test['p_holm'])}"


def _format_gap(gap: float) -> str:
    return f"{abs(gap):.4f}" if abs(gap) >= 0.00005 else "less than 0.0001"
