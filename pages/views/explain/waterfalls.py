"""The views that end in a waterfall: one loan's prediction, and the gap between two segments."""

import streamlit as st

from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain.charts import MAX_STEPS, over_time_chart, waterfall_chart
from gbst_core.analysis.explain.shap import (
    Waterfall,
    find_loan,
    is_trained_on,
    label_rows,
    loan_over_time,
    loan_waterfall,
    name_row,
    riskiest_loans,
)
from gbst_core.comparison.held_out import format_horizon
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.segments import BLANK, OTHERS
from gbst_core.utils.formatting import SHARE
from pages.views.explain import reasons
from pages.views.explain.focus import Focus, offer_job
from pages.widgets import display

_YEARS = {"loan": "Year of issue", "snapshot": "Year of report date"}


def show_loan(focus: Focus) -> None:
    book, row = _pick_loan(focus)
    with st.spinner("Explaining the loan"):
        loan = explain_jobs.explain_loan(focus.run, focus.model, row)
    steps, name = loan_waterfall(book, loan, focus.month, focus.cause), name_row(book, row)
    term = "months left" if book.mapping.behavioural else "term"
    base = f"The base value is the prediction for a loan with average log-odds and the same {term}."
    if not explain_jobs.is_direct(focus.run, focus.model):
        # This imports numba, for which the page's first draw must not wait.
        from gbst_core.models.shapley.permutation import BACKGROUND_LOANS

        base = (
            f"The base value is the mean prediction for a sample of {BACKGROUND_LOANS} training "
            f"{book.row_name}s, given this loan's {term}. The split between columns carries "
            "sampling error."
        )
    own, economy = steps.end - steps.start, []
    if player := loan.contributions.economy:
        base += " It has the economy at its long-run mean."
        adds = loan.values([player], focus.month, focus.cause).item()
        meaning = (
            f"What the months after the {book.row_name}'s date add, against the long-run mean."
        )
        own, economy = own - adds, [("The economy adds", f"{100 * adds:+.2f} points", meaning)]
    display.figures(
        [
            ("Base value", SHARE(steps.start), base),
            ("Its columns add", f"{100 * own:+.2f} points", None),
            *economy,
            (focus.quantity[0].upper() + focus.quantity[1:], SHARE(steps.end), None),
        ]
    )
    if is_trained_on(book, explain_jobs.split_of(focus.run).train, row):
        seen = "The model was trained on this loan, so it has seen the outcome."
        st.caption(
            "The model was trained on some of this loan's snapshots."
            if book.mapping.behavioural
            else seen
        )
    shown = Waterfall(steps.start, steps.largest(MAX_STEPS, keep=player))
    display.chart(
        waterfall_chart(shown, "Base value", name, *focus.axis_terms),
        f"{name}: from the base value to its {focus.quantity}",
        f"Each bar is what one of the loan's values adds, in points. {base}",
        "waterfall",
    )
    if focus.cause == "default":
        reasons.show_loan(focus, book, loan)
    if len(over_time := loan_over_time(loan, focus.cause)) > 1:
        display.chart(
            over_time_chart(over_time, focus.month, focus.cause),
            f"{name}: its contributions over time",
            "Each month's bars are that month's waterfall. They stop changing at the loan's term.",
            "over-time",
        )
    _offer_download(focus, steps, name, "", "loan_contributions.csv")


