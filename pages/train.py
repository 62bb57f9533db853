"""Train: choose what to train, watch it run, and come back to earlier runs."""

import streamlit as st

from pages.shell import layout, state
from pages.views.train.plan import show_form
from pages.views.train.progress import show_history, show_progress
from pages.views.train.tuning import show_studies
from pages.widgets import run as widgets_run

layout.start_page(
    "Train",
    "Every model learns from the same outcomes and is tested on others that it has never seen.",
)
stored = layout.require_portfolio()
run = state.current_run()
widgets_run.show_leak_warning(stored, run)

form, progress = st.columns([2, 3], gap="medium")
with progress:
    show_progress(run)
with form:
    plan = show_form(stored, run)
show_studies(stored, plan)
show_history(stored)
