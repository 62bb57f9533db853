"""The PDF for the risk committee."""

import streamlit as st

from pages.shell import layout
from pages.views import report
from pages.widgets import run as widgets_run

layout.start_page("Report", "The champion's results as a PDF for the risk committee.")
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
widgets_run.pick_champion(run)
report.offer_missing(run)
left, right = st.columns([2, 3], gap="large")
with left:
    report.show_choices(run)
with right:
    report.show_preview(run)
