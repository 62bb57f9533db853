"""The way from the Inside page to training the models that it would show."""

from collections.abc import Sequence
from dataclasses import replace

import streamlit as st

from gbst_core.models.registry import MODELS
from gbst_core.workspace import Run
from pages.parts import display, navigation, shell, train_plan


def empty_state(run: Run, title: str, text: str, names: Sequence[str]) -> None:
    with shell.empty_card(title, text):
        button(run, names, primary=True)


def button(run: Run, names: Sequence[str], primary: bool = False) -> None:
    """Opens the Train page on this run's plan, with those of `names` that it lacks."""
    plan, done = run.plan, run.finished_models()
    if run.status().active and any(name in plan.models and name not in done for name in names):
        st.caption("More of them are still training, and will appear here.")
        return
    if not (missing := [name for name in names if name not in run.scored_models()]):
        return
    label = f"Train {', '.join(MODELS[name].label for name in missing)}"
    if st.button(label, icon=":material/add:", type="primary" if primary else "tertiary"):
        added = {name: {} if plan.competing else {"competing": False} for name in missing}
        train_plan.adopt(run.portfolio_id, replace(plan, models=added | dict(plan.models)))
        navigation.go_to("train")


def failures(run: Run, names: Sequence[str]) -> None:
    failed = [result for result in run.results() if result.error and result.name in names]
    display.warnings(f"{result.label} failed: {result.error}" for result in failed)
