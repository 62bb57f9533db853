"""The open loans whose PD rose most since their previous report, and why."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.roll_rates.chances import steps_ahead
from gbst_core.analysis.roll_rates.projection import open_book
from gbst_core.analysis.scoring.reasons import ReasonCoder, background_sample
from gbst_core.analysis.scoring.wording import default_phrase, format_value
from gbst_core.errors import InputError
from gbst_core.portfolio import Mapping
from gbst_core.portfolio.history import History
from gbst_core.portfolio.history.rows import STATES
from gbst_core.portfolio.history.summaries import ARREARS, DIRECTIONS
from gbst_core.utils.formatting import format_count
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, part_of
from gbst_core.utils.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

LONGEST = 200  # loans on a list
REASONS = 3
_YEAR = 12
_LOANS_PER_BLOCK = 50_000
_ROUNDING = 1e-9
_SLIGHT = 0.02  # of a loan's rise; a smaller part is no reason


@dataclass(frozen=True, eq=False)
class WatchList:
    """The `loans` whose PD within `months` rose most, of all that `rose` among those `compared`.

    `model` names the source of the PDs, and is None for the chain's PD by bucket.
    """

    model: str | None
    months: int
    compared: int
    rose: int
    loans: pd.DataFrame
    notes: list[str]
    warnings: list[str]


def trained_mapping(model: "LifetimeModel") -> Mapping:
    """Return the mapping of a behavioural model, and refuse any other model."""
    mapping = Mapping.from_dict(model.metadata_.get("mapping") or {})
    if not mapping.behavioural:
        raise InputError(
            "This model knows loans only as they were at origination, so its PDs never move. Give "
            "one from gbst train --behavioural, or leave the model out."
        )
    return mapping


def watch_by_bucket(history: History, chances: pd.DataFrame) -> WatchList:
    """Give each loan its bucket's PD from `default_chances`. The larger balance wins a tie."""
    now, notes = _compared(history)
    rows, by_state = history.rows, chances.set_index("from")["chain"].reindex(STATES).to_numpy()
    before, after = (by_state[rows["state"].to_numpy()[row]] for row in (now - 1, now))
    if unknown := int(np.isnan(after - before).sum()):
        notes.append(f"Left out: {format_count(unknown, 'loan')} in a bucket that has no PD.")
    top, rose, table = _rank(history, now, before, after)
    if "days_past_due" not in rows:
        notes.append("Without arrears every open loan has the same PD, so this list needs a model.")
    elif len(top):
        days = rows["days_past_due"].to_numpy()
        table["reason_1"] = [_arrears_moved(days[row - 1], days[row]) for row in now[top]]
    months = steps_ahead(history) * history.clock.step
    return WatchList(None, months, len(now) - unknown, rose, table, notes, [])


def watch_by_model(
    history: History,
    model: "LifetimeModel",
    label: str,
    progress: ProgressCallback = ignore_progress,
) -> WatchList:
    """Score each open loan at its last two reports, and explain the rises by Shapley values."""
    (now, notes), months = _compared(history), min(_YEAR, model.horizon_)
    if not len(now):
        return WatchList(label, months, 0, 0, pd.DataFrame(), notes, [])
    if model.economy_ and model.economy_.effects:
        notes.append("Both PDs assume the economy as it is now, so each rise is the loan's own.")
    both = history.at(np.concatenate([now - 1, now]), model.feature_names_in_)
    features, chance = both.features, np.empty(len(both))
    term = np.full(len(both), np.nan) if both.term is None else both.term.to_numpy()
    for block in row_blocks(len(both), _LOANS_PER_BLOCK):
        progress(Progress(0.7 * block.start / len(both), "Scoring the open loans"))
        chance[block] = model.predict_cif(features.iloc[block], term[block])[:, 0, months - 1]
    top, rose, table = _rank(history, now, *np.split(chance, 2))
    if len(top):
        pairs = np.concatenate([top, top + len(now)])
        listed, background = features.iloc[pairs], background_sample(features)
        explained = model.contributions(
            listed,
            [months],
            term=term[pairs],
            background=background,
            progress=part_of(progress, 0.7, 1),
        )
        then, today = np.split(explained.at(months)[1], 2)
        change = pd.DataFrame(today - then, columns=explained.columns)[
            list(model.feature_names_in_)
        ]
        alone = _effects_alone(model, listed, term[pairs], months)
        cells, coder = listed.to_dict("records"), ReasonCoder.of(model, listed)
        reasons = [
            _reasons(coder, cells[at], cells[len(top) + at], change.iloc[at], alone.iloc[at], rise)
            for at, rise in enumerate(table["rise"])
        ]
        table = table.join(pd.DataFrame(reasons))
    warnings = [*both.warnings, *model.input_notes(features.iloc[len(now) :])]
    return WatchList(label, months, len(now), rose, table, notes, warnings)


