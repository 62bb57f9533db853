"""Open a loan tape, correct how it was read, and see what its loans did."""

import streamlit as st

from pages.shell import layout, state
from pages.views.portfolio import editor, profile, summary
from pages.views.portfolio.draft import MappingDraft, current_problem

layout.start_page("Portfolio", "Open a loan tape as it is, check how it was read, and explore it.")

upload = state.current_upload()
if upload is None:
    summary.show_open()
    st.stop()

with st.expander("Open another portfolio", icon=":material/upload_file:", key=f"open-{upload.id}"):
    summary.show_open()

problem, stored = current_problem(upload), state.current_portfolio()
# The summary stands above the editor, but has to know whether that holds unapplied changes.
header = st.container()
if problem:
    draft = MappingDraft.of_problem(problem)
    editor.show_editor(upload, draft)
    with header:
        summary.show_problem(upload, problem, can_go_back=stored is not None)
elif stored and (view := profile.chosen_view(upload)) != profile.MAPPING:
    with header:
        summary.show_summary(upload, stored, pending=False)
        profile.show_switch(upload, stored, pending=False)
    profile.show_view(view, stored)
elif stored:
    draft = MappingDraft.of_portfolio(stored)
    editor.show_editor(upload, draft)
    with header:
        summary.show_summary(upload, stored, pending=bool(draft.changes))
        profile.show_switch(upload, stored, pending=bool(draft.changes))
