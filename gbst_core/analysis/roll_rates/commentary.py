"""The roll rates in sentences and tables, the same on the page, from the command and in the PDF."""

import pandas as pd

from gbst_core.analysis.roll_rates.measure import RollRates
from gbst_core.analysis.roll_rates.projection import LOST
from gbst_core.analysis.roll_rates.rates import CURE, ROLL
from gbst_core.analysis.roll_rates.watch import WatchList
from gbst_core.portfolio.leakage import later_than_its_row
from gbst_core.utils.formatting import (
    BLANK,
    COUNT,
    MONEY,
    SHARE,
    SHORT_SHARE,
    FormattedTable,
    NumberFormat,
    format_count,
)

_WIDE_MISS = 0.25  # of the projected defaults, and beyond what chance explains

RATES = "A roll is a move to any worse bucket or to default, and a cure is a return to current."
CHAIN = (
    "The chain takes default as absorbing: a loan that cures afterwards has still defaulted. It "
    "also assumes that only today's bucket matters, and knows no terms. Real loans remember, so "
    "the observed share stands beside it. That follows every loan from every report date, and "
    "allows for those not yet seen to their end."
)
PROJECTION = (
    "The projection applies the whole history's rates to the open loans, with no new lending. "
    "Defaults and payoffs add up over the months."
)
BALANCES = (
    "By balance, a default counts what was owed at the report before it, and 'Paid off' includes "
    "instalments, net of drawings."
)


def percent(rate: float) -> str:
    """Write a rate so that a rare move does not round to nothing."""
    return "<0.01%" if 0 < rate < 0.00005 else (SHARE if 0 < rate < 0.01 else SHORT_SHARE)(rate)


def headline(result: RollRates) -> str:
    rate = result.by_count.set_index(["from", "to"])["rate"]
    first, worst = result.chances["from"].iloc[[0, -1]]
    each = f"Each {result.period},"
    if first == worst:
        return (
            f"{each} {percent(rate[first, 'default'])} of {_loans_in(result, first)} default and "
            f"{percent(rate[first, 'paid'])} are paid off."
        )
    slips = rate[first].loc[first:"default"].iloc[1:].sum()
    return (
        f"{each} {percent(slips)} of {_loans_in(result, first)} fall behind; of "
        f"{_loans_in(result, worst)}, {percent(rate[worst, 'default'])} default and "
        f"{percent(rate[worst, 'current'])} return to current."
    )


def basis(result: RollRates) -> str:
    """Say what the matrix counts."""
    moves = format_count(int(result.by_count["moves"].sum()), "move")
    text = (
        f"From {moves} between consecutive reports, {result.first_report} to "
        f"{result.last_report}, with 95% intervals by {result.intervals_by}. The buckets hold "
        "loans that have not yet defaulted."
    )
    if "default" in result.sources:
        text += " The row for default holds those in default that were reported again."
    return text


def cures(result: RollRates) -> str:
    """Give the cure rates from default, or nothing if no loan is followed after one."""
    if "default" not in result.sources:
        return ""
    rate = result.by_count.set_index(["from", "to"])["rate"]["default", "current"]
    again = f"{result.labels.get('current', 'current').lower()} again"
    text = f"Of the loans in default, {percent(rate)} are {again} at the next report."
    if not (found := result.cures):
        return text
    return (
        f"{text} Of {format_count(int(found['defaults']), 'default')} old enough to tell, "
        f"{_interval(found['rate'], found['low'], found['high'])} were {again} within "
        f"{result.months} months."
    )


def chances(result: RollRates) -> str:
    worst = result.chances.iloc[-1]
    seen = "the history is too short to show how many really did"
    if pd.notna(worst["observed"]):
        seen = f"{percent(worst['observed'])} really did"
    return (
        f"By the chain, {percent(worst['chain'])} of {_loans_in(result, worst['from'])} default "
        f"within {result.months} months; {seen}."
    )


def outlook(result: RollRates) -> str:
    today, then = _ends(result.projection)
    if not today["loans"].any():
        return f"No loan is open at {result.last_report}, so there is nothing to project."
    when = "" if result.clock.kind == "age" else f" at {result.last_report}"
    owing = f", owing {MONEY(then['balance']['default'])}," if "balance" in then else ""
    return (
        f"Of the {COUNT(today['loans'].sum())} loans open{when}, about "
        f"{COUNT(then['loans']['default'])}{owing} would default within {result.months} months at "
        "these rates."
    )


def verdict(result: RollRates) -> str:
    """Say how the projection from an earlier date turned out."""
    if result.check is None:
        return "The history is too short to check a projection against what followed."
    then, months = _ends(result.check.table)[1], int(result.check.table["months_ahead"].max())
    projected, actual = then["loans"]["default"], then["actual_loans"]["default"]
    lost, loans = then["actual_loans"][LOST], then["actual_loans"].sum()
    text = (
        f"From {result.check.start}, with only the rows up to then, the method projected "
        f"{format_count(round(projected), 'default')} in {format_count(months, 'month')}, and "
        f"{COUNT(actual)} followed."
    )
    miss = max(actual - projected, projected * (1 - lost / (loans or 1)) - actual)
    if miss > max(_WIDE_MISS * projected, 3 * (projected + 1) ** 0.5):
        text += " So past rates have been a poor guide for this book."
    if lost:
        total = COUNT(loans)
        text += (
            f" What became of {COUNT(lost)} of the {total} loans is unknown: they left the file."
        )
    return text


