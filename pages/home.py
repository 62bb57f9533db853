"""Home: where the analyst is, and what comes next."""

import streamlit as st

from pages.parts import home_steps, plot, shell, sign_in, state

shell.start_page(
    "Lifetime credit risk",
    "From a loan tape to monthly default and prepayment curves, tested against the usual models.",
)
stored, run = state.current_portfolio(), state.current_run()
home_steps.show(stored, run)
if stored and run:
    home_steps.headline(stored, run)
else:
    home_steps.introduction()
st.caption(f":material/lock: {sign_in.privacy()}")
plot.load_ahead()
