"""What sensitive columns add to a model, whom it affects, and what could be done about it."""

from importlib import import_module

import streamlit as st

from gbst_core.analysis.fairness.attributes import ON_SNAPSHOTS
from pages.shell import layout
from pages.views.fairness import attributes
from pages.widgets import display
from pages.widgets import run as widgets_run

# By name: some views import scikit-learn or numba, for which the first draw must not wait.
VIEWS = {
    "Dropping columns": "ablation",
    "Who is affected": "by_group",
    "Proxies": "proxies",
    "Alternatives": "alternatives",
    "Classifier grid": "grid",
}

layout.start_page(
    "Fairness",
    "What dropping gender, education and age costs, and whether it helps anyone. These are "
    "measurements, not a legal opinion.",
)
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
sensitive = attributes.show(stored)
if stored.mapping.behavioural:
    st.caption(ON_SNAPSHOTS)
view = display.switch(VIEWS, "fairness-view")
import_module(f"pages.views.fairness.{VIEWS[view]}").show(stored, run, sensitive)