def watched(watch: WatchList, most: int | None = None) -> str:
    """Say how many PDs rose and whose they are, above a table of at `most` so many loans."""
    source = "With no behavioural model, a loan's PD is the chain's for its bucket."
    if watch.model is not None:
        source = f"The PDs are from {watch.model}."
    if (listed := len(watch.loans.iloc[:most])) < watch.rose:
        source = f"The {listed} largest rises are listed. {source}"
    return (
        f"The {watch.months}-month PD rose for {watch.rose:,} of "
        f"{format_count(watch.compared, 'open loan')} since the previous report. {source}"
    )


def segment_warnings(column: str) -> list[str]:
    if not later_than_its_row(column):
        return []
    return [f"'{column}' seems to be filled in afterwards, so it may give the moves away."]


def counts_table(result: RollRates) -> FormattedTable:
    cells = {
        label: [result.counts[state][to] for state in result.sources]
        for to, label in result.labels.items()
    }
    frame = pd.DataFrame({"From": [result.labels[state] for state in result.sources], **cells})
    return FormattedTable(frame, dict.fromkeys(cells, COUNT))


def matrix_table(result: RollRates, matrix: pd.DataFrame) -> FormattedTable:
    """List the moves that happened, with their rates and intervals."""
    seen = matrix[matrix["moves"] > 0]
    columns = {"From": seen["from"].map(result.labels), "To": seen["to"].map(result.labels)}
    columns |= {"Moves": seen["moves"], "Rate (95% interval)": _intervals(seen, "rate", "")}
    return FormattedTable(pd.DataFrame(columns))


def rates_table(result: RollRates, rates: pd.DataFrame, heading: str) -> FormattedTable:
    """Lay out rates over time or by segment, whose groups go under `heading`."""
    columns = {
        "From": rates["from"].map(result.labels),
        heading: rates["segment" if "segment" in rates else "report"],
        "Moves": rates["moves"],
    }
    for kind in (ROLL, CURE):
        if rates[f"{kind}_rate"].notna().any():
            columns[f"{kind.capitalize()} rate"] = _intervals(rates, f"{kind}_rate", f"{kind}_")
    order = rates["from"].map(result.sources.index).argsort(kind="stable")
    return FormattedTable(pd.DataFrame(columns).iloc[order], {"Moves": COUNT})


def chances_table(result: RollRates) -> FormattedTable:
    table, within = result.chances, f"{result.months} months"
    titles = {
        "chain": f"Chain, {within}",
        "observed": f"Observed, {within}",
        "chain_ever": "Chain, ever",
        "observed_ever": "Observed, as far as followed",
    }
    columns = {title: _intervals(table, name, f"{name}_") for name, title in titles.items()}
    ends = {"From": table["from"].map(result.labels)}, {"Months followed": table["months_followed"]}
    return FormattedTable(pd.DataFrame(ends[0] | columns | ends[1]))


def projection_table(result: RollRates, table: pd.DataFrame) -> FormattedTable:
    """Lay out the start and the end of a projection, and any actual figures."""
    today, then = _ends(table)
    labels = result.labels | ({LOST: "Left the file"} if _has_lost(then) else {})
    columns = {"State": pd.Series(labels)}
    for name in (name for name in ("loans", "balance") if name in table):
        columns[f"{name.capitalize()} at the start"] = today[name]
        columns[f"Projected {name}"] = then[name]
        if f"actual_{name}" in table:
            columns[f"Actual {name}"] = then[f"actual_{name}"]
    frame = pd.DataFrame(columns).loc[list(labels)]
    return FormattedTable(frame, dict.fromkeys(frame.columns[1:], COUNT))


def watch_table(watch: WatchList, most: int | None = None) -> FormattedTable:
    loans = watch.loans.iloc[:most]
    columns = {"Loan": loans["id"], "PD before": loans["previous_pd"], "PD now": loans["pd"]}
    columns["Rise (points)"] = 100 * loans["rise"]
    if "balance" in loans:
        columns["Balance"] = loans["balance"]
    reasons = loans.filter(regex=r"^reason_[12]$").to_numpy()
    why = pd.Series(["; ".join(filter(None, texts)) for texts in reasons], loans.index)
    formats = {"Rise (points)": NumberFormat("+.2f"), "Balance": MONEY}
    formats |= {"PD before": SHARE, "PD now": SHARE}
    return FormattedTable(pd.DataFrame(columns | {"Why": why}), formats)


def _loans_in(result: RollRates, state: str) -> str:
    label = result.labels[state]
    return f"{label.lower()} loans" if state == "current" else f"loans {label} late"


def _interval(rate: float, low: float, high: float) -> str:
    return BLANK if pd.isna(rate) else f"{percent(rate)} ({percent(low)} to {percent(high)})"


def _intervals(table: pd.DataFrame, rate: str, prefix: str) -> pd.Series:
    ends = table[[rate, f"{prefix}low", f"{prefix}high"]].to_numpy()
    return pd.Series([_interval(*row) for row in ends], table.index)


def _ends(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a projection's first and last months, each by state."""
    by_state, ahead = table.set_index("state"), table["months_ahead"].to_numpy()
    return by_state[ahead == 0], by_state[ahead == ahead.max()]


def _has_lost(then: pd.DataFrame) -> bool:
    return LOST in then.index and bool(then["actual_loans"][LOST])
