"""The What-if page's view of one borrower."""

import streamlit as st

from gbst_core.analysis.borrower import Change, Lab, explain_change
from gbst_core.analysis.borrower.change import ORDERS
from gbst_core.analysis.borrower.lab import RANKING_LOANS, RELATION_LOANS
from gbst_core.analysis.sensitive import find_sensitive
from gbst_core.report import borrower as charts
from gbst_core.words import counted
from gbst_core.workspace import Run, StoredPortfolio
from pages.parts import display, shell
from pages.parts import what_if_borrower_controls as controls
from pages.parts import what_if_borrower_target as target
from pages.parts.text import escape, percent

FIRST_CONTROLS = 6
_FIGURES = {"default": "PD", "prepayment": "Prepayment", "survival": "Survival"}


def show(stored: StoredPortfolio, run: Run) -> None:
    lab, sensitive = _prepare(str(run.folder), run.champion(), stored, run)
    if not lab.columns:
        st.info("This model has no columns to change.", icon=":material/info:")
        return
    names, month = list(lab.importance), lab.model.horizon_
    loan, more, when = st.columns(3)
    loan_id = loan.text_input(
        "Loan id", placeholder="A typical loan", key=f"loan-{stored.id}", persist_state="session"
    ).strip()
    added = more.multiselect(
        "More columns to change",
        names[FIRST_CONTROLS:],
        help="The most important come first: those that move PD most when swapped among a sample "
        f"of {counted(min(RANKING_LOANS, len(lab.train)), 'training loan')}.",
    )
    if month > 1:
        month = when.slider("Month of the figures", 1, month, month)
    with shell.plain_errors():
        borrower = lab.loan(loan_id) if loan_id else lab.typical
        about = "is a training loan" if borrower.row in lab.train else "was not trained on"
        if not loan_id:
            about = "is typical: of a sample of training loans, it is nearest the medians"
        st.caption(escape(f"Loan {lab.book.ids.iloc[borrower.row]} {about}."))
        draft = controls.draft_of(stored.id, lab, borrower)
        _workbench(lab, draft, [*names[:FIRST_CONTROLS], *added], month, sensitive)


@st.cache_resource(max_entries=4, show_spinner="Ranking the columns")
def _prepare(
    folder: str, model: str, _stored: StoredPortfolio, _run: Run
) -> tuple[Lab, dict[str, str]]:
    lab = Lab(_run.load_model(model), _stored.load(), _run.split().train)
    if lab.columns:
        lab.left_behind(lab.typical, {})  # so that the first move of a slider need not learn them
        _ = lab.importance
    sensitive = {
        each.column: f"'{each.column}' is, or may stand in for, a protected attribute "
        f"({each.kind}). Do not base advice or a decision on it."
        for each in find_sensitive(lab.book.features)
    }
    return lab, sensitive


@st.fragment
@shell.last_resort()
def _workbench(
    lab: Lab, draft: controls.Draft, names: list[str], month: int, sensitive: dict[str, str]
) -> None:
    left, right = st.columns([1, 2.6], gap="medium")
    # The results come first, so that the browser has them first.
    with right, shell.plain_errors():
        change = explain_change(lab, draft.borrower, draft.changes)
        _show_curves(change, month)
        with st.container():  # one element however many warnings, so nothing below is remounted
            _show_warnings(lab, draft)
        _show_shares(change, month)
        if st.toggle("Reach a target PD"):
            target.show(lab, draft, month, float(change.before[0, month - 1]), sensitive)
        display.offer(change.table(), "what-if-borrower.csv")
    with left:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button("Reset", icon=":material/undo:", on_click=draft.reset)
            typed = st.toggle("Type values")
        with st.container(key="borrower-controls"):
            controls.show(lab, draft, names, typed)


def _show_curves(change: Change, month: int) -> None:
    has_months = change.before.shape[1] > 1
    by_month = f"by month {month}" if has_months else None
    with st.container(horizontal=True):
        st.metric(
            "PD before",
            percent(change.before[0, month - 1], 2),
            by_month,
            delta_color="off",
            delta_arrow="off",
            border=True,
            height="stretch",
        )
        for name, curves in change.curves().items():
            before, after = (curve[month - 1] for curve in curves)
            st.metric(
                f"{_FIGURES[name]} after",
                percent(after, 2),
                f"{100 * (after - before):+.2f} points" if after != before else "no change",
                delta_color="inverse" if name == "default" and after != before else "off",
                delta_arrow="off",
                border=True,
            )
    if has_months:
        display.chart(
            charts.curves_chart(change),
            "Before and after",
            "Dashed grey is the loan as it is, and colour the loan as changed. Survival is the "
            f"chance of no {'default or prepayment' if len(change.before) > 1 else 'default'}. "
            "Curves are flat after the term.",
            "borrower-curves",
        )


def _show_warnings(lab: Lab, draft: controls.Draft) -> None:
    display.warnings(lab.doubts(draft.borrower, draft.changes))
    if behind := lab.left_behind(draft.borrower, draft.changes):
        sample = f"a sample of {RELATION_LOANS:,}" if len(lab.train) > RELATION_LOANS else "the"
        lines = "\n".join(f"- {escape(each.message)}" for each in behind)
        st.warning(
            f"Left behind, judging by {sample} training loans:\n{lines}", icon=":material/link_off:"
        )
        suggested = {each.column: each.suggested for each in behind}
        st.button("Use the suggested values", on_click=draft.apply, args=(suggested,))


def _show_shares(change: Change, month: int) -> None:
    if not change.changes:
        st.caption("Move a slider to see what explains the change.")
        return
    method = "exact" if change.exact else f"estimated from a sample of {ORDERS} orders"
    display.chart(
        charts.shares_chart(change, month),
        "What explains the change",
        f"Each changed column's Shapley value ({method}). They add up to the change in PD.",
        "borrower-shares",
    )
