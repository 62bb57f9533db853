"""What the regressions and the forests have learned."""

import streamlit as st

from pages.parts import inside_forests, inside_regressions, leak_warning, shell

VIEWS = {"Regressions": inside_regressions.show, "Forests": inside_forests.show}

shell.start_page(
    "Inside the models",
    "How each column moves the risk in the regressions, and which columns the forests rely on.",
)
stored, run = shell.require_run()
leak_warning.show(stored, run)
view = st.segmented_control(
    "Kind of model",
    list(VIEWS),
    default="Regressions",
    required=True,
    label_visibility="collapsed",
    key="inside-view",
    persist_state="session",
)
VIEWS[view](stored, run)
