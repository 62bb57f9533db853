"""What the views of the Explain page share: their subject, and its sample of explained loans."""

from dataclasses import dataclass
from typing import Any

import streamlit as st

from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain.charts import QUANTITY
from gbst_core.analysis.explain.shap import ExplainedLoans
from gbst_core.comparison.held_out import format_horizon
from gbst_core.utils.formatting import COUNT
from gbst_core.workspace import Run, StoredPortfolio
from gbst_core.workspace.jobs.kind import JobKind
from pages.widgets import jobs as widgets_jobs
from pages.widgets.text import escape

_SIZES = (explain_jobs.DIRECT_LOANS, 2000)


@dataclass(frozen=True)
class Focus:
    """The model, month and cause that the page explains."""

    stored: StoredPortfolio
    run: Run
    model: str
    month: int
    cause: str
    horizon: int

    @property
    def axis_terms(self) -> tuple[int | None, str]:
        """The month and cause for a chart's axis. One period is not a month."""
        return self.month if self.horizon > 1 else None, self.cause

    @property
    def row_name(self) -> str:
        """What is explained: a "loan", or a "snapshot" of one."""
        return "snapshot" if self.stored.mapping.behavioural else "loan"

    @property
    def quantity(self) -> str:
        """What is explained, such as 'PD by month 12'."""
        when = f" {format_horizon(self.month, self.row_name)}" if self.horizon > 1 else ""
        return QUANTITY[self.cause] + when


def explained_sample(focus: Focus) -> ExplainedLoans | None:
    """Return the explained held-out loans. Without them, offer the job or show its progress."""
    size = st.session_state.get("explain-size", _SIZES[0])
    with st.spinner("Explaining the loans"):
        sample = explain_jobs.load_sample(focus.run, focus.model, size)
    if sample is None:
        settings = explain_jobs.ExplanationSettings(focus.run.id, focus.model)
        loans = f"up to {explain_jobs.JOB_LOANS} held-out {focus.row_name}s"
        offer_job(focus, explain_jobs.SHAPLEY_SAMPLE, settings, loans)
    return sample


def pick_sample_size(focus: Focus) -> None:
    """Offer a larger `explained_sample`, if the model is quick and the loans are there."""
    held_out = explain_jobs.split_of(focus.run).test
    if explain_jobs.is_direct(focus.run, focus.model) and len(held_out) > _SIZES[0]:
        st.segmented_control(
            f"Most {focus.row_name}s in the sample",
            _SIZES,
            default=_SIZES[0],
            required=True,
            format_func=COUNT,
            key="explain-size",
            persist_state="session",
        )


def offer_job(focus: Focus, kind: JobKind[Any, Any], settings: object, loans: str) -> None:
    """Show the progress of the job that explains these `loans`, or a button that starts it."""
    if job := kind.find(focus.stored, settings):
        widgets_jobs.follow(job)
        return
    label = escape(focus.run.result(focus.model).label)
    st.markdown(
        f"{label} is explained from its predictions, for {loans}. That takes from half a minute "
        "to many minutes, and the result is kept."
    )
    if st.button("Explain these loans", type="primary", icon=":material/play_arrow:"):
        kind.start(focus.stored, settings)
        st.rerun()
