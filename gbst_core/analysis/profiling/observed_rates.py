"""What happened to a portfolio's loans: vintage curves, segment curves, CDR and CPR.

No model is involved, and every rate is by count of loans, not by balance. Rates use any sampling
weights and only the months that were observed, while counts are of the file's rows. In a
history, a monthly rate and a vintage count each loan once, and a segment pools its snapshots.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gbst_core.analysis.profiling import snapshots
from gbst_core.errors import InputError
from gbst_core.metrics import gray_test, observed_incidence
from gbst_core.metrics.censoring import life_table
from gbst_core.metrics.inputs import event_code
from gbst_core.outcomes import CAUSES, PREPAYMENT, Outcomes, as_outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.columns.dates import month_number, month_of
from gbst_core.portfolio.segments import segment_by
from gbst_core.utils.formatting import format_p_phrase

PERIODS = {"year": 12, "quarter": 3, "month": 1}
MAX_VINTAGES = 60
FEW_LOANS = 30  # at risk, below which one loan moves a rate by several points
FEW_EVENTS = 5  # expected in a segment, below which a chi-squared p-value is rough
ISSUE_YEAR, TERM = "Year of issue", "Term (months)"
REPORT_YEAR, BUCKET = "Year of the report date", "Arrears bucket"
_SAMPLE_SIZE = 5000  # loans from which the first column to segment by is chosen
ANNUAL_NAMES = {"default": "cdr", "prepayment": "cpr"}


@dataclass(frozen=True, eq=False)
class SegmentCurves:
    """The observed curves of a portfolio's segments, and whether they differ.

    Attributes
    ----------
    table : DataFrame
        The columns of `vintage_curves`, with a segment as the `group`. Rates are NaN in the months
        that a segment had not reached by the as-of date.
    tests : DataFrame
        Gray's test for each `cause`: `statistic`, `df` and `p_value`, which are NaN if the test
        cannot be made, and a `verdict` in words.
    """

    table: pd.DataFrame
    tests: pd.DataFrame


def vintage_curves(book: Portfolio, period: str = "year") -> pd.DataFrame:
    """Return the cumulative default and prepayment rates of the loans issued in each period.

    The rates are Aalen-Johansen estimates. A curve ends where its loans were last seen. It is NaN
    in a month in which none was in view, and goes on without that month's events. Loans that are
    undated or were never observed are left out.

    In a behavioural portfolio, a group is the loans that were open at the period's first report
    date. It is named after that month, from which its curves count.

    Parameters
    ----------
    book : Portfolio
        With outcomes and origination dates.
    period : {"year", "quarter", "month"}
        The length of a vintage. Quarters and months are refused if there would be over 60.

    Returns
    -------
    DataFrame
        A row for each `group` (the vintage), `cause` and `month` on book. `rate` is the share of
        the group's `loans` that had ended in that way by then, and `low` and `high` are its 95%
        interval. `at_risk` is the number on book and in view at the start of the month.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> table = vintage_curves(read_portfolio("data_samples/simulated_loan_tape.csv.gz"))
    >>> table.columns.tolist()
    ['group', 'loans', 'cause', 'month', 'rate', 'low', 'high', 'at_risk']
    """
    if period not in vintage_periods(book):
        raise InputError(f"Choose vintages by one of: {', '.join(vintage_periods(book))}.")
    outcomes, issued = outcomes_of(book), issue_months(book)
    dated, length = ~np.isnan(issued) & outcomes.seen, PERIODS[period]
    if book.mapping.behavioural:
        dates = np.unique(issued[dated])
        dated &= np.isin(issued, dates[np.unique(dates // length, return_index=True)[1]])
        period, length = "month", 1
    codes, periods = pd.factorize(issued[dated] // length, sort=True)
    names = [_period_name(int(number) * length, period) for number in periods]
    groups = pd.Categorical.from_codes(codes, pd.Index(names))
    table = incidence_by_group(outcomes[dated], groups)
    return table[_reached_by_as_of(table, groups, issued[dated], book)].reset_index(drop=True)


def segment_curves(book: Portfolio, column: str, horizon: int) -> SegmentCurves:
    """Return each segment's cumulative default and prepayment rates, and test if they differ.

    Parameters
    ----------
    book : Portfolio
        With outcomes.
    column : str
        A feature, "Year of issue", or "Term (months)" where the term is not a feature. A column
        with over 12 values is cut into fifths if it holds numbers, and otherwise into its 12
        commonest values and the rest. Snapshots have "Arrears bucket" and "Year of the report
        date" in place of those two.
    horizon : int
        The last month on book of the curves and the tests.

    Returns
    -------
    SegmentCurves
        The curves as `table`, and Gray's test for each cause as `tests`.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> segment_curves(book, "gender", horizon=12).table["group"].unique().tolist()
    ['Female', 'Male']
    """
    outcomes, groups = outcomes_of(book), segment_by(segment_columns(book)[column])
    seen = outcomes.seen
    outcomes, groups = outcomes[seen], groups[seen].remove_unused_categories()
    table = incidence_by_group(outcomes, groups, horizon)
    reached = _reached_by_as_of(table, groups, issue_months(book)[seen], book)
    table.loc[~reached, ["rate", "low", "high"]] = np.nan
    tests = []
    for cause in causes_in(outcomes):
        tests.append({"cause": cause, **_test_segments(outcomes, groups, horizon, cause, table)})
    columns = ["cause", "statistic", "df", "p_value", "verdict"]
    return SegmentCurves(table, pd.DataFrame(tests, columns=columns))


def rates_by_age(book: Portfolio) -> pd.DataFrame:
    """Return the monthly default and prepayment rates by month on book, and their CDR and CPR.

    Parameters
    ----------
    book : Portfolio
        With outcomes that say when each loan ended. A snapshot counts only until the next report
        date, so that no month of a loan counts twice.

    Returns
    -------
    DataFrame
        A row for each `month`, from 1. `at_risk` is the number of loans on book at its start,
        `defaults` the number that defaulted in it, `default_rate` their share, and `cdr` that
        share annualised: 1 - (1 - rate)^12. If any loan prepaid, `prepayments`, `prepayment_rate`
        and `cpr` follow. Loans count only in the months in which they were observed. With sampling
        weights the rates are weighted, and `weight` is the month's share of all loan-months.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> rates_by_age(book).columns[:5].tolist()
    ['month', 'at_risk', 'defaults', 'default_rate', 'cdr']
    """
    outcomes = _timed_outcomes(book)
    age = snapshots.ages(book) if book.mapping.behavioural else np.zeros(len(outcomes))
    if not (known := ~np.isnan(age) & outcomes.seen).any():
        raise InputError("Rates by month on book need the loans' ages, and none are known.")
    return _monthly_rates(outcomes[known], age[known].astype(np.int64), causes_in(outcomes))


def rates_by_calendar_month(book: Portfolio) -> pd.DataFrame:
    """Return the monthly default and prepayment rates by calendar month, up to the as-of date.

    Parameters
    ----------
    book : Portfolio
        With origination dates, and outcomes that say when each loan ended. Undated loans are
        left out.

    Returns
    -------
    DataFrame
        The columns of `rates_by_age`, with `month` as text such as "2011-03". A month that was set
        aside has no loans at risk, and its rates are NaN.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_loan_tape.csv.gz")
    >>> rates_by_calendar_month(book)["month"].iloc[-1] == book.reading["as_of"][:7]
    True
    """
    outcomes, issued = _timed_outcomes(book), issue_months(book)
    dated = ~np.isnan(issued) & outcomes.seen
    if not dated.any():
        dates = "report" if book.mapping.behavioural else "origination"
        raise InputError(f"Rates by calendar month need {dates} dates, and none were read.")
    first = int(issued[dated].min())
    start = issued[dated].astype(np.int64) - first
    by_month = book.observation.by_month if book.observation else None
    months_in_file = 0 if by_month is None else int(month_of(by_month["month"].iloc[-1])) - first
    table = _monthly_rates(outcomes[dated], start, causes_in(outcomes), months_in_file)
    # A default can be dated in the month after the as-of date, when no other loan is in view.
    table = table[table["month"] + first <= as_of_month(book)]
    months = (table["month"].to_numpy() + first).astype("datetime64[M]")
    return table.assign(month=months.astype(str))


def rates_over_time(book: Portfolio) -> pd.DataFrame:
    """Return the monthly rates by calendar month, or by month on book if there are no dates."""
    return rates_by_age(book) if book.origination is None else rates_by_calendar_month(book)


def average_rates(table: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Return, by cause, the monthly rate over all of a table's loan-months, and that annualised."""
    causes = [cause for cause in ANNUAL_NAMES if f"{cause}s" in table]
    share = table["weight"] if "weight" in table else table["at_risk"] / table["at_risk"].sum()
    rates = {cause: float((share * table[f"{cause}_rate"]).sum()) for cause in causes}
    return {cause: (rate, 1 - (1 - rate) ** 12) for cause, rate in rates.items()}


