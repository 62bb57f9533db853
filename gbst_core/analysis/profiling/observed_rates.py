"""What happened to a portfolio's loans, by segment and by vintage. No model is involved.

Monthly default and prepayment rates, and the same annualised as CDR and CPR, by loan count.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.metrics import gray_test, observed_incidence
from gbst_core.metrics.inputs import event_code
from gbst_core.outcomes import CAUSES, PREPAYMENT, Outcomes, as_outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.segments import segment_by
from gbst_core.utils.formatting import format_p_phrase

PERIODS = {"year": 12, "quarter": 3, "month": 1}
MAX_VINTAGES = 60
FEW_LOANS = 30  # at risk, below which one loan moves a rate by several points
FEW_EVENTS = 5  # expected in a segment, below which a chi-squared p-value is rough
ISSUE_YEAR, TERM = "Year of issue", "Term (months)"
_GLANCE = 5000  # loans

ANNUAL_NAMES = {"default": "cdr", "prepayment": "cpr"}


def outcomes_of(book: Portfolio) -> Outcomes:
    if book.outcomes is None:
        raise InputError("This file has no outcomes, so there are no defaults to show.")
    return as_outcomes(book.outcomes)


def causes_in(outcomes: Outcomes) -> tuple[str, ...]:
    """Without a single prepayment, a file probably does not record them: 0% would mislead."""
    return CAUSES if (outcomes.event == PREPAYMENT).any() else CAUSES[:1]


def issue_months(book: Portfolio) -> np.ndarray:
    """Each loan's month of origination, counted from January 1970, and NaN where not known."""
    if book.origination is None:
        return np.full(len(book), np.nan)
    months = book.origination.to_numpy().astype("datetime64[M]")
    return np.where(np.isnat(months), np.nan, months.astype(np.int64))


def as_of_month(book: Portfolio) -> float:
    """Counted as `issue_months` are, and infinite where the file has no as-of date."""
    as_of = book.reading.get("as_of")
    return float(np.datetime64(as_of).astype("datetime64[M]").astype(int)) if as_of else np.inf


def incidence_by_group(
    outcomes: Outcomes, groups: pd.Categorical, horizon: int | None = None
) -> pd.DataFrame:
    """Aalen-Johansen curves: group, loans, cause, month, rate, low, high (95%) and at_risk.

    Without a horizon, each group's curves end in the last month in which it had a loan in view.
    """
    parts, causes = [], causes_in(outcomes)
    for code, name in enumerate(groups.categories):
        loans = outcomes[groups.codes == code]
        months = horizon or int(loans.last_month.max())
        for cause in causes:
            curve = observed_incidence(loans, months, cause).drop(columns="variance").reset_index()
            labels = pd.DataFrame({"group": name, "loans": len(loans), "cause": cause}, curve.index)
            parts.append(labels.join(curve))
    return pd.concat(parts, ignore_index=True)


