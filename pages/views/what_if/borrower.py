"""The What-if page's view of one borrower.

The sliders and pickers of one borrower. The changes live apart from the widgets, so that a
control that nobody touched leaves the loan's exact value.

The search for the smallest change that reaches a target PD.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import streamlit as st

from gbst_core.analysis.what_if import charts
from gbst_core.analysis.what_if.borrower import (
    ORDERS,
    RANKING_LOANS,
    RELATION_LOANS,
    Borrower,
    Change,
    Lab,
    explain_change,
)
from gbst_core.analysis.what_if.columns import BLANK, TextColumn, Value, in_words
from gbst_core.analysis.what_if.counterfactual import MAX_COLUMNS, Route, smallest_change
from gbst_core.portfolio.columns.sensitive import find_sensitive
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout
from pages.widgets import display
from pages.widgets.text import escape, percent

FIRST_CONTROLS = 6
_FIGURES = {"default": "PD", "prepayment": "Prepayment", "survival": "Survival"}

_KEY = "borrower-route"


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
        f"of {format_count(min(RANKING_LOANS, len(lab.train)), 'training loan')}.",
    )
    if month > 1:
        month = when.slider("Month of the figures", 1, month, month)
    with layout.plain_errors():
        borrower = lab.loan(loan_id) if loan_id else lab.typical
        about = "is a training loan" if borrower.row in lab.train else "was not trained on"
        if not loan_id:
            about = "is typical: of a sample of training loans, it is nearest the medians"
        st.caption(escape(f"Loan {lab.book.ids.iloc[borrower.row]} {about}."))
        draft = draft_of(stored.id, lab, borrower)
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


@dataclass
class Draft:
    """One borrower's changes in this browser tab."""

    key: str
    borrower: Borrower
    changes: dict[str, Value] = field(default_factory=dict)
    brought_in: list[str] = field(default_factory=list)  # keep their controls until a reset

    def apply(self, values: Mapping[str, Value]) -> None:
        merged = {**self.changes, **values}
        self.changes = {n: new for n, new in merged.items() if new != self.borrower.values[n]}
        self.brought_in = list(dict.fromkeys([*self.brought_in, *values]))

    def reset(self) -> None:
        self.changes, self.brought_in = {}, []


@st.fragment
@layout.last_resort()
def _workbench(
    lab: Lab, draft: Draft, names: list[str], month: int, sensitive: dict[str, str]
) -> None:
    left, right = st.columns([1, 2.6], gap="medium")
    # The results come first, so that the browser has them first.
    with right, layout.plain_errors():
        change = explain_change(lab, draft.borrower, draft.changes)
        _show_curves(change, month)
        with st.container():  # one element however many warnings, so nothing below is remounted
            _show_warnings(lab, draft)
        _show_shares(change, month)
        if st.toggle("Reach a target PD"):
            show_target(lab, draft, month, float(change.before[0, month - 1]), sensitive)
        display.offer(change.table(), "what-if-borrower.csv")
    with left:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button("Reset", icon=":material/undo:", on_click=draft.reset)
            typed = st.toggle("Type values")
        with st.container(key="borrower-controls"):
            show_controls(lab, draft, names, typed)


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


def _show_warnings(lab: Lab, draft: Draft) -> None:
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


def draft_of(portfolio_id: str, lab: Lab, borrower: Borrower) -> Draft:
    """Kept across models and pages, and begun again for another loan."""
    key = f"{portfolio_id}-{borrower.row}"
    draft: Draft | None = st.session_state.get("borrower-draft")
    if draft is None or draft.key != key or draft.borrower.values.keys() != lab.columns.keys():
        draft = st.session_state["borrower-draft"] = Draft(key, borrower)
    return draft


