"""The Report page: what goes into the PDF, the button that makes it, and the reports made."""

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
from pages.widgets.text import escape, format_time


def offer_missing(run: Run) -> None:
    """Offer to run the analyses that the report lacks, or show their progress."""
    job = standard_analysis.find(run)
    if job and not widgets_jobs.follow(job):
        return
    if missing := [section.title for section in checklist.sections(run) if section.offered]:
        st.info(escape(f"Not run yet, so left out with a note: {'; '.join(missing)}."))
        if st.button("Run what is missing", icon=":material/play_arrow:"):
            standard_analysis.start(run)
            st.rerun()


def show_choices(run: Run) -> None:
    """Draw the report's title, look and sections. Each change is saved in the run at once."""
    saved = stored_pdfs.load_choices(run)
    options = saved.options
    st.text_input(
        "Title", max_chars=pdf.MAX_TITLE_LENGTH, **_bind_option(run, "title", options.title)
    )
    st.text_input(
        "Author", max_chars=pdf.MAX_TITLE_LENGTH, **_bind_option(run, "author", options.author)
    )
    st.radio("Paper size", PAPERS, horizontal=True, **_bind_option(run, "paper", options.paper))
    if options.logo:
        st.button("Remove the logo", on_click=_set_option, args=(run, "logo", None))
    elif upload := st.file_uploader(
        "Logo", ["png", "jpg", "jpeg", "svg"], max_upload_size=pdf.MAX_LOGO_MB
    ):
        with layout.plain_errors():
            pdf.check_logo(upload.getvalue())
            _set_option(run, "logo", upload.getvalue())
            st.rerun()
    st.subheader("Sections", anchor=False)
    with st.container(gap="xxsmall"):
        for section in checklist.sections(run):
            _section_row(run, section, saved)


def show_preview(run: Run) -> None:
    """Draw the button that makes the PDF, and the pages of a report that has been made."""
    if st.button("Make the PDF", type="primary", icon=":material/picture_as_pdf:"):
        with layout.plain_errors(), st.spinner("Typesetting"):
            stored_pdfs.make(run)
    reports = {report.folder.name: report for report in stored_pdfs.list_pdfs(run)}
    if not reports:
        st.caption("Its pages appear here. Every report you make is kept with the run.")
        return
    labels = {
        name: f"{number}. {report.title} ({report.champion}, {format_time(report.created)})"
        for number, (name, report) in zip(range(len(reports), 0, -1), reports.items(), strict=True)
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


def _bind_option(run: Run, name: str, value: str) -> dict[str, Any]:
    """Return the arguments that make a widget show an option and save each change to it."""
    key = f"report-{name}-{run.id}"
    st.session_state[key] = value
    return {"key": key, "on_change": lambda: _set_option(run, name, st.session_state[key])}


def _set_option(run: Run, name: str, value: Any) -> None:
    saved = stored_pdfs.load_choices(run)
    stored_pdfs.save_choices(run, replace(saved, options=replace(saved.options, **{name: value})))


def _section_row(
    run: Run, section: checklist.SectionStatus, saved: stored_pdfs.ReportChoices
) -> None:
    name = section.key
    tick_key, comment_key = f"report-with-{name}-{run.id}", f"report-comment-{name}-{run.id}"
    st.session_state[tick_key] = name not in saved.left_out
    st.session_state[comment_key] = saved.comments.get(name, "")

    def save() -> None:
        latest = stored_pdfs.load_choices(run)
        left_out = [key for key in latest.left_out if key != name]
        if not st.session_state[tick_key]:
            left_out.append(name)
        comments = latest.comments | {name: st.session_state[comment_key].strip()}
        comments = {key: text for key, text in comments.items() if text}
        stored_pdfs.save_choices(run, replace(latest, left_out=left_out, comments=comments))

    with st.container(horizontal=True, vertical_alignment="center"):
        fixed = name == "summary"
        st.checkbox(section.title, key=tick_key, on_change=save, disabled=fixed, width="stretch")
        if section.available:
            with st.popover(
                "Edit comment" if name in saved.comments else "Comment", type="tertiary"
            ):
                st.text_area(
                    f"Comment on {section.title}", key=comment_key, on_change=save, width=420
                )
    if not section.available:
        st.caption(escape(f"Left out, with a note. {section.why_not} {section.how}"))
