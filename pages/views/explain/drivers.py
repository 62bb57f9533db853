"""The views of what drives a sample of loans: at one month, over the months, and by column."""

from dataclasses import replace

import streamlit as st

from gbst_core.analysis.explain import charts
from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain.dependence import strongest_interaction
from gbst_core.analysis.explain.shap import (
    ExplainedLoans,
    describe_timing,
    importance,
    label_rows,
    monthly_shares,
)
from pages.views.explain.focus import Focus, explained_sample, pick_sample_size
from pages.widgets import display

_DATES = {"loan": "the date of issue", "snapshot": "the report date"}


def show_drivers(focus: Focus) -> None:
    if (sample := explained_sample(focus)) is None:
        return
    book = focus.stored.load()
    sizes = importance(sample.contributions, focus.month, focus.cause)
    if not sizes.any():
        st.info(f"No column moves {focus.quantity} in this model. Try a later month.")
        return
    top = list(sizes.index[: charts.MAX_COLUMNS])
    values = sample.values(top, focus.month, focus.cause)
    left, right = st.columns([2, 3])
    with left:
        display.chart(
            charts.importance_chart(sizes, None, focus.cause),  # no room for the month
            f"What moves {focus.quantity}",
            f"How far each column moves a loan on average, up or down"
            f"{_largest_of(sample)}. {sample.basis}",
            "importance",
        )
    with right:
        display.chart(
            charts.beeswarm_chart(
                sample.features(book)[top], values, label_rows(book, sample.rows), *focus.axis_terms
            ),
            f"In which direction, {book.row_name} by {book.row_name}",
            f"A dot is a {book.row_name}. To the right of 0, its value raises {focus.quantity}. "
            f"{sample.economy_note}Crowds of dots are thinned. {sample.basis}",
            "beeswarm",
        )
    table = (100 * sizes).rename_axis("column").reset_index(name="mean_size_in_points")
    table = table.assign(month=focus.month, cause=focus.cause, notes=sample.basis)
    display.offer(table, "importance.csv", "Download every column's importance")
    pick_sample_size(focus)


def show_by_month(focus: Focus) -> None:
    if focus.horizon == 1:
        st.info("This model predicts one period, so there is no early and late.")
        return
    if (sample := explained_sample(focus)) is None:
        return
    shares = monthly_shares(sample.contributions, focus.cause)
    if shares.isna().all(axis=None):
        st.info(f"No column moves {focus.cause} in this model.")
        return
    timing = describe_timing(shares.iloc[: charts.MAX_COLUMNS])
    title = f"What drives early {focus.cause}s, and what drives late ones"
    if focus.stored.mapping.behavioural:
        title = f"What drives {focus.cause}s in the next months, and what further ahead"
    display.chart(
        charts.monthly_shares_chart(shares, relative=True),
        title,
        f"Orange months are those in which a column matters more than it usually does"
        f"{_largest_of(sample)}. {timing} {sample.basis}",
        "timing",
    )
    display.chart(
        charts.monthly_shares_chart(shares),
        f"Each column's share of what moves a month's {focus.cause}s",
        "A share is of the month's own events, not of those up to it, and all columns add up to "
        f"100%. A month in which nothing moves is empty. {sample.basis}",
        "shares",
    )
    table = shares.add_prefix("month_").rename_axis("column").reset_index()
    display.offer(table.assign(cause=focus.cause, notes=sample.basis), "monthly_shares.csv")
    pick_sample_size(focus)


def show_column(focus: Focus) -> None:
    run, model = focus.run, focus.run.load_model(focus.model)
    sample = explained_sample(focus)
    names = list(model.schema_.names)
    if sample:  # at the horizon, so that the list keeps still while the slider moves
        names = list(importance(sample.contributions, model.horizon_).index)
    controls = st.container(horizontal=True, vertical_alignment="bottom")
    key = f"explain-column-{run.id}"
    column = controls.selectbox("Column", names, width=280, key=key, persist_state="session")
    if sample:
        chosen = controls.selectbox(
            "Colour by",
            [name for name in names if name != column],
            index=None,
            placeholder="Its strongest interaction",
            width=280,
        )
        _show_dependence(focus, sample, column, chosen)
    centred = st.toggle("Start every curve at 0", help="Shows where loans respond differently.")
    with st.spinner("Predicting"):
        curves, basis = explain_jobs.held_out_dependence(run, focus.model, column)
    term = " Each loan's term is moved with it." if curves.moves_term else ""
    if sample and column == sample.contributions.economy:
        column = _DATES[focus.row_name]
        curves = replace(curves, grid=curves.grid.rename(column.capitalize()))
    display.chart(
        charts.partial_dependence_chart(curves, focus.month, focus.cause, centred, focus.row_name),
        f"Partial dependence: {focus.quantity} if only {column} were different",
        "The other columns stay as they are, even those that would move with it in a real "
        f"loan.{term} {basis}",
        "partial-dependence",
    )
    pick_sample_size(focus)


def _show_dependence(focus: Focus, sample: ExplainedLoans, column: str, chosen: str | None) -> None:
    book = focus.stored.load()
    features = sample.features(book)
    values = sample.values([column], focus.month, focus.cause)[:, 0]
    strongest, is_clear = strongest_interaction(features, column, values)
    interaction = "No other column changes its effect."
    if strongest is not None:
        doubt = "" if is_clear else ", but that is weak enough to be chance"
        interaction = f"Its strongest interaction is with '{strongest}'{doubt}."
    economy, date = sample.contributions.economy, _DATES[book.row_name].capitalize()
    along, partner = (
        features[name].rename(date if name == economy else name) if name else None
        for name in (column, chosen or strongest)
    )
    assert along is not None
    meaning = ""
    if column == economy:
        column, meaning = "the economy", "The economy counts against its long-run mean. "
    display.chart(
        charts.dependence_chart(
            along, values, partner, label_rows(book, sample.rows), *focus.axis_terms
        ),
        f"What {column} adds to {focus.quantity}",
        f"A dot is a {book.row_name}. {meaning}{interaction} {sample.basis}",
        "dependence",
    )


def _largest_of(sample: ExplainedLoans) -> str:
    most, columns = charts.MAX_COLUMNS, len(sample.contributions.columns)
    return f" (the {most} largest of {sample.counted})" if columns > most else ""
