"""All the roll rates of one history, with what its file does not allow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.analysis.roll_rates import chances, projection, rates
from gbst_core.analysis.roll_rates.projection import Check
from gbst_core.analysis.roll_rates.watch import WatchList, watch_by_bucket
from gbst_core.errors import InputError
from gbst_core.portfolio.history import History
from gbst_core.portfolio.history.rows import DEFAULTED, PAID, STATES, Clock, ends_of, starts_of
from gbst_core.portfolio.history.transitions import is_in_step
from gbst_core.utils.formatting import format_count

_PERIODS = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}


@dataclass(frozen=True, eq=False)
class RollRates:
    """What `measure` finds.

    Attributes
    ----------
    counts : dict
        The number of moves from each state to each, unweighted.
    clock : Clock
        The history's. Every rate is for one step of it.
    first_report, last_report : str
        The history's ends.
    months : int
        How far the chances and the projection look ahead: 12, if the step divides that.
    intervals_by : {"borrower", "loan"}
        What the intervals take as independent: loans, if the file names no borrowers.
    labels : dict of str to str
        How to name each state that some loan is in.
    by_count, by_balance : DataFrame
        From `rates.matrix`. A history without balances has None for the second.
    over_time, chances, projection : DataFrame
        From `rates.over_time`, `chances.default_chances` and `projection.project`.
    cures : dict or None
        From `rates.cures_after_default`.
    check : Check or None
        The projection from an earlier date.
    watch : WatchList
        By the chain's PDs.
    notes, warnings : list of str
        What was left out or is missing, and what must be shown prominently.
    """

    counts: dict[str, dict[str, int]]
    clock: Clock
    first_report: str
    last_report: str
    months: int
    intervals_by: str
    labels: dict[str, str]
    by_count: pd.DataFrame
    by_balance: pd.DataFrame | None
    over_time: pd.DataFrame
    cures: dict[str, float] | None
    chances: pd.DataFrame
    projection: pd.DataFrame
    check: Check | None
    watch: WatchList
    notes: list[str]
    warnings: list[str]

    @property
    def period(self) -> str:
        """The time between two report dates, as in "per quarter"."""
        return _PERIODS.get(self.clock.step, f"{self.clock.step}-month period")

    @property
    def sources(self) -> list[str]:
        """The states that some move starts from."""
        return [state for state in STATES if any(self.counts[state].values())]


def measure(history: History) -> RollRates:
    """Count a history's moves, and work out what follows from them."""
    moves, month, steps = history.moves, history.rows["month"], chances.steps_ahead(history)
    if not moves.weight[moves.before < DEFAULTED].any():
        raise InputError(
            "No open loan has rows at two report dates in a row, so there are no moves to count. "
            "Check the mapping's statuses, its filters and the months that it sets aside."
        )
    counts, months = moves.totals(None), steps * history.clock.step
    book, by_bucket = projection.open_book(history), chances.default_chances(history)
    seen = counts.sum(axis=0) + counts.sum(axis=1) > 0
    seen |= np.bincount(history.rows["state"].to_numpy()[book], minlength=len(STATES)) > 0
    names = _labels(history)
    labels = {s: names[s] for s in STATES if seen[s] or s in STATES[DEFAULTED:]}
    has_balances = projection.has_balances(history)
    return RollRates(
        counts={state: dict(zip(STATES, counts.loc[state], strict=True)) for state in STATES},
        clock=history.clock,
        first_report=history.clock.label(month.min()),
        last_report=history.clock.label(month.max()),
        months=months,
        intervals_by="borrower" if history.mapping.borrower else "loan",
        labels=labels,
        by_count=rates.matrix(history),
        by_balance=rates.matrix(history, by_balance=True) if has_balances else None,
        over_time=rates.over_time(history),
        cures=rates.cures_after_default(history, months),
        chances=by_bucket,
        projection=projection.project(history, book, steps),
        check=projection.check(history),
        watch=watch_by_bucket(history, by_bucket),
        notes=[*history.scope.notes, *_missing(history, labels, has_balances), *_left_out(history)],
        warnings=[*history.scope.warnings, *_doubts(counts, labels, by_bucket)],
    )


def _labels(history: History) -> dict[str, str]:
    """Name the states. The last bucket ends where the mapping's default begins."""
    last = history.mapping.default_threshold - 1
    days = [f"1-{min(29, last)} days", f"30-{min(59, last)} days", f"60-{last} days"]
    current = "Current" if "days_past_due" in history.rows else "Open"
    return dict(zip(STATES, [current, *days, "Default", "Paid off"], strict=True))


def _missing(history: History, labels: dict[str, str], has_balances: bool) -> list[str]:
    notes = []
    if "days_past_due" not in history.rows:
        notes.append(
            "The file has no arrears, so a loan is only open, in default or paid off. For buckets "
            "and their cures, add a column of days past due."
        )
    elif STATES[1] not in labels:
        notes.append("No loan is shown as 1-29 days late, so 'Current' means under 30 days.")
    if not has_balances:
        notes.append("The file has no balances, so every figure is by count.")
    elif blank := int(history.rows["balance"].iloc[history.moves.row].isna().sum()):
        notes.append(f"Figures by balance leave out {format_count(blank, 'move')} with none.")
    if history.clock.kind == "period":
        notes.append("The file has no dates, so months are in its own numbers.")
    elif history.clock.kind == "age":
        notes.append(
            "The file has no dates, so months are months on book, and the book is every loan that "
            "is open in its last row."
        )
    if DEFAULTED not in history.moves.before:
        notes.append("The file does not follow loans after default, so it shows no cures from it.")
    return notes


def _left_out(history: History) -> list[str]:
    rows, step, notes = history.rows, history.clock.step, []
    last = ends_of(rows["loan"].to_numpy())
    at_risk, kept = rows["at_risk"].to_numpy(), history.scope.kept
    if gaps := int(np.sum(kept & at_risk & ~last & ~is_in_step(rows, step))):
        uneven = format_count(gaps, "move")
        notes.append(f"Not counted: {uneven} across a gap or between reports out of step.")
    if unseen := int(np.sum(kept & ~at_risk & starts_of(rows["loan"].to_numpy()))):
        ended = format_count(unseen, "loan")
        notes.append(f"In no bucket: {ended} in default or paid off from the first row.")
    gone = history.outdated if history.clock.kind != "age" else np.False_
    if lost := int(np.sum(kept & at_risk & last & gone)):
        notes.append(
            f"{format_count(lost, 'open loan')} left the file with no default or payoff. The rates "
            "assume that such loans go on like the others."
        )
    if cured := int(np.sum(kept & ~at_risk & last & ~gone & (rows["state"] < DEFAULTED))):
        notes.append(
            f"The projection and the watch list leave out {format_count(cured, 'loan')} open again "
            "after a default or payoff."
        )
    return notes


def _doubts(counts: pd.DataFrame, labels: dict[str, str], by_bucket: pd.DataFrame) -> list[str]:
    known = set(by_bucket["from"])
    warnings = [
        f"No loan has yet been seen to move on from {labels[state]}. The chain keeps such loans "
        "there, so its chances of default and its projected defaults are too low."
        for state in STATES[:DEFAULTED]
        if state in labels and state not in known
    ]
    if not counts.iloc[:DEFAULTED, PAID].any():
        warnings.append("No loan is seen to be paid off, so default is the chain's only way out.")
    return warnings
