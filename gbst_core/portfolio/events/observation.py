"""The calendar months that a tape has seen in full, and the outcomes cut down to them.

A loan counts only in the months in which its default would have shown in this file. Observation
ends at the same month for every loan and both causes: censoring only the late loans would remove
just those that are about to default.
"""

import calendar as gregorian
import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gbst_core.outcomes import DEFAULT, PREPAYMENT, Outcomes, as_outcomes
from gbst_core.portfolio.columns.dates import format_months, month_number, month_of
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events import calendar
from gbst_core.portfolio.events.calendar import CalendarTable
from gbst_core.portfolio.events.loans import LoanEvents
from gbst_core.portfolio.mapping import MappingError, month_ranges
from gbst_core.portfolio.portfolio import Observation, ReadingLog
from gbst_core.utils.formatting import format_count, format_list

# Most lenders charge off in the fifth month without a payment.
DEFAULT_CHARGE_OFF_LAG = 4

_LAST_DAYS = 3  # a tape cut on the last working day misses at most a long weekend
_MIN_RUNNING_SHARE = 0.05  # with fewer running loans, an unknown lag moves PD too little to warn
_MIN_DEFAULTS, _MIN_LATE_LOANS, _MIN_RECENT_DEFAULTS = 10, 3, 8
_MIN_EARLY_LOANS = 20
_SURE_SHORTFALL = 2.5  # standard deviations of a count


@dataclass(frozen=True)
class Window:
    """The calendar months in which loans count, as `month_number` counts them.

    `first` and `last` are None where the file's own beginning or end stands. `gaps` has the first
    and last month of each stretch that is set aside, and `reasons` says why each stretch is.
    """

    first: int | None = None
    last: int | None = None
    gaps: tuple[tuple[int, int], ...] = ()
    reasons: tuple[tuple[float, float, str, str], ...] = ()  # first, last, label, explanation
    tape_end: int | None = None
    reporting_lag: int | None = None
    dated_by_payment: bool = False
    suggested_start: int | None = None

    def apply(self, outcomes: Outcomes, issued: np.ndarray | None) -> Outcomes:
        """Return the outcomes as seen through this window. An undated loan is left as it is."""
        if issued is None:
            return outcomes
        if self.first is not None:
            entry = np.fmax(self.first - 1 - issued, outcomes.entry).astype(np.int64)
            outcomes = replace(outcomes, entry=np.minimum(entry, outcomes.duration))
        if self.gaps:
            ages = np.array(self.gaps) - issued[:, None, None]
            outcomes = replace(outcomes, gaps=np.fmax(ages, 0).astype(np.int64))
        return outcomes.until(np.inf if self.last is None else self.last - issued)

    def setting_aside(self, first: float, last: float, label: str, why: str) -> "Window":
        return replace(self, reasons=(*self.reasons, (first, last, label, why)))


def find_window(
    tape: Tape, loans: LoanEvents, frame: pd.DataFrame, issued: np.ndarray | None
) -> Window:
    """Work out which months the whole file has seen, from its mapping and its own events."""
    mapping, outcomes = tape.mapping, as_outcomes(frame)
    if issued is None or mapping.shape == "flag":
        for setting in ("observed_from", "reporting_lag", "months_set_aside"):
            if getattr(mapping, setting):
                raise MappingError(
                    f"'{setting}' needs each loan's origination date and time on book. Choose "
                    "their columns in the mapping, or remove that setting.",
                    setting,
                )
        return Window()
    window = mapped_window(tape)
    behind = _months_behind(tape, loans, outcomes, issued)
    window = replace(window, dated_by_payment=behind is not None)
    if (end := _tape_end(tape, outcomes, issued)) is not None:
        window = _end_observation(tape, window, outcomes, issued, end, behind)
    elif mapping.reporting_lag is not None:
        window = replace(window, reporting_lag=mapping.reporting_lag)
    table = CalendarTable.of(window.apply(outcomes, issued), issued)
    if (month := calendar.migration_month(table)) is not None:
        tape.log.warn(
            f"Loans were issued from {format_months(np.nanmin(issued))}, yet hardly any defaulted "
            f"or prepaid before {format_months(month)}. If the file holds only the loans that were "
            "open then, as after a system migration, PD is too low: set 'observed_from' in the "
            f"mapping to {np.datetime64(month, 'M')}."
        )
    return replace(window, suggested_start=month)


