"""Train: choose what to train, watch it run, and come back to earlier runs."""

import streamlit as st

from pages.shell import layout, state
from pages.views.train import plan as train_plan
from pages.views.train import progress as train_progress
from pages.views.train import tuning
from pages.widgets import run as widgets_run

layout.start_page(
    "Train",
    "Every model learns from the same loans and is tested on others that it has never seen.",
)
stored = layout.require_portfolio()
run = state.current_run()
widgets_run.show(stored, run)

settings, progress = st.columns([2, 3], gap="medium")
with progress:
    train_progress.show_progress(run)
with settings:
    plan = train_plan.show(stored, run)
tuning.show(stored, plan)
train_progress.show_history(stored)
