"""Which columns matter: at one month, and early against late.

How the prediction depends on one column.
"""

import streamlit as st

from gbst_core.analysis.explain import charts
from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain.charts import dependence_chart, partial_dependence_chart
from gbst_core.analysis.explain.dependence import strongest_interaction
from gbst_core.analysis.explain.shap import Explained, importance, monthly_shares, timing_in_words
from pages.views.explain import focus as explain_focus
from pages.views.explain.focus import Focus
from pages.widgets import display


def show_drivers(focus: Focus) -> None:
    if (sample := explain_focus.explained_sample(focus.run, focus.model)) is None:
        return
    book, found, at = focus.stored.load(), sample.contributions, (focus.month, focus.cause)
    sizes = importance(found, *at)
    if not sizes.any():
        st.info(f"No column moves {focus.quantity} in this model. Try a later month.")
        return
    top = list(sizes.index[: charts.MAX_COLUMNS])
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
    explain_focus.size_picker(focus.run, focus.model)


def show_by_month(focus: Focus) -> None:
    if focus.horizon == 1:
        st.info("This model predicts one period, so there is no early and late.")
        return
    if (sample := explain_focus.explained_sample(focus.run, focus.model)) is None:
        return
    shares = monthly_shares(sample.contributions, focus.cause)
    if shares.isna().all(axis=None):
        st.info(f"No column moves {focus.cause} in this model.")
        return
    timing = timing_in_words(shares.iloc[: charts.MAX_COLUMNS])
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
    explain_focus.size_picker(focus.run, focus.model)


def _of(columns: int) -> str:
    most = charts.MAX_COLUMNS
    return f" (the {most} largest of {columns} columns)" if columns > most else ""


def show_column(focus: Focus) -> None:
    run, model = focus.run, focus.run.load_model(focus.model)
    sample = explain_focus.explained_sample(run, focus.model)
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
        curves, basis = explain_jobs.curves(run, focus.model, column)
    term = " Each loan's term is moved with it." if curves.moves_term else ""
    display.chart(
        partial_dependence_chart(curves, focus.month, focus.cause, centred),
        f"Partial dependence: {focus.quantity} if only {column} were different",
        "The other columns stay as they are, even those that would move with it in a real "
        f"loan.{term} {basis}",
        "partial-dependence",
    )
    explain_focus.size_picker(run, focus.model)


def _show_dependence(focus: Focus, sample: Explained, column: str, chosen: str | None) -> None:
    book, found, at = focus.stored.load(), sample.contributions, (focus.month, focus.cause)
    features, values = sample.features(book), found.at(*at)[1][:, found.columns.index(column)]
    strongest, is_clear = strongest_interaction(features, column, values)
    interaction = "No other column changes its effect."
    if strongest is not None:
        doubt = "" if is_clear else ", but that is weak enough to be chance"
        interaction = f"Its strongest interaction is with '{strongest}'{doubt}."
    partner = features[name] if (name := chosen or strongest) else None
    display.chart(
        dependence_chart(features[column], values, partner, book.ids[sample.rows], *focus.titled),
        f"What {column} adds to {focus.quantity}",
        f"A dot is a loan. {interaction} {sample.basis}",
        "dependence",
    )
