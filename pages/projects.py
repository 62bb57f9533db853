"""Projects: make, share, move and delete them, and see who did what."""

import streamlit as st

from pages.parts import projects_history, projects_list, projects_manage, shell

shell.start_page("Projects", "A project holds portfolios with their models, scenarios and reports.")
projects_list.show()
projects_manage.show()
st.subheader("History", anchor=False)
projects_history.show()
