"""What the champion predicts when a borrower, the portfolio or the cut-off changes."""

import streamlit as st

from pages.parts import (
    champion,
    lazy,
    leak_warning,
    shell,
    what_if_borrower,
    what_if_cut_off,
    what_if_portfolio,
)

VIEWS = {
    "One borrower": what_if_borrower.show,
    "The portfolio": what_if_portfolio.show,
    "The cut-off": what_if_cut_off.show,
}

shell.start_page(
    "What if",
    "Change a borrower, the portfolio or the cut-off. These are the model's associations, not "
    "causal effects.",
)
stored, run = shell.require_run()
leak_warning.show(stored, run)
with st.container(horizontal=True, horizontal_alignment="distribute", vertical_alignment="bottom"):
    view = lazy.switch(VIEWS, "what-if-view")
    champion.pick(run)
champion.show_notes(run)
VIEWS[view](stored, run)
