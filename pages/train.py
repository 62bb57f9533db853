"""Train: choose what to train, watch it run, and come back to earlier runs."""

import streamlit as st

from pages.parts import (
    leak_warning,
    shell,
    state,
    train_history,
    train_plan,
    train_progress,
    train_studies,
)

shell.start_page(
    "Train",
    "Every model learns from the same loans and is tested on others that it has never seen.",
)
stored = shell.require_portfolio()
run = state.current_run()
leak_warning.show(stored, run)

settings, progress = st.columns([2, 3], gap="medium")
with progress:
    train_progress.show(run)
with settings:
    plan = train_plan.show(stored, run)
train_studies.show(stored, plan)
train_history.show(stored)
