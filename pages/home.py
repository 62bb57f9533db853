"""Home: where the analyst is, and what comes next."""

import streamlit as st

from pages.shell import layout, sign_in, state
from pages.views import home
from pages.widgets import plot

layout.start_page(
    "Lifetime credit risk",
    "From a loan tape to monthly default and prepayment curves, tested against the usual models.",
)
stored, run = state.current_portfolio(), state.current_run()
home.show_steps(stored, run)
if stored and run:
    home.show_headline(stored, run)
else:
    home.show_introduction(stored)
st.caption(f":material/lock: {sign_in.describe_privacy()}")
plot.load_ahead()
