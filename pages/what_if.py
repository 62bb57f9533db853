"""What the champion predicts when a borrower, the portfolio or the cut-off changes."""

import streamlit as st

from pages.shell import layout
from pages.views.what_if import borrower, cut_off, scenarios
from pages.widgets import display
from pages.widgets import run as widgets_run

VIEWS = {
    "One borrower": borrower.show,
    "The portfolio": scenarios.show,
    "The cut-off": cut_off.show,
}

layout.start_page(
    "What if",
    "Change a borrower, the portfolio or the cut-off. These are the model's associations, not "
    "causal effects.",
)
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
with st.container(horizontal=True, horizontal_alignment="distribute", vertical_alignment="bottom"):
    view = display.switch(VIEWS, "what-if-view")
    widgets_run.pick_champion(run)
widgets_run.show_champion_notes(run)
VIEWS[view](stored, run)
