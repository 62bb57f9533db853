"""The way to Shapley values that need a background job, and the wait for them."""

import streamlit as st

from gbst_core.analysis.explanation.sample import Explained
from gbst_core.workspace import Run, explanations
from pages.parts import job_status
from pages.parts.text import escape

_SIZES = (explanations.DIRECT_LOANS, 2000)


def sample(run: Run, name: str) -> Explained | None:
    """The explained held-out loans. Without them, it offers the job or shows its progress."""
    with st.spinner("Explaining the loans"):
        found = explanations.stored(run, name, st.session_state.get("explain-size", _SIZES[0]))
    if found is None:
        offer(run, name, f"up to {explanations.JOB_LOANS} held-out loans")
    return found


def size_picker(run: Run, name: str) -> None:
    """Under the charts of a `sample`."""
    if explanations.is_direct(run, name) and len(explanations.split_of(run).test) > _SIZES[0]:
        st.segmented_control(
            "Most loans in the sample",
            _SIZES,
            default=_SIZES[0],
            required=True,
            format_func="{:,}".format,
            key="explain-size",
            persist_state="session",
        )


def offer(run: Run, name: str, loans: str, segments: explanations.Segments | None = None) -> None:
    if job := explanations.find_job(run, name, segments):
        job_status.follow(job)
        return
    st.markdown(
        f"{escape(run.result(name).label)} is explained from its predictions, for {loans}. That "
        "takes from half a minute to many minutes, and the result is kept."
    )
    if st.button("Explain these loans", type="primary", icon=":material/play_arrow:"):
        explanations.start_job(run, name, segments)
        st.rerun()
