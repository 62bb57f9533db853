"""What the report's general sections say of a history, whose rows are snapshots and not loans."""

from gbst_core.analysis.profiling.charts import history_chart
from gbst_core.analysis.profiling.observed_rates import outcomes_of, rates_over_time
from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.history.summaries import ARREARS, NAMES
from gbst_core.portfolio.mapping import describe_filters
from gbst_core.render import blocks
from gbst_core.render.blocks import Block
from gbst_core.utils.formatting import format_count
from gbst_core.workspace.context import ReportContext

SNAPSHOT = (
    "A snapshot is an open loan at one report date, with only what was known then. Its outcome is "
    "the months from then to default or prepayment."
)


def describe_history(context: ReportContext) -> str:
    """Say how many loans the history holds, how many defaulted, and what snapshots it gave."""
    book, dated = context.book, ""
    if book.origination is not None:
        dated = f", dated {book.origination.min():%B %Y} to {book.origination.max():%B %Y}"
    filters = book.mapping.filters
    kept = f" that meet the filters, where {describe_filters(filters)}" if filters else ""
    sampled = "a weighted sample of " if outcomes_of(book).is_weighted else ""
    return (
        f"{context.portfolio.name} holds the history of "
        f"{format_count(book.counts['loans'], 'loan')}, of which {book.counts['defaults']:,} "
        f"defaulted. This report rests on {sampled}{format_count(len(book), 'snapshot')}{kept}"
        f"{dated}."
    )


def default_rate_chart(book: Portfolio) -> list[Block]:
    """Return the chart of the default rate over time, if the history allows one."""
    try:
        chart = history_chart(rates_over_time(book))
    except InputError:
        return []
    return [blocks.chart(*chart)] if chart else []


def summaries_in(book: Portfolio) -> list[str]:
    """Return the features that were made from each loan's past."""
    made = [name for name in book.features if name in NAMES and name not in book.mapping.kinds]
    return made if book.mapping.behavioural else []


def describe_test(context: ReportContext) -> str:
    """Say how many defaults stand behind the held-out snapshots."""
    test = context.split.test
    defaulted = outcomes_of(context.book)[test].ended_by(context.plan.horizon)
    loans = context.book.ids.iloc[test[defaulted]].nunique()
    return (
        f"A default follows {defaulted.sum():,} of the held-out snapshots {context.within}, and "
        f"those belong to {format_count(loans, 'loan')}. Every model is scored on the same "
        "snapshots. One whose outcome is not yet known is censored, never counted as good. "
        "Intervals and tests go by borrower, because a borrower's snapshots overlap."
    )


def limits(context: ReportContext) -> list[str]:
    """Return the limitations of a behavioural model."""
    arrears = (
        "Late loans are easy to rank, so accuracy on all snapshots says little about the loans "
        "that are not yet late."
        if ARREARS in context.book.features
        else "The model has no summary of arrears, so it may not tell a late loan from a sound one."
    )
    return [
        "The model is for loans on book. It needs a loan's history, which an application lacks.",
        arrears,
    ]
