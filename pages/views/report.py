"""What goes into the report. Each change is saved in the run at once.

Making the PDF, and the reports made so far.
"""

from dataclasses import replace
from typing import Any

import streamlit as st

from gbst_core.render import pdf
from gbst_core.render.blocks import PAPERS
from gbst_core.report import checklist, standard_analysis, stored_pdfs
from gbst_core.workspace import Run
from pages.shell import layout
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets.text import escape, moment


def offer_missing(run: Run) -> None:
    job = standard_analysis.find(run)
    if job and not widgets_jobs.follow(job):
        return
    if missing := [each.title for each in checklist.sections(run) if each.offered]:
        st.info(escape(f"Not run yet, so left out with a note: {'; '.join(missing)}."))
        if st.button("Run what is missing", icon=":material/play_arrow:"):
            standard_analysis.start(run)
            st.rerun()


def show_choices(run: Run) -> None:
    saved = stored_pdfs.choices(run)
    options = saved.options
    st.text_input("Title", max_chars=200, **_option(run, "title", options.title))
    st.text_input("Author", max_chars=200, **_option(run, "author", options.author))
    st.radio("Paper size", PAPERS, horizontal=True, **_option(run, "paper", options.paper))
    if options.logo:
        st.button("Remove the logo", on_click=_set_option, args=(run, "logo", None))
    elif upload := st.file_uploader(
        "Logo", ["png", "jpg", "jpeg", "svg"], max_upload_size=pdf.LARGEST_MB
    ):
        with layout.plain_errors():
            pdf.check(upload.getvalue())
            _set_option(run, "logo", upload.getvalue())
            st.rerun()
    st.subheader("Sections", anchor=False)
    with st.container(gap="xxsmall"):
        for section in checklist.sections(run):
            _section(run, section, saved)


def _option(run: Run, name: str, value: str) -> dict[str, Any]:
    key = f"report-{name}-{run.id}"
    st.session_state[key] = value
    return {"key": key, "on_change": lambda: _set_option(run, name, st.session_state[key])}


def _set_option(run: Run, name: str, value: Any) -> None:
    saved = stored_pdfs.choices(run)
    stored_pdfs.save_choices(run, replace(saved, options=replace(saved.options, **{name: value})))


def _section(run: Run, section: checklist.SectionStatus, saved: stored_pdfs.Choices) -> None:
    name = section.key
    tick, words = f"report-with-{name}-{run.id}", f"report-comment-{name}-{run.id}"
    st.session_state[tick] = name not in saved.left_out
    st.session_state[words] = saved.comments.get(name, "")

    def save() -> None:
        now = stored_pdfs.choices(run)
        left_out = [key for key in now.left_out if key != name]
        left_out += [] if st.session_state[tick] else [name]
        comments = now.comments | {name: st.session_state[words].strip()}
        comments = {key: text for key, text in comments.items() if text}
        stored_pdfs.save_choices(run, replace(now, left_out=left_out, comments=comments))

    with st.container(horizontal=True, vertical_alignment="center"):
        fixed = name == "summary"
        st.checkbox(section.title, key=tick, on_change=save, disabled=fixed, width="stretch")
        if section.available:
            with st.popover(
                "Edit comment" if name in saved.comments else "Comment", type="tertiary"
            ):
                st.text_area(f"Comment on {section.title}", key=words, on_change=save, width=420)
    if not section.available:
        st.caption(escape(f"Left out, with a note. {section.why_not} {section.how}"))


def show_preview(run: Run) -> None:
    if st.button("Make the PDF", type="primary", icon=":material/picture_as_pdf:"):
        with layout.plain_errors(), st.spinner("Typesetting"):
            stored_pdfs.make(run)
    reports = {each.folder.name: each for each in stored_pdfs.made(run)}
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