def show_gap(focus: Focus) -> None:
    if (segments := _pick_segments(focus)) is None:
        return
    with st.spinner("Explaining both segments"):
        gap = explain_jobs.load_gap(focus.run, focus.model, segments)
    if gap is None:
        loans = f"up to {explain_jobs.JOB_GROUP_LOANS} {focus.row_name}s of each segment"
        settings = explain_jobs.SegmentGapSettings(focus.run.id, focus.model, segments)
        offer_job(focus, explain_jobs.SEGMENT_GAP, settings, loans)
        return
    first, second = segments.first, segments.second
    steps = gap.steps(focus.month, focus.cause, MAX_STEPS)
    mean = f"The mean predicted {focus.quantity}."
    display.figures(
        [
            (first, SHARE(steps.start), mean),
            (second, SHARE(steps.end), mean),
            ("Gap", f"{100 * (steps.end - steps.start):+.2f} points", None),
        ]
    )
    subject = f"{segments.column}: from '{first}' to '{second}'"
    among = "" if segments.held_out_only else f" Training {focus.row_name}s are included."
    economy = "What the model cannot see, such as the economy, is not in this gap."
    if gap.has_economy:
        economy = (
            f"Each {focus.row_name} meets the economy of its own months, and the median year of "
            "each segment is beside that bar."
        )
    display.chart(
        waterfall_chart(steps, first, second, *focus.axis_terms),
        f"{subject}, in predicted {focus.quantity}",
        "Each bar is how much more a column adds in the second segment, in points, beside its "
        "mean in each, or the value whose share differs most. "
        f"{economy} {gap.basis}{among}",
        "gap",
    )
    every_step = gap.steps(focus.month, focus.cause)
    _offer_download(focus, every_step, subject, gap.basis + among, "gap.csv")


def _pick_loan(focus: Focus) -> tuple[Portfolio, int]:
    """Offer the riskiest loans at the horizon, so that the loan stays while the slider moves."""
    run, book = focus.run, focus.stored.load()
    cif = run.result(focus.model).cif
    assert cif is not None  # a champion has scores
    horizon = cif.shape[2]
    by = f" {format_horizon(horizon, book.row_name)}" if horizon > 1 else ""
    top = riskiest_loans(cif, explain_jobs.split_of(run).test)
    with st.container(horizontal=True):
        typed = st.text_input(
            "Loan id",
            placeholder="Any loan, at its latest snapshot"
            if book.mapping.behavioural
            else "Any loan of the portfolio",
            width=280,
            key=f"explain-id-{run.id}",
            persist_state="session",
        ).strip()
        row = st.selectbox(
            f"Or one of the riskiest held-out {book.row_name}s",
            top.index.tolist(),
            format_func=lambda row: f"{label_rows(book, [row]).iloc[0]}: PD {top[row]:.1%}{by}",
            disabled=bool(typed),
            width=380,
            key=f"explain-riskiest-{run.id}-{focus.model}",
            persist_state="session",
        )
    if not typed:
        return book, int(row)
    with st.spinner("Finding the loan"):
        book = explain_jobs.book_by_id(run)
    return book, find_loan(book, typed)


def _pick_segments(focus: Focus) -> explain_jobs.SegmentPair | None:
    controls = st.container(horizontal=True, vertical_alignment="bottom")
    everyone = explain_jobs.population(focus.run, False)
    names, year = list(everyone.columns), _YEARS[focus.row_name]
    vintages = year in names and len(everyone.segments(year).categories) > 1
    column = controls.selectbox(
        "Segment by",
        names,
        names.index(year if vintages else everyone.telling_column()),
        width=240,
        key=f"explain-segments-{focus.run.id}",
        persist_state="session",
    )
    pickers = controls.container(horizontal=True, width="content")
    held_out_only = controls.toggle(f"Held-out {focus.row_name}s only")
    sizes = explain_jobs.population(focus.run, held_out_only).segments(column).value_counts()
    labels = list(sizes.index)
    if len(labels) < 2:
        st.info(f"These {focus.row_name}s are all in one segment. Choose another column.")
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
    return explain_jobs.SegmentPair(column, first, second, held_out_only)


def _offer_download(focus: Focus, steps: Waterfall, subject: str, notes: str, file: str) -> None:
    table = steps.parts.rename(columns={"contribution": "points"})
    table = table.assign(points=100 * table["points"], subject=subject, month=focus.month)
    ends = {"from_percent": 100 * steps.start, "to_percent": 100 * steps.end}
    display.offer(table.assign(cause=focus.cause, **ends, notes=notes), file)
