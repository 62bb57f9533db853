"""What every view of the Explain page is about.

The way to Shapley values that need a background job, and the wait for them.
"""

from dataclasses import dataclass

import streamlit as st

from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain.charts import QUANTITY
from gbst_core.analysis.explain.shap import Explained
from gbst_core.workspace import Run, StoredPortfolio
from pages.widgets import jobs as widgets_jobs
from pages.widgets.text import escape

_SIZES = (explain_jobs.DIRECT_LOANS, 2000)


@dataclass(frozen=True)
class Focus:
    stored: StoredPortfolio
    run: Run
    model: str
    month: int
    cause: str
    horizon: int

    @property
    def titled(self) -> tuple[int | None, str]:
        """The month and cause for a chart's axis. One period is not a month."""
        return self.month if self.horizon > 1 else None, self.cause

    @property
    def quantity(self) -> str:
        """'PD by month 12'."""
        return QUANTITY[self.cause] + (f" by month {self.month}" if self.horizon > 1 else "")


def explained_sample(run: Run, name: str) -> Explained | None:
    """The explained held-out loans. Without them, it offers the job or shows its progress."""
    with st.spinner("Explaining the loans"):
        found = explain_jobs.stored(run, name, st.session_state.get("explain-size", _SIZES[0]))
    if found is None:
        offer(run, name, f"up to {explain_jobs.JOB_LOANS} held-out loans")
    return found


def size_picker(run: Run, name: str) -> None:
    """Under the charts of a `sample`."""
    if explain_jobs.is_direct(run, name) and len(explain_jobs.split_of(run).test) > _SIZES[0]:
        st.segmented_control(
            "Most loans in the sample",
            _SIZES,
            default=_SIZES[0],
            required=True,
            format_func="{:,}".format,
            key="explain-size",
            persist_state="session",
        )


def offer(run: Run, name: str, loans: str, segments: explain_jobs.Segments | None = None) -> None:
    if job := explain_jobs.find_job(run, name, segments):
        widgets_jobs.follow(job)
        return
    st.markdown(
        f"{escape(run.result(name).label)} is explained from its predictions, for {loans}. That "
        "takes from half a minute to many minutes, and the result is kept."
    )
    if st.button("Explain these loans", type="primary", icon=":material/play_arrow:"):
        explain_jobs.start_job(run, name, segments)
        st.rerun()