def show_controls(lab: Lab, draft: Draft, names: list[str], typed: bool) -> None:
    for name in dict.fromkeys([*names, *draft.brought_in]):
        column, own = lab.columns[name], draft.borrower.values[name]
        value = draft.changes.get(name, own)
        label = escape(name)
        if name in draft.changes:
            label = f"**{label}** :gray[was {escape(in_words(own))}]"
        key = f"borrower-{draft.key}-{typed}-{name}"
        if typed and not isinstance(column, TextColumn):
            _hold(key, value)
            st.number_input(
                label,
                value=None,
                step=1.0 if column.whole else 0.01,
                format="%f",
                placeholder=BLANK,
                key=key,
                on_change=_take,
                args=(draft, name, key, None),
            )
            continue
        # By label, with the loan's own value last, so that it wins over a stop that reads alike.
        values: list[Any] = [*column.stops, *([None] if column.blanks else []), value, own]
        options = {in_words(each): each for each in values}
        labels = sorted(options, key=lambda each: (options[each] is not None, options[each]))
        _hold(key, in_words(value))
        control: Any = st.select_slider
        if isinstance(column, TextColumn) or len(labels) < 2:
            control = st.selectbox
        control(label, labels, key=key, on_change=_take, args=(draft, name, key, options))


def _hold(key: str, value: Value) -> None:
    if key not in st.session_state or st.session_state[key] != value:
        st.session_state[key] = value


def _take(draft: Draft, name: str, key: str, options: dict[str, Value] | None) -> None:
    chosen = st.session_state[key]
    draft.apply({name: chosen if options is None else options[chosen]})


def show_target(
    lab: Lab, draft: Draft, month: int, own_pd: float, sensitive: dict[str, str]
) -> None:
    names = list(lab.importance)
    with st.form("borrower-target", border=False):
        left, right = st.columns([3, 1])
        columns = left.multiselect(
            "Columns that may change",
            names,
            [name for name in names if name not in sensitive][:2],
            max_selections=MAX_COLUMNS,
        )
        usual = min(max(round(75 * own_pd, 2), 0.01), 99.99)
        target = right.number_input("Target PD (%)", 0.001, 99.999, usual, 0.5, "%g") / 100
        asked = st.form_submit_button("Find the smallest change", icon=":material/search:")
    # An answer holds only for the model, the month and the sliders that it started from.
    question = (id(lab), draft.key, month, dict(draft.changes))
    if asked:
        st.session_state.pop(_KEY, None)
        with layout.plain_errors(), st.spinner("Searching"):
            route = smallest_change(lab, draft.borrower, columns, target, month, draft.changes)
            st.session_state[_KEY] = (question, target, route)
    answered, target, route = st.session_state.get(_KEY, (None, None, None))
    if answered == question:
        _show_route(draft, target, route)
        display.warnings(sensitive[name] for name in route.moves if name in sensitive)


def _show_route(draft: Draft, target: float, route: Route) -> None:
    now = {**draft.borrower.values, **draft.changes}
    steps = "; ".join(
        f"{name} from {in_words(now[name])} to {in_words(new)}" for name, new in route.moves.items()
    )
    way = "falls" if target < route.start_pd else "rises"
    result = f"PD {way} from {percent(route.start_pd, 2)} to {percent(route.pd, 2)} with {steps}."
    if target > route.start_pd:
        st.caption("PD is already below the target, so this is what would take it up there.")
    if route.reached:
        st.success(escape(result if steps else "PD is at the target already."))
    else:
        nearest = f"At best, {result}" if steps else "No value tried moves PD towards it."
        verdict = "cannot be reached" if route.exhaustive else "was not reached"
        display.warnings(
            [f"{percent(target, 2)} {verdict} with these columns' training values. {nearest}"]
        )
    st.caption(
        "A change's size is the share of training loans that it passes. "
        + (
            "Every combination of training values was considered."
            if route.exhaustive
            else "The search used a grid of training values, so it may have missed a better answer."
        )
    )
    if steps:
        st.button("Apply to the sliders", on_click=draft.apply, args=(route.moves,))
