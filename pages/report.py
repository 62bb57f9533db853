"""The PDF for the risk committee."""

import streamlit as st

from pages.parts import champion, leak_warning, report_choices, report_preview, shell

shell.start_page("Report", "The champion's results as a PDF for the risk committee.")
stored, run = shell.require_run()
leak_warning.show(stored, run)
champion.pick(run)
report_choices.offer_missing(run)
left, right = st.columns([2, 3], gap="large")
with left:
    report_choices.show(run)
with right:
    report_preview.show(run)