def numbers_at_risk(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of curves' loans at risk, with a row per group and a few months as columns."""
    rows, horizon = table[table["cause"] == CAUSES[0]], int(table["month"].max())
    step = next((step for step in (1, 3, 6, 12, 24, 60) if horizon <= 8 * step), 120)
    months = sorted({1, *range(step, horizon, step), horizon})
    counts = rows.pivot(index="group", columns="month", values="at_risk")
    counts = counts.reindex(index=rows["group"].unique(), columns=months).fillna(0).astype(int)
    return counts.rename(columns="Month {}".format).rename_axis(columns=None).reset_index()


def has_gaps(table: pd.DataFrame) -> bool:
    """Return whether some curve of a table goes on after a month with no loan in view."""
    later = table.groupby(["group", "cause"])["rate"].bfill()
    return bool((table["rate"].isna() & later.notna()).any())


def vintage_periods(book: Portfolio) -> dict[str, int]:
    """Count the vintages for each period that gives few enough to read. Years always do."""
    months = issue_months(book)
    months = np.unique(months[~np.isnan(months)])
    if not len(months) and book.mapping.behavioural:
        raise InputError(
            "Curves by report date need dates, and this history has none. If its months count "
            "back from today, give that day as the as-of date under Mapping."
        )
    if not len(months):
        raise InputError(
            "Vintages need origination dates, and none were read. If the file has them, choose "
            "the column under Mapping."
        )
    counts = {period: len(np.unique(months // length)) for period, length in PERIODS.items()}
    return {period: n for period, n in counts.items() if n <= MAX_VINTAGES or period == "year"}


def segment_columns(book: Portfolio) -> dict[str, pd.Series]:
    """Return what loans can be segmented by: the year of issue, the term and every feature."""
    columns = {str(name): values for name, values in book.features.items()}
    extras = {ISSUE_YEAR: book.origination, TERM: book.term}
    if book.mapping.behavioural:
        extras = {BUCKET: snapshots.arrears_buckets(book), REPORT_YEAR: book.origination}
    elif book.mapping.term in columns:
        del extras[TERM]
    known = {name: extra for name, extra in extras.items() if extra is not None and extra.count()}
    return {**known, **columns}


def first_segment_column(book: Portfolio) -> str:
    """Return the column to show first: a feature with a few values, and text if possible."""
    if book.mapping.behavioural and BUCKET in segment_columns(book):
        return BUCKET
    glance = book.features.iloc[:: max(len(book) // _SAMPLE_SIZE, 1)]
    few = glance.loc[:, glance.nunique().between(2, 8) & (glance.isna().mean() < 0.1)]
    return str(next(iter([*few.select_dtypes(exclude="number"), *few, *segment_columns(book)])))


def outcomes_of(book: Portfolio) -> Outcomes:
    """Return a portfolio's outcomes, or raise an `InputError` if it has none."""
    if book.outcomes is None:
        raise InputError("This file has no outcomes, so there are no defaults to show.")
    if not (outcomes := as_outcomes(book.outcomes)).seen.any():
        raise InputError("No loan in this file has an observed month, so there are no rates.")
    return outcomes


def incidence_by_group(
    outcomes: Outcomes, groups: pd.Categorical, horizon: int | None = None
) -> pd.DataFrame:
    """Return Aalen-Johansen curves for each group, in the columns of `vintage_curves`.

    Without a horizon, each group's curves end in the last month in which it had a loan in view.
    """
    parts, causes = [], causes_in(outcomes)
    for code, name in enumerate(groups.categories):
        loans = outcomes[groups.codes == code]
        months = horizon or int(loans.last_month.max())
        for cause in causes:
            curve = (
                _incidence_with_gaps(loans, months, cause).drop(columns="variance").reset_index()
            )
            labels = pd.DataFrame({"group": name, "loans": len(loans), "cause": cause}, curve.index)
            parts.append(labels.join(curve))
    return pd.concat(parts, ignore_index=True)


def causes_in(outcomes: Outcomes) -> tuple[str, ...]:
    """Return the causes to show.

    Without a single prepayment, a file probably does not record them, and 0% would mislead.
    """
    return CAUSES if (outcomes.event == PREPAYMENT).any() else CAUSES[:1]


def issue_months(book: Portfolio) -> np.ndarray:
    """Return each loan's month of origination, counted from January 1970, or NaN if not known."""
    if book.origination is None:
        return np.full(len(book), np.nan)
    return month_number(book.origination.to_numpy())


def as_of_month(book: Portfolio) -> float:
    """Return the as-of month, counted as `issue_months` are, or infinity if there is none."""
    as_of = book.reading.get("as_of")
    return month_of(as_of) if as_of else np.inf


def _incidence_with_gaps(loans: Outcomes, months: int, cause: str) -> pd.DataFrame:
    """Return `observed_incidence`, but going on after the months with no loan in view."""
    blind = life_table(loans, months).blind
    if not blind.any() or blind.all():
        return observed_incidence(loans, months, cause)
    spells, skipped = loans.spells()[0], np.flatnonzero(blind) + 1
    closed_up = {
        name: ages - np.searchsorted(skipped, ages, side="right")
        for name, ages in vars(spells).items()
        if name in ("entry", "duration", "term")
    }
    curve = observed_incidence(replace(spells, **closed_up), months - len(skipped), cause)
    every_month = pd.RangeIndex(1, months + 1, name="month")
    curve = curve.set_axis(every_month[~blind]).reindex(every_month)
    return curve.assign(at_risk=curve["at_risk"].fillna(0).astype(int))


def _reached_by_as_of(
    table: pd.DataFrame, groups: pd.Categorical, issued: np.ndarray, book: Portfolio
) -> pd.Series:
    """Return which rows are months that a group's oldest loan had reached by the as-of date.

    A default can be dated a month later, when no running loan is in view: the curve would leap.
    """
    ages = pd.Series(np.maximum(as_of_month(book) - issued, 1)).fillna(np.inf)
    oldest = ages.groupby(groups.codes).max().set_axis(groups.categories)
    return table["month"] <= table["group"].map(oldest)


def _period_name(month: int, period: str) -> str:
    year, within = 1970 + month // 12, month % 12
    if period == "year":
        return str(year)
    return f"{year} Q{within // 3 + 1}" if period == "quarter" else f"{year}-{within + 1:02}"


def _test_segments(
    outcomes: Outcomes, groups: pd.Categorical, horizon: int, cause: str, table: pd.DataFrame
) -> dict[str, object]:
    """Return Gray's test of one cause, with a verdict. `table` has the segments' curves."""
    last = table[(table["cause"] == cause) & (table["month"] == horizon)]
    if len(last) < 2:
        return {"verdict": "All loans are in one segment, so there is nothing to compare."}
    try:
        test = gray_test(outcomes, groups, horizon, cause)
    except InputError as error:
        return {"verdict": str(error)}
    figures = (
        f"(Gray's test: χ² = {test.statistic:,.1f}, {test.df} df, {format_p_phrase(test.p_value)})"
    )
    if test.p_value < 0.05:
        verdict = f"The segments differ in {cause} by more than chance would explain {figures}."
    else:
        verdict = f"The differences in {cause} between segments could be chance {figures}."
    ended = outcomes.ended_by(horizon, event_code(cause))
    events = ended.sum() if outcomes.groups is None else len(np.unique(outcomes.borrower[ended]))
    if small := int(np.sum(last["loans"] * events / len(outcomes) < FEW_EVENTS)):
        verdict += (
            f" The p-value is rough: {small} of the {len(last)} segments would expect fewer than "
            f"{FEW_EVENTS} {cause}s."
        )
    if has_gaps(table):
        verdict += " A segment is compared only up to its first month with no loan in view."
    elif (last["at_risk"] == 0).any():
        verdict += " A segment is compared only for as long as it has loans on book."
    return {"statistic": test.statistic, "df": test.df, "p_value": test.p_value, "verdict": verdict}


def _timed_outcomes(book: Portfolio) -> Outcomes:
    if book.mapping.shape == "flag":
        raise InputError(
            "This file says whether each loan defaulted, but not when, so it has no monthly "
            "rates. Segments shows its default rate by any column."
        )
    outcomes = outcomes_of(book)
    return snapshots.until_next_report(book, outcomes) if book.mapping.behavioural else outcomes


def _monthly_rates(
    outcomes: Outcomes, start: np.ndarray, causes: tuple[str, ...], months: int = 0
) -> pd.DataFrame:
    """Count events by month, for at least `months`. A loan's month 1 is month `start` + 1."""
    spells, loans = outcomes.spells()
    begin, end = start[loans] + spells.entry, start[loans] + spells.last_month
    size = max(int(end.max()), months) + 1

    def totals(weight: np.ndarray | None) -> list[np.ndarray]:
        moves = np.bincount(begin, weight, size) - np.bincount(end, weight, size)
        by_event = np.bincount(spells.event.astype(int) * size + end, weight, 3 * size)
        return [np.cumsum(moves)[:-1], *by_event.reshape(3, size)[1:, 1:]]

    counts = totals(None)
    weighted = totals(spells.weight) if spells.is_weighted else counts
    table = pd.DataFrame({"month": np.arange(1, size), "at_risk": counts[0]})
    exposure = pd.Series(weighted[0]).where(counts[0] > 0)
    for code, cause in enumerate(causes, start=1):
        table[f"{cause}s"] = counts[code]
        table[f"{cause}_rate"] = rate = (weighted[code] / exposure).clip(upper=1)
        table[ANNUAL_NAMES[cause]] = 1 - (1 - rate) ** 12
    if spells.is_weighted:
        table["weight"] = exposure.fillna(0) / exposure.sum()
    return table
