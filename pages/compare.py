"""Which model ranks and predicts best, on the same held-out loans."""

import streamlit as st

from gbst_core.analysis.held_out import HeldOut
from gbst_core.outcomes import CAUSES
from gbst_core.words import counted
from pages.parts import (
    champion,
    compare_calibration,
    compare_leaderboard,
    compare_measures,
    compare_overview,
    compare_segments,
    compare_tests,
    display,
    lazy,
    leak_warning,
    navigation,
    shell,
)
from pages.parts.compare_context import Compared, full_results
from pages.parts.text import escape

VIEWS = {
    "Overview": compare_overview.show,
    "Every measure": compare_measures.show,
    "Paired tests": compare_tests.show,
    "Calibration": compare_calibration.show,
    "Segments": compare_segments.show,
}

shell.start_page("Compare", "Every model, scored on the same loans, which none of them has seen.")
stored, run = shell.require_run()
leak_warning.show(stored, run)
book, split = stored.load(), run.split()
loans = HeldOut(book, split.test)
results = full_results(run, loans)

causes = [cause for cause in CAUSES if any(cause in result.scores for result in results)]
cause = "default"
with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
    chosen = champion.pick(run)
    if len(causes) > 1:
        cause = st.segmented_control(
            "Outcome", causes, default="default", required=True, format_func=str.capitalize
        )
    st.container(width="stretch").caption(escape(split.description))
display.warnings(split.notes)
if book.warnings:
    with st.expander(
        f"{counted(len(book.warnings), 'warning')} from reading the file", icon=":material/warning:"
    ):
        display.notes(book.warnings)

compared = Compared(run, loans, results, cause, chosen, run.plan.horizon)
compare_leaderboard.show(compared)
lazy.tabs(VIEWS, "compare-view", compared)
navigation.button_to("curves", "See the curves")
