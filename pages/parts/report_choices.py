"""What goes into the report. Each change is saved in the run at once."""

from dataclasses import replace
from typing import Any

import streamlit as st

from gbst_core.report.pdf import logo
from gbst_core.report.pdf.document import PAPERS
from gbst_core.workspace import Run, pdf_files, report, report_job
from pages.parts import job_status, shell
from pages.parts.text import escape


def offer_missing(run: Run) -> None:
    job = report_job.find(run)
    if job and not job_status.follow(job):
        return
    if missing := [each.title for each in report.sections(run) if each.offered]:
        st.info(escape(f"Not run yet, so left out with a note: {'; '.join(missing)}."))
        if st.button("Run what is missing", icon=":material/play_arrow:"):
            report_job.start(run)
            st.rerun()


def show(run: Run) -> None:
    saved = pdf_files.choices(run)
    options = saved.options
    st.text_input("Title", max_chars=200, **_option(run, "title", options.title))
    st.text_input("Author", max_chars=200, **_option(run, "author", options.author))
    st.radio("Paper size", PAPERS, horizontal=True, **_option(run, "paper", options.paper))
    if options.logo:
        st.button("Remove the logo", on_click=_set_option, args=(run, "logo", None))
    elif upload := st.file_uploader(
        "Logo", ["png", "jpg", "jpeg", "svg"], max_upload_size=logo.LARGEST_MB
    ):
        with shell.plain_errors():
            logo.check(upload.getvalue())
            _set_option(run, "logo", upload.getvalue())
            st.rerun()
    st.subheader("Sections", anchor=False)
    with st.container(gap="xxsmall"):
        for section in report.sections(run):
            _section(run, section, saved)


def _option(run: Run, name: str, value: str) -> dict[str, Any]:
    key = f"report-{name}-{run.id}"
    st.session_state[key] = value
    return {"key": key, "on_change": lambda: _set_option(run, name, st.session_state[key])}


def _set_option(run: Run, name: str, value: Any) -> None:
    saved = pdf_files.choices(run)
    pdf_files.save_choices(run, replace(saved, options=replace(saved.options, **{name: value})))


def _section(run: Run, section: report.Offer, saved: pdf_files.Choices) -> None:
    name = section.key
    tick, words = f"report-with-{name}-{run.id}", f"report-comment-{name}-{run.id}"
    st.session_state[tick] = name not in saved.left_out
    st.session_state[words] = saved.comments.get(name, "")

    def save() -> None:
        now = pdf_files.choices(run)
        left_out = [key for key in now.left_out if key != name]
        left_out += [] if st.session_state[tick] else [name]
        comments = now.comments | {name: st.session_state[words].strip()}
        comments = {key: text for key, text in comments.items() if text}
        pdf_files.save_choices(run, replace(now, left_out=left_out, comments=comments))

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
