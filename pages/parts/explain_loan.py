"""One loan's prediction, taken apart."""

import streamlit as st

from gbst_core.analysis.explanation.loan import (
    Steps,
    find_loan,
    loan_over_time,
    loan_steps,
    riskiest,
)
from gbst_core.analysis.explanation.sample import Explained
from gbst_core.models.shapley.from_predictions import BACKGROUND_LOANS
from gbst_core.report.explanation_steps import MOST_STEPS, over_time_chart, waterfall_chart
from gbst_core.workspace import explanations
from pages.parts import display, explain_job, reasons
from pages.parts.explain_focus import Focus
from pages.parts.text import percent


def show(focus: Focus) -> None:
    loan, book = _explained(focus), focus.stored.load()
    row, at = int(loan.rows[0]), (focus.month, focus.cause)
    steps, name = loan_steps(book, loan, *at), f"Loan {book.ids.iloc[row]}"
    base = "The base value is the prediction for a loan with average log-odds and the same term."
    if not explanations.is_direct(focus.run, focus.model):
        base = (
            f"The base value is the mean prediction for a sample of {BACKGROUND_LOANS} training "
            "loans, given this loan's term. The split between columns carries sampling error."
        )
    display.figures(
        [
            ("Base value", percent(steps.start, 2), base),
            ("Its columns add", f"{100 * (steps.end - steps.start):+.2f} points", None),
            (focus.quantity[0].upper() + focus.quantity[1:], percent(steps.end, 2), None),
        ]
    )
    if row in explanations.split_of(focus.run).train:
        st.caption("The model was trained on this loan, so it has seen the outcome.")
    shown = Steps(steps.start, steps.largest(MOST_STEPS))
    display.chart(
        waterfall_chart(shown, "Base value", name, *focus.titled),
        f"{name}: from the base value to its {focus.quantity}",
        f"Each bar is what one of the loan's values adds, in points. {base}",
        "waterfall",
    )
    if focus.cause == "default":
        reasons.show_loan(focus.stored, focus.run, row, loan.contributions, focus.month)
    if len(over_time := loan_over_time(loan, focus.cause)) > 1:
        display.chart(
            over_time_chart(over_time, *at),
            f"{name}: its contributions over time",
            "Each month's bars are that month's waterfall. They stop changing at the loan's term.",
            "over-time",
        )
    download_steps(focus, steps, name, "", "loan_contributions.csv")


def show_reasons(focus: Focus) -> None:
    if sample := explain_job.sample(focus.run, focus.model):
        st.caption(sample.basis)
        reasons.show(focus.stored, focus.run, sample.rows, sample.contributions, focus.month)


def download_steps(focus: Focus, steps: Steps, subject: str, notes: str, file: str) -> None:
    table = steps.parts.rename(columns={"contribution": "points"})
    table = table.assign(points=100 * table["points"], subject=subject, month=focus.month)
    ends = {"from_percent": 100 * steps.start, "to_percent": 100 * steps.end}
    display.offer(table.assign(cause=focus.cause, **ends, notes=notes), file)


def _explained(focus: Focus) -> Explained:
    row = _pick(focus)
    with st.spinner("Explaining the loan"):
        return explanations.loan(focus.run, focus.model, row)


def _pick(focus: Focus) -> int:
    """Ranked at the horizon, so that the loan stays the same while the slider moves."""
    run, book = focus.run, focus.stored.load()
    cif = run.result(focus.model).cif
    assert cif is not None  # a champion has scores
    horizon = cif.shape[2]
    by = f" by month {horizon}" if horizon > 1 else ""
    top = riskiest(cif, explanations.split_of(run).test, horizon)
    with st.container(horizontal=True):
        typed = st.text_input(
            "Loan id",
            placeholder="Any loan of the portfolio",
            width=280,
            key=f"explain-id-{run.id}",
            persist_state="session",
        ).strip()
        row = st.selectbox(
            "Or one of the riskiest held-out loans",
            top.index.tolist(),
            format_func=lambda row: f"{book.ids.iloc[row]}: PD {top[row]:.1%}{by}",
            disabled=bool(typed),
            width=380,
            key=f"explain-riskiest-{run.id}-{focus.model}",
            persist_state="session",
        )
    return find_loan(book, typed) if typed else int(row)