def observe(
    log: ReadingLog, window: Window, frame: pd.DataFrame, issued: np.ndarray | None
) -> tuple[pd.DataFrame, Observation]:
    """Return the outcomes that the window leaves, and an account of what it set aside."""
    in_file = as_outcomes(frame.drop(columns="entry", errors="ignore"))
    if "entry" in frame:  # an event in the month of entry is in the file, though not observed
        in_file = replace(in_file, entry=frame["entry"].to_numpy())
    seen = window.apply(in_file, issued).until(np.inf)
    if window.reasons and not seen.seen.any():
        reasons = "; ".join(why for *_, why in sorted(window.reasons))
        raise MappingError(
            f"No month is left to learn from, after setting aside {reasons}. Set fewer months "
            "aside in the mapping, or use a file with a longer history.",
            "observed_from" if window.first is not None else "reporting_lag",
        )
    set_aside = {
        "defaults": int(np.sum(in_file.event == DEFAULT) - np.sum(seen.event == DEFAULT)),
        "prepayments": int(np.sum(in_file.event == PREPAYMENT) - np.sum(seen.event == PREPAYMENT)),
        "loans": int(np.sum(seen.entry >= seen.duration)),
    }
    summary = _describe(window, set_aside)
    if window.reasons or set_aside["defaults"] or set_aside["prepayments"]:
        log.note(summary)
    if set_aside["loans"]:
        log.note(
            f"{format_count(set_aside['loans'], 'loan')} had no observed month on book. Such a "
            "loan is scored, but plays no part in training or testing."
        )
    _warn_of_unseen_ages(log, seen)
    observation = Observation(
        summary,
        set_aside,
        _by_month(window, in_file, issued),
        _iso_month(window.last),
        window.reporting_lag,
        DEFAULT_CHARGE_OFF_LAG if window.dated_by_payment else 0,
        _iso_month(window.suggested_start),
    )
    return seen.to_frame(), observation


def mapped_window(tape: Tape) -> Window:
    """Return the window that `observed_from` and `months_set_aside` leave."""
    gaps = tuple(
        (int(month_of(first)), int(month_of(last)))
        for first, last in month_ranges(tape.mapping.months_set_aside)
    )
    window = Window(gaps=gaps)
    if tape.mapping.observed_from:
        day = np.datetime64(tape.mapping.observed_from, "D")
        first = int(month_of(day - 1)) + 1  # a month that had begun is not seen in full
        why = f"the months before {format_months(first)}, from which the file is complete"
        window = replace(window, first=first).setting_aside(-np.inf, first - 1, "Not in view", why)
    for first, last in gaps:
        why = f"{format_months(first, last)}, as the mapping says"
        window = window.setting_aside(first, last, "Set aside", why)
    return window


def _tape_end(tape: Tape, outcomes: Outcomes, issued: np.ndarray) -> int | None:
    """Return the month in which the running loans were last seen, if there is one such month."""
    if not outcomes.censored.any():
        return None
    if tape.mapping.shape == "dates":
        return int(month_of(tape.log.reading["as_of"]))
    ends = (issued + outcomes.duration)[outcomes.censored & ~np.isnan(issued)]
    if not len(ends):
        return None
    if tape.mapping.reporting_lag:
        return int(np.nanmax(issued + outcomes.duration))
    # A panel shows each default in the month that it happens.
    together = tape.mapping.shape == "duration" and np.mean(ends >= ends.max() - 1) > 0.5
    return int(ends.max()) if together else None


def _end_observation(
    tape: Tape,
    window: Window,
    outcomes: Outcomes,
    issued: np.ndarray,
    end: int,
    behind: np.ndarray | None,
) -> Window:
    """End the window before a part month, and before the months whose defaults have yet to show."""
    stop = _stops_inside_month(tape)
    whole = end - (stop is not None)
    window, lag = replace(window, last=whole, tape_end=end), tape.mapping.reporting_lag
    source = "as the mapping says"
    if lag is None:
        lag, source = _measure_lag(tape, window, outcomes, issued, end, behind), "in this file"
    if lag:
        why = (
            f"{format_months(whole - lag + 1, whole)}, because defaults take up to "
            f"{format_count(lag, 'month')} to show {source}"
        )
        window = window.setting_aside(whole - lag + 1, whole, "Reporting lag", why)
        tape.log.reading["reporting_lag"] = str(lag)
    if stop:
        why = f"{format_months(end)}, because the file stops on {stop.day} {stop:%B}"
        window = window.setting_aside(end, end, "Part month", why)
    last = whole - (lag or 0)
    if window.reasons:
        tape.log.reading["observed_to"] = str(_iso_month(last))
    return replace(window, last=last, reporting_lag=lag)


def _stops_inside_month(tape: Tape) -> datetime.date | None:
    """Return the as-of date if it leaves its month unfinished. Dates given as months never do."""
    mapping = tape.mapping
    if mapping.shape != "dates":
        return None
    as_of = datetime.date.fromisoformat(tape.log.reading["as_of"])
    if as_of.day >= gregorian.monthrange(as_of.year, as_of.month)[1] - _LAST_DAYS:
        return None
    names = filter(None, (mapping.default_date, mapping.close_date, mapping.last_payment_date))
    dates = np.unique(
        np.concatenate([tape.dates(name) for name in names] or [np.array([], "M8[D]")])
    )
    days = set(pd.DatetimeIndex(dates).dropna().day)
    as_months = days == {as_of.day} or (days == {1} and mapping.as_of is not None)
    return None if as_months else as_of