def vintage_periods(book: Portfolio) -> dict[str, int]:
    """The periods that give a readable number of vintages, with that number. Years always do."""
    months = issue_months(book)
    months = np.unique(months[~np.isnan(months)])
    if not len(months):
        raise InputError(
            "Vintages need origination dates, and none were read. If the file has them, choose "
            "the column under Mapping."
        )
    counts = {period: len(np.unique(months // length)) for period, length in PERIODS.items()}
    return {period: n for period, n in counts.items() if n <= MAX_VINTAGES or period == "year"}


def vintage_curves(book: Portfolio, period: str = "year") -> pd.DataFrame:
    """`incidence_by_group` for the loans issued in each period. Undated loans are left out."""
    if period not in vintage_periods(book):
        raise InputError(f"Choose vintages by one of: {', '.join(vintage_periods(book))}.")
    issued = issue_months(book)
    dated = ~np.isnan(issued)
    codes, periods = pd.factorize(issued[dated] // PERIODS[period], sort=True)
    names = [_period_name(int(number) * PERIODS[period], period) for number in periods]
    groups = pd.Categorical.from_codes(codes, pd.Index(names))
    table = incidence_by_group(outcomes_of(book)[dated], groups)
    return table[_by_as_of(table, groups, issued[dated], book)].reset_index(drop=True)


def _by_as_of(
    table: pd.DataFrame, groups: pd.Categorical, issued: np.ndarray, book: Portfolio
) -> pd.Series:
    """The rows for months that the group's oldest loan had reached by the as-of date.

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


def segment_columns(book: Portfolio) -> dict[str, pd.Series]:
    """The year of issue and the term, where known, and every feature."""
    columns = {str(name): values for name, values in book.features.items()}
    extras = {ISSUE_YEAR: book.origination, TERM: book.term}
    if book.mapping.term in columns:
        del extras[TERM]
    known = {name: each for name, each in extras.items() if each is not None and each.count()}
    return {**known, **columns}


def first_segment_column(book: Portfolio) -> str:
    """A column to show first: a feature with a few values, text if possible."""
    glance = book.features.iloc[:: max(len(book) // _GLANCE, 1)]
    few = glance.loc[:, glance.nunique().between(2, 8) & (glance.isna().mean() < 0.1)]
    return str(next(iter([*few.select_dtypes(exclude="number"), *few, *segment_columns(book)])))


@dataclass(frozen=True, eq=False)
class SegmentCurves:
    table: pd.DataFrame
    """From `incidence_by_group`."""
    tests: pd.DataFrame
    """Gray's test by cause: statistic, df, p_value (NaN if it cannot be made), and verdict."""


def segment_curves(book: Portfolio, column: str, horizon: int) -> SegmentCurves:
    outcomes, groups = outcomes_of(book), segment_by(segment_columns(book)[column])
    table = incidence_by_group(outcomes, groups, horizon)
    table.loc[~_by_as_of(table, groups, issue_months(book), book), ["rate", "low", "high"]] = np.nan
    tests = []
    for cause in causes_in(outcomes):
        last = table[(table["cause"] == cause) & (table["month"] == horizon)]
        tests.append({"cause": cause, **_test(outcomes, groups, horizon, cause, last)})
    columns = ["cause", "statistic", "df", "p_value", "verdict"]
    return SegmentCurves(table, pd.DataFrame(tests, columns=columns))


def numbers_at_risk(table: pd.DataFrame) -> pd.DataFrame:
    """From `incidence_by_group`: a row for each group, and a column for each of a few months."""
    rows, horizon = table[table["cause"] == CAUSES[0]], int(table["month"].max())
    step = next((step for step in (1, 3, 6, 12, 24, 60) if horizon <= 8 * step), 120)
    months = sorted({1, *range(step, horizon, step), horizon})
    counts = rows.pivot(index="group", columns="month", values="at_risk")
    counts = counts.reindex(index=rows["group"].unique(), columns=months).fillna(0).astype(int)
    return counts.rename(columns="Month {}".format).rename_axis(columns=None).reset_index()


def _test(
    outcomes: Outcomes, groups: pd.Categorical, horizon: int, cause: str, last: pd.DataFrame
) -> dict[str, object]:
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
    events = outcomes.ended_by(horizon, event_code(cause)).sum()
    if small := int(np.sum(last["loans"] * events / len(outcomes) < FEW_EVENTS)):
        verdict += (
            f" The p-value is rough: {small} of the {len(last)} segments would expect fewer than "
            f"{FEW_EVENTS} {cause}s."
        )
    if (last["at_risk"] == 0).any():
        verdict += " A segment is compared only for as long as it has loans on book."
    return {"statistic": test.statistic, "df": test.df, "p_value": test.p_value, "verdict": verdict}


def rates_by_age(book: Portfolio) -> pd.DataFrame:
    """By month on book: at_risk, then defaults, default_rate and cdr, and so for prepayment."""
    outcomes = _timed_outcomes(book)
    return _rates(outcomes, np.zeros(len(outcomes), dtype=np.int64), causes_in(outcomes))


def rates_by_calendar_month(book: Portfolio) -> pd.DataFrame:
    """The same by calendar month, such as "2011-03", for the dated loans, to the as-of date."""
    outcomes, issued = _timed_outcomes(book), issue_months(book)
    dated = ~np.isnan(issued)
    if not dated.any():
        raise InputError("Rates by calendar month need origination dates, and none were read.")
    first = int(issued[dated].min())
    table = _rates(outcomes[dated], issued[dated].astype(np.int64) - first, causes_in(outcomes))
    # A default can be dated in the month after the as-of date, when no other loan is in view.
    table = table[table["month"] + first <= as_of_month(book)]
    months = (table["month"].to_numpy() + first).astype("datetime64[M]")
    return table.assign(month=months.astype(str))


def average_rates(table: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """By cause, the monthly rate over all of a table's loan-months, and that annualised."""
    causes = [cause for cause in ANNUAL_NAMES if f"{cause}s" in table]
    rates = {cause: float(table[f"{cause}s"].sum() / table["at_risk"].sum()) for cause in causes}
    return {cause: (rate, 1 - (1 - rate) ** 12) for cause, rate in rates.items()}


def _timed_outcomes(book: Portfolio) -> Outcomes:
    if book.mapping.shape == "flag":
        raise InputError(
            "This file says whether each loan defaulted, but not when, so it has no monthly "
            "rates. Segments shows its default rate by any column."
        )
    return outcomes_of(book)


def _rates(outcomes: Outcomes, start: np.ndarray, causes: tuple[str, ...]) -> pd.DataFrame:
    """A loan is on book in months `start` + 1 to `start` + its last month."""
    end = start + outcomes.last_month
    size = int(end.max()) + 1
    at_risk = np.cumsum(np.bincount(start, minlength=size) - np.bincount(end))[:-1]
    table = pd.DataFrame({"month": np.arange(1, size), "at_risk": at_risk})
    for code, cause in enumerate(causes, start=1):
        table[f"{cause}s"] = np.bincount(end[outcomes.event == code], minlength=size)[1:]
        table[f"{cause}_rate"] = rate = table[f"{cause}s"] / table["at_risk"]
        table[ANNUAL_NAMES[cause]] = 1 - (1 - rate) ** 12
    return table
