"""Which model ranks and predicts best, on the same held-out loans."""

import streamlit as st

from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.results import scored_causes
from gbst_core.utils.formatting import format_count
from pages.shell import layout, navigation
from pages.views import compare
from pages.widgets import display
from pages.widgets import run as widgets_run
from pages.widgets.text import escape

VIEWS = {
    "Overview": compare.show_overview,
    "Every measure": compare.show_measures,
    "Paired tests": compare.show_tests,
    "Calibration": compare.show_calibration,
    "Segments": compare.show_segments,
}

layout.start_page(
    "Compare", "Every model, scored on the same outcomes, which none of them has seen."
)
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
book, split = stored.load(), run.split()
loans = HeldOut(book, split.test)
results = compare.complete_results(run, loans)

causes = scored_causes(results)
cause = "default"
with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
    champion = widgets_run.pick_champion(run)
    if len(causes) > 1:
        cause = st.segmented_control(
            "Outcome", causes, default="default", required=True, format_func=str.capitalize
        )
    st.container(width="stretch").caption(escape(split.description))
display.warnings(split.notes)
if book.warnings:
    with st.expander(
        f"{format_count(len(book.warnings), 'warning')} from reading the file",
        icon=":material/warning:",
    ):
        display.notes(book.warnings)

compared = compare.ComparisonView(run, loans, results, cause, champion, run.plan.horizon)
compare.show_leaderboard(compared)
display.tabs(VIEWS, "compare-view", compared)
navigation.button_to("curves", "See the curves")
