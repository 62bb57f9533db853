"""The Fairness page's attributes and its switch of views. Only the open view is drawn."""

from importlib import import_module

import streamlit as st

from gbst_core.workspace import Run, StoredPortfolio
from pages.parts import fairness_attributes

# By name: some views import scikit-learn or numba, for which the first draw must not wait.
VIEWS = {
    "Dropping columns": "fairness_ablation",
    "Who is affected": "fairness_groups",
    "Proxies": "fairness_proxies",
    "Alternatives": "fairness_alternatives",
    "Classifier grid": "fairness_grid",
}


def show(stored: StoredPortfolio, run: Run) -> None:
    attributes = fairness_attributes.confirm(stored)
    view = st.segmented_control(
        "View",
        list(VIEWS),
        default=next(iter(VIEWS)),
        required=True,
        label_visibility="collapsed",
        key="fairness-view",
        persist_state="session",
    )
    import_module(f"pages.parts.{VIEWS[view]}").show(stored, run, attributes)
