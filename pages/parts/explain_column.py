"""How the prediction depends on one column."""

import streamlit as st

from gbst_core.analysis.explanation.dependence import strongest_interaction
from gbst_core.analysis.explanation.importance import importance
from gbst_core.analysis.explanation.sample import Explained
from gbst_core.report.explanation_dependence import dependence_chart, partial_dependence_chart
from gbst_core.workspace import explanations
from pages.parts import display, explain_job
from pages.parts.explain_focus import Focus


def show(focus: Focus) -> None:
    run, model = focus.run, focus.run.load_model(focus.model)
    sample = explain_job.sample(run, focus.model)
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
        curves, basis = explanations.curves(run, focus.model, column)
    term = " Each loan's term is moved with it." if curves.moves_term else ""
    display.chart(
        partial_dependence_chart(curves, focus.month, focus.cause, centred),
        f"Partial dependence: {focus.quantity} if only {column} were different",
        "The other columns stay as they are, even those that would move with it in a real "
        f"loan.{term} {basis}",
        "partial-dependence",
    )
    explain_job.size_picker(run, focus.model)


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
