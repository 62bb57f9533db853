"""The Explain page's month, cause and view. Changing one reruns nothing outside them."""

import streamlit as st

from gbst_core.outcomes import CAUSES
from gbst_core.workspace import Run, StoredPortfolio
from pages.parts import explain_column, explain_drivers, explain_gap, explain_loan, shell
from pages.parts.explain_focus import Focus

VIEWS = {
    "Drivers": explain_drivers.show,
    "Early and late": explain_drivers.show_by_month,
    "One column": explain_column.show,
    "One loan": explain_loan.show,
    "Two segments": explain_gap.show,
    "Reasons": explain_loan.show_reasons,
}


@st.fragment
def show(stored: StoredPortfolio, run: Run, name: str) -> None:
    with shell.last_resort():
        model = run.load_model(name)
        if name == "reference" or not model.schema_.names:
            st.info("This model uses no columns, so there is nothing to explain. Choose another.")
            return
        view = st.segmented_control(
            "View",
            list(VIEWS),
            default="Drivers",
            required=True,
            label_visibility="collapsed",
            key="explain-view",
            persist_state="session",
        )
        with st.container(horizontal=True, vertical_alignment="center", gap="large"):
            cause = _cause(model.n_causes_, fixed=view == "Reasons")
            month = _month(run, model.horizon_, fixed=view == "Early and late")
        VIEWS[view](Focus(stored, run, name, month, cause))


def _cause(causes: int, fixed: bool) -> str:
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


def _month(run: Run, horizon: int, fixed: bool) -> int:
    if horizon == 1:
        return 1
    return st.slider(
        "Month",
        1,
        horizon,
        horizon,
        disabled=fixed,
        key=f"explain-month-{run.id}",
        persist_state="session",
    )
