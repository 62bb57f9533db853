"""Projects: make, share, move and delete them, and see who did what."""

import streamlit as st

from pages.shell import layout
from pages.views import projects

layout.start_page(
    "Projects", "A project holds portfolios with their models, scenarios and reports."
)
projects.show_list()
projects.show_manage()
st.subheader("History", anchor=False)
projects.show_history()
