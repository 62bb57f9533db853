"""Home: where the analyst is, and what comes next."""

import streamlit as st

from pages.parts import home_steps, shell, state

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
st.caption(":material/lock: Your files and results stay on this machine.")
