"""Why two segments or vintages differ."""

import streamlit as st

from gbst_core.analysis.segments import BLANK, OTHERS
from gbst_core.report.explanation_steps import MOST_STEPS, waterfall_chart
from gbst_core.workspace import explanations
from pages.parts import display, explain_job, explain_loan
from pages.parts.explain_focus import Focus
from pages.parts.text import percent

_VINTAGE = "Year of issue"


def show(focus: Focus) -> None:
    if (segments := _pick(focus)) is None:
        return
    with st.spinner("Explaining both segments"):
        gap = explanations.stored_gap(focus.run, focus.model, segments)
    if gap is None:
        loans = f"up to {explanations.JOB_GROUP_LOANS} loans of each segment"
        explain_job.offer(focus.run, focus.model, loans, segments)
        return
    at, first, second = (focus.month, focus.cause), segments.first, segments.second
    steps = gap.steps(*at, MOST_STEPS)
    mean = f"The mean predicted {focus.quantity}."
    display.figures(
        [
            (first, percent(steps.start, 2), mean),
            (second, percent(steps.end, 2), mean),
            ("Gap", f"{100 * (steps.end - steps.start):+.2f} points", None),
        ]
    )
    subject = f"{segments.column}: from '{first}' to '{second}'"
    among = "" if segments.held_out_only else " Training loans are included."
    display.chart(
        waterfall_chart(steps, first, second, *focus.titled),
        f"{subject}, in predicted {focus.quantity}",
        "Each bar is how much more a column adds in the second segment, in points, beside its "
        "mean in each, or the value whose share differs most. What the model cannot see, such as "
        f"the economy, is not in this gap. {gap.basis}{among}",
        "gap",
    )
    explain_loan.download_steps(focus, gap.steps(*at), subject, gap.basis + among, "gap.csv")


def _pick(focus: Focus) -> explanations.Segments | None:
    controls = st.container(horizontal=True, vertical_alignment="bottom")
    everyone = explanations.population(focus.run, False)
    names = list(everyone.columns)
    vintages = _VINTAGE in names and len(everyone.segments(_VINTAGE).categories) > 1
    column = controls.selectbox(
        "Segment by",
        names,
        names.index(_VINTAGE if vintages else everyone.telling_column()),
        width=240,
        key=f"explain-segments-{focus.run.id}",
        persist_state="session",
    )
    pickers = controls.container(horizontal=True, width="content")
    held_out_only = controls.toggle("Held-out loans only")
    sizes = explanations.population(focus.run, held_out_only).segments(column).value_counts()
    labels = list(sizes.index)
    if len(labels) < 2:
        st.info("These loans are all in one segment. Choose another column.")
        return None
    named = [label for label in labels if label not in (BLANK, OTHERS)]
    ends = named if len(named) > 1 else labels
    first, second = (
        pickers.selectbox(
            title,
            labels,
            labels.index(label),
            format_func=lambda label: f"{label} ({sizes[label]:,})",
            width=240,
        )
        for title, label in (("From", ends[0]), ("To", ends[-1]))
    )
    if first == second:
        st.info("Choose two different segments.")
        return None
    return explanations.Segments(column, first, second, held_out_only)
