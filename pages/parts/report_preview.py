"""Making the PDF, and the reports made so far."""

import streamlit as st

from gbst_core.workspace import Run, pdf_files
from pages.parts import display, shell
from pages.parts.text import moment


def show(run: Run) -> None:
    if st.button("Make the PDF", type="primary", icon=":material/picture_as_pdf:"):
        with shell.plain_errors(), st.spinner("Typesetting"):
            pdf_files.make(run)
    reports = {each.folder.name: each for each in pdf_files.made(run)}
    if not reports:
        st.caption("Its pages appear here. Every report you make is kept with the run.")
        return
    labels = {
        name: f"{len(reports) - at}. {each.title} ({each.champion}, {moment(each.created)})"
        for at, (name, each) in enumerate(reports.items())
    }
    name = st.selectbox("Reports made", list(labels), format_func=labels.__getitem__)
    shown = reports[name]
    display.warnings(shown.warnings)
    with st.container(horizontal=True):
        st.download_button(
            "Download the PDF", shown.pdf, "report.pdf", "application/pdf", on_click="ignore"
        )
        st.download_button(
            "Download the recipe",
            shown.recipe,
            "recipe.json",
            "application/json",
            help="The settings that `gbst report --recipe` needs to reproduce it.",
            on_click="ignore",
        )
        with st.popover("Delete"):
            st.button("Delete this report for good", on_click=shown.remove)
    st.caption("A report stays as it was made. After a change, make the PDF again.")
    number = st.slider("Page", 1, shown.pages, key=f"report-page-{name}")
    st.container(border=True).image(shown.page(number), width="stretch")
