"""Open a loan tape, correct how it was read, and see what its loans did."""

import streamlit as st

from pages.parts import (
    mapping_editor,
    portfolio_open,
    portfolio_summary,
    profile_views,
    shell,
    state,
)
from pages.parts.mapping_draft import Draft
from pages.parts.portfolio_reading import current_problem

shell.start_page("Portfolio", "Open a loan tape as it is, check how it was read, and explore it.")

upload = state.current_upload()
if upload is None:
    portfolio_open.show()
    st.stop()

with st.expander("Open another portfolio", icon=":material/upload_file:", key=f"open-{upload.id}"):
    portfolio_open.show()

problem, stored = current_problem(upload), state.current_portfolio()
# The summary stands above the editor, but has to know whether that holds unapplied changes.
summary = st.container()
if problem:
    draft = Draft.of_problem(problem)
    mapping_editor.show(upload, draft)
    with summary:
        portfolio_summary.show_problem(upload, problem, can_go_back=stored is not None)
elif stored and (view := profile_views.chosen(upload)) != profile_views.MAPPING:
    with summary:
        portfolio_summary.show(upload, stored, pending=False)
        profile_views.show_switch(upload, pending=False)
    profile_views.show(view, stored)
elif stored:
    draft = Draft.of_portfolio(stored)
    mapping_editor.show(upload, draft)
    with summary:
        portfolio_summary.show(upload, stored, pending=bool(draft.changes))
        profile_views.show_switch(upload, pending=bool(draft.changes))