def _months_behind(
    tape: Tape, loans: LoanEvents, outcomes: Outcomes, issued: np.ndarray
) -> np.ndarray | None:
    """Return the months since each loan's last payment, if that is what dates most defaults."""
    mapping, defaulted = tape.mapping, outcomes.event == DEFAULT
    if not (mapping.shape == "dates" and mapping.last_payment_date and defaulted.any()):
        return None
    if mapping.default_date:
        dated = ~np.isnat(tape.dates(mapping.default_date)[loans.positions])
        if dated[defaulted].mean() > 0.5:
            return None
    paid = month_number(tape.dates(mapping.last_payment_date))[loans.positions]
    # A blank means that nothing was paid, unless the column is not kept for running loans.
    is_kept = np.sum(~np.isnan(paid) & outcomes.censored) >= 0.5 * outcomes.censored.sum()
    paid = np.where(np.isnan(paid) & (defaulted | is_kept), issued, paid)
    return month_of(tape.log.reading["as_of"]) - paid


def _measure_lag(
    tape: Tape,
    window: Window,
    outcomes: Outcomes,
    issued: np.ndarray,
    end: int,
    behind: np.ndarray | None,
) -> int | None:
    """Return how many whole months at the end lack defaults, or None if the file cannot tell."""
    assert window.last is not None
    table, lag = CalendarTable.of(window.apply(outcomes, issued), issued), 0
    if len(table.months):
        table = table[: window.last - table.months[0] + 1]
    defaulted = outcomes.event == DEFAULT
    if behind is not None and defaulted.sum() >= _MIN_DEFAULTS:
        running = behind[outcomes.censored & ~np.isnan(behind)]
        if np.sum(running >= 2) >= _MIN_LATE_LOANS:
            lag = max(calendar.lag_from_arrears(behind[defaulted], running) - end + window.last, 0)
        # Late loans may all catch up, so they prove no lag while their months hold defaults.
        shown, usual = table.last_months(lag) if lag else (0, 0)
        if shown and (shown > 0.75 * usual or 2 * (usual**0.5 - shown**0.5) < _SURE_SHORTFALL):
            lag = 0
    further, deviance = calendar.lag_from_counts(table[: len(table.months) - lag])
    if deviance >= calendar.SURE_DEVIANCE:
        return lag + further
    could_tell = table.last_months(4)[1] >= _MIN_RECENT_DEFAULTS
    if lag or (could_tell and deviance < calendar.DOUBTFUL_DEVIANCE):
        return lag
    if outcomes.censored.mean() >= _MIN_RUNNING_SHARE and defaulted.any():
        tape.log.warn(
            "The file has too few recent defaults to measure its reporting lag. If defaults take "
            "some months to show, those of the last months are missing and PD is too low. Set "
            "'reporting_lag' in the mapping to that number of months, or to 0 if they show at once."
        )
    return None


def _describe(window: Window, set_aside: dict[str, int]) -> str:
    held = (
        f"{format_count(set_aside['defaults'], 'default')} and "
        f"{format_count(set_aside['prepayments'], 'prepayment')}"
    )
    if window.reasons:
        reasons = "; ".join(why for *_, why in sorted(window.reasons))
        return f"Set aside for every loan, with {held}: {reasons}."
    if set_aside["defaults"] or set_aside["prepayments"]:
        return f"No month was set aside, but {held} fell outside the months observed."
    return "No month was set aside."


def _by_month(window: Window, in_file: Outcomes, issued: np.ndarray | None) -> pd.DataFrame | None:
    """Return the file's own counts by calendar month, with the reason against each month."""
    if issued is None:
        return None
    table = CalendarTable.of(replace(in_file, weight=np.ones(len(in_file))), issued)
    if window.tape_end is not None and len(table.months):
        table = table[: window.tape_end - table.months[0] + 1]
    labels = np.full(len(table.months), "", dtype=object)
    for first, last, label, _ in window.reasons:
        labels[(table.months >= first) & (table.months <= last)] = label
    counts = {"loans": table.at_risk, "defaults": table.defaults, "prepayments": table.prepayments}
    return pd.DataFrame(
        {"month": table.months.astype("datetime64[M]").astype(str)}
        | {name: cells.sum(axis=0).round().astype(int) for name, cells in counts.items()}
        | {"set_aside": labels}
    )


def _warn_of_unseen_ages(log: ReadingLog, outcomes: Outcomes) -> None:
    """Warn where late entry leaves early months on book with no loans, or too few, in view."""
    spells, _ = outcomes.spells()
    if not spells.entry.any():
        return
    months = np.arange(1, spells.entry.max() + 2)
    in_view = np.searchsorted(np.sort(spells.entry), months) - np.searchsorted(
        np.sort(spells.duration), months
    )
    before_most = months <= np.median(spells.entry[spells.entry > 0])
    if len(unseen := months[in_view == 0]):
        log.warn(
            f"No loan was observed in month {format_list(map(str, unseen), 'or', most=6)} on book, "
            "so nothing is known of default then. PD from origination leaves those months out and "
            "is too low."
        )
    elif (fewest := in_view[before_most].min()) < _MIN_EARLY_LOANS:
        log.warn(
            f"Only {format_count(int(fewest), 'loan')} were observed in month "
            f"{months[in_view == fewest][0]} on book, so PD from origination is rough."
        )


def _iso_month(month: int | None) -> str | None:
    return None if month is None else str(np.datetime64(month, "M"))