def _compared(history: History) -> tuple[np.ndarray, list[str]]:
    """Return the last rows of the open loans that have an earlier one, and notes of the others."""
    book, loan = open_book(history), history.rows["loan"].to_numpy()
    now = book[(book > 0) & (loan[book - 1] == loan[book])]
    new = format_count(len(book) - len(now), "open loan")
    return now, [f"Left out: {new} with no earlier report."] if len(now) < len(book) else []


def _rank(
    history: History, now: np.ndarray, before: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, int, pd.DataFrame]:
    """Return the places in `now` of the largest rises, the number of all rises, and the list."""
    rows, rise = history.rows, after - before
    rose = np.flatnonzero(rise > _ROUNDING)
    balance = rows["balance"].to_numpy()[now] if "balance" in rows else np.zeros(len(now))
    top = rose[np.lexsort((-balance[rose], -rise[rose]))[:LONGEST]]
    table = {"id": history.ids.iloc[rows["loan"].to_numpy()[now[top]]].to_numpy()}
    for prefix, row in (("previous_", now[top] - 1), ("", now[top])):
        table[f"{prefix}report"] = rows["month"].iloc[row].map(history.clock.label).to_numpy()
        table[f"{prefix}state"] = np.array(STATES)[rows["state"].to_numpy()[row]]
    if "balance" in rows:
        table["balance"] = balance[top]
    table |= {"previous_pd": before[top], "pd": after[top], "rise": rise[top]}
    return top, len(rose), pd.DataFrame(table)


def _effects_alone(
    model: "LifetimeModel", pairs: pd.DataFrame, term: np.ndarray, months: int
) -> pd.DataFrame:
    """Return how far PD would fall if one column went back. `pairs` has the earlier rows first."""
    half = len(pairs) // 2
    before, after = pairs.iloc[:half], pairs.iloc[half:]

    def chance(features: pd.DataFrame) -> np.ndarray:
        return model.predict_cif(features, term[half:])[:, 0, months - 1]

    today = chance(after)
    undone = {name: chance(after.assign(**{name: before[name].array})) for name in pairs.columns}
    return pd.DataFrame({name: today - without for name, without in undone.items()})


def _reasons(
    coder: ReasonCoder,
    before: dict[Any, Any],
    after: dict[Any, Any],
    change: pd.Series,
    alone: pd.Series,
    rise: float,
) -> dict[str, Any]:
    """Word the columns whose Shapley values rose most, among those that `alone` raised PD.

    Any column's Shapley value swells as the others make a loan riskier, so that rise is not enough.
    """
    adding = change[alone > _SLIGHT * rise]
    if ARREARS in change and after[ARREARS] > before[ARREARS]:  # their summaries only repeat this
        adding = adding.drop(list(DIRECTIONS), errors="ignore")
        adding[ARREARS] = change.filter(list(DIRECTIONS)).sum()
    found = [
        (_moved(coder, str(name), before[name], after[name]), adds)
        for name, adds in adding[adding > _SLIGHT * rise].nlargest(REASONS).items()
    ]
    found = found or [("No single change stands out", np.nan)]
    reasons: dict[str, Any] = {}
    for slot, (text, adds) in enumerate([*found, *[("", np.nan)] * REASONS][:REASONS], 1):
        reasons |= {f"reason_{slot}": text, f"reason_{slot}_pd": adds}
    return reasons


def _moved(coder: ReasonCoder, column: str, before: Any, after: Any) -> str:
    if column == ARREARS:
        return _arrears_moved(before, after)
    style, kind = coder.formats[column], coder.protected.get(column)
    old, new = ("blank" if pd.isna(v) else format_value(v, style) for v in (before, after))
    is_number = style not in ("text", "yes/no", "months ago") and "blank" not in (old, new)
    verb = ("rose" if after > before else "fell") if is_number else "changed"
    text = f"{default_phrase(column, style).name} {verb} from {old} to {new}"
    return f"[PROTECTED: {kind}] {text}" if kind else text


def _arrears_moved(before: float, after: float) -> str:
    verb = "rose" if after > before else "fell"
    return f"Arrears {verb} from {before:.0f} to {format_count(round(float(after)), 'day')}"
