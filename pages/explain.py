"""Why the champion gives the PDs that it gives."""

import streamlit as st

from gbst_core.models.registry import traits
from gbst_core.outcomes import CAUSES
from gbst_core.workspace import Run, StoredPortfolio
from gbst_core.workspace.project import portfolio_of
from pages.shell import layout
from pages.views.explain import drivers, reasons, waterfalls
from pages.views.explain.focus import Focus
from pages.widgets import display
from pages.widgets import run as widgets_run

VIEWS = {
    "Drivers": drivers.show_drivers,
    "Early and late": drivers.show_by_month,
    "One column": drivers.show_column,
    "One loan": waterfalls.show_loan,
    "Two segments": waterfalls.show_gap,
    "Reasons": reasons.show_sample,
}


@st.fragment
def show(stored: StoredPortfolio, run: Run, name: str) -> None:
    """Show the month, cause and view. Changing one reruns nothing outside them."""
    with layout.catch_bugs():
        cif = run.result(name).cif  # not the model, which takes a second to load
        assert cif is not None  # a champion has scores
        if not traits(run.model_kind(name)).uses_features or stored.load().features.columns.empty:
            st.info("This model uses no columns, so there is nothing to explain. Choose another.")
            return
        view = display.switch(VIEWS, "explain-view")
        with st.container(horizontal=True, vertical_alignment="center", gap="large"):
            cause = _pick_cause(cif.shape[1], fixed=view == "Reasons")
            month = _pick_month(run, cif.shape[2], fixed=view == "Early and late")
        VIEWS[view](Focus(stored, run, name, month, cause, cif.shape[2]))


def _pick_cause(causes: int, fixed: bool) -> str:
    if causes == 1:
        st.caption("This model predicts default only.", width="content")
        return CAUSES[0]
    if fixed:
        st.caption("Reasons are given for default.", width="content")
        return CAUSES[0]
    return st.segmented_control(
        "Event",
        CAUSES,
        default=CAUSES[0],
        required=True,
        format_func=str.capitalize,
        key="explain-cause",
        persist_state="session",
    )


def _pick_month(run: Run, horizon: int, fixed: bool) -> int:
    if horizon == 1:
        return 1
    return st.slider(
        "Months ahead" if portfolio_of(run).mapping.behavioural else "Month",
        1,
        horizon,
        horizon,
        disabled=fixed,
        key=f"explain-month-{run.id}",
        persist_state="session",
    )


layout.start_page(
    "Explain",
    "What moves the champion's predictions, month by month. These are associations in the model, "
    "not causes, and correlated columns share their credit.",
)
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
show(stored, run, widgets_run.pick_champion(run))
widgets_run.show_champion_notes(run)
