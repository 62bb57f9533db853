"""Which columns matter: at one month, and early against late."""

import streamlit as st

from gbst_core.analysis.explanation.importance import importance, monthly_shares, timing_in_words
from gbst_core.report import explanation as charts
from pages.parts import display, explain_job
from pages.parts.explain_focus import Focus


def show(focus: Focus) -> None:
    if (sample := explain_job.sample(focus.run, focus.model)) is None:
        return
    book, found, at = focus.stored.load(), sample.contributions, (focus.month, focus.cause)
    sizes = importance(found, *at)
    if not sizes.any():
        st.info(f"No column moves {focus.quantity} in this model. Try a later month.")
        return
    top = list(sizes.index[: charts.MOST_COLUMNS])
    values = found.at(*at)[1][:, [found.columns.index(name) for name in top]]
    left, right = st.columns([2, 3])
    with left:
        display.chart(
            charts.importance_chart(sizes, None, focus.cause),  # no room for the month
            f"What moves {focus.quantity}",
            f"How far each column moves a loan on average, up or down{_of(len(sizes))}. "
            f"{sample.basis}",
            "importance",
        )
    with right:
        display.chart(
            charts.beeswarm_chart(
                sample.features(book)[top], values, book.ids[sample.rows], *focus.titled
            ),
            "In which direction, loan by loan",
            f"A dot is a loan. To the right of 0, its value raises {focus.quantity}. Crowds of "
            f"dots are thinned. {sample.basis}",
            "beeswarm",
        )
    table = (100 * sizes).rename_axis("column").reset_index(name="mean_size_in_points")
    table = table.assign(month=focus.month, cause=focus.cause, notes=sample.basis)
    display.offer(table, "importance.csv", "Download every column's importance")
    explain_job.size_picker(focus.run, focus.model)


def show_by_month(focus: Focus) -> None:
    if focus.horizon == 1:
        st.info("This model predicts one period, so there is no early and late.")
        return
    if (sample := explain_job.sample(focus.run, focus.model)) is None:
        return
    shares = monthly_shares(sample.contributions, focus.cause)
    if shares.isna().all(axis=None):
        st.info(f"No column moves {focus.cause} in this model.")
        return
    timing = timing_in_words(shares.iloc[: charts.MOST_COLUMNS])
    display.chart(
        charts.monthly_chart(shares, relative=True),
        f"What drives early {focus.cause}s, and what drives late ones",
        f"Orange months are those in which a column matters more than it usually does"
        f"{_of(len(shares))}. {timing} {sample.basis}",
        "timing",
    )
    display.chart(
        charts.monthly_chart(shares),
        f"Each column's share of what moves a month's {focus.cause}s",
        "A share is of the month's own events, not of those up to it, and all columns add up to "
        f"100%. A month in which nothing moves is empty. {sample.basis}",
        "shares",
    )
    table = shares.add_prefix("month_").rename_axis("column").reset_index()
    display.offer(table.assign(cause=focus.cause, notes=sample.basis), "monthly_shares.csv")
    explain_job.size_picker(focus.run, focus.model)


def _of(columns: int) -> str:
    most = charts.MOST_COLUMNS
    return f" (the {most} largest of {columns} columns)" if columns > most else ""
