"""The What-if page's view of one borrower: the controls, their effect, and the way to a target."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from gbst_core.analysis.explain.shap import is_trained_on, name_row
from gbst_core.analysis.scenarios.impact import economy_followed
from gbst_core.analysis.scenarios.jobs import loans_today, saved
from gbst_core.analysis.scoring.wording import word_values
from gbst_core.analysis.what_if import charts
from gbst_core.analysis.what_if.borrower import (
    MISSED,
    RANKING_LOANS,
    RELATION_LOANS,
    SAMPLED_ORDERS,
    Borrower,
    BorrowerChange,
    BorrowerWhatIf,
    explain_change,
)
from gbst_core.analysis.what_if.columns import BLANK, TextColumn, Value, format_value
from gbst_core.analysis.what_if.counterfactual import MAX_COLUMNS, Route, smallest_change
from gbst_core.comparison.held_out import format_horizon
from gbst_core.models.economy.paths import MacroPath, describe_path, on_path, path_warnings
from gbst_core.portfolio.columns.dates import format_months
from gbst_core.portfolio.columns.sensitive import find_sensitive
from gbst_core.utils.cache import cached
from gbst_core.utils.formatting import SHARE, format_count
from gbst_core.workspace import Run, StoredPortfolio
from gbst_core.workspace.project import book_of, portfolio_of
from pages.shell import layout, state
from pages.widgets import display
from pages.widgets.text import escape

_FIRST_CONTROLS = 6
_FIGURES = {"default": "PD", "prepayment": "Prepayment", "survival": "Survival"}
_DRAFT_KEY, _ROUTE_KEY = "borrower-draft", "borrower-route"


@dataclass
class BorrowerDraft:
    """One borrower's changes in this browser tab.

    They live apart from the widgets, so that a control that nobody touched leaves the loan's exact
    value.
    """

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


def show(stored: StoredPortfolio, run: Run) -> None:
    with st.spinner("Ranking the columns"):
        what_if, sensitive = _prepare(run, run.champion())
    if not what_if.columns:
        st.info("This model has no columns to change.", icon=":material/info:")
        return
    names, month = list(what_if.importance), what_if.model.horizon_
    row = f"training {what_if.book.row_name}"
    has_economy = economy_followed(what_if.model) is not None
    loan, more, when, *fourth = st.columns(3 + has_economy)
    loan_id = loan.text_input(
        "Loan id", placeholder="A typical loan", key=f"loan-{stored.id}", persist_state="session"
    ).strip()
    added = more.multiselect(
        "More columns to change",
        names[_FIRST_CONTROLS:],
        help="The most important come first: those that move PD most when swapped among a sample "
        "of "
        f"{format_count(min(RANKING_LOANS, len(what_if.train)), row)}.",
    )
    if month > 1:
        month = when.slider("Month of the figures", 1, month, month)
    with layout.plain_errors():
        if has_economy:
            with fourth[0]:
                path = _pick_path(stored)
            what_if = _on_path(what_if, path)
        borrower = what_if.loan(loan_id) if loan_id else what_if.typical
        sentences = [_introduce(what_if, borrower, is_typical=not loan_id)]
        if economy := economy_followed(what_if.model):
            if what_if.today is None:
                sentences.append(f"It is taken as lent in {format_months(economy.today)}.")
            sentences += ["Its figures are point-in-time.", describe_path(economy)]
        st.caption(escape(" ".join(sentences)))
        display.warnings(path_warnings(economy) if economy else ())
        draft = _session_draft(stored.id, what_if, borrower)
        _show_controls_and_results(
            what_if, draft, [*names[:_FIRST_CONTROLS], *added], month, sensitive
        )


def _pick_path(stored: StoredPortfolio) -> MacroPath | None:
    paths = {s.name: s.economy for s in saved(state.project(), stored) if s.economy}
    name = st.selectbox(
        "Path of the economy",
        list(paths),
        None,
        placeholder="No scenario",
        key=f"borrower-path-{stored.id}",
        help="That of a scenario saved under The portfolio. Its other changes do not apply here.",
    )
    return None if name is None else paths[name]


@cached(maxsize=8)
def _on_path(what_if: BorrowerWhatIf, path: MacroPath | None) -> BorrowerWhatIf:
    return what_if.following(on_path(what_if.model.economy_, path))


def _introduce(what_if: BorrowerWhatIf, borrower: Borrower, is_typical: bool) -> str:
    book, row = what_if.book, borrower.row
    if what_if.today is None:
        remark = "is a training loan" if row in what_if.train else "was not trained on"
        if is_typical:
            remark = "is typical: of a sample of training loans, it is nearest the medians"
        return f"{name_row(book, row)} {remark}."
    remark = "as it stands" if row in what_if.today else "when it was open, which it no longer is"
    typical = " Of a sample of loans, it is nearest the medians." if is_typical else ""
    seen = "some" if is_trained_on(book, what_if.train, row) else "none"
    return (
        f"{name_row(book, row)}, {remark}. Months count from there.{typical} The model was "
        f"trained on {seen} of its snapshots."
    )


@cached(maxsize=4)
def _prepare(run: Run, name: str) -> tuple[BorrowerWhatIf, dict[str, str]]:
    """Return the model's what-if, and a warning for each column that may be protected."""
    book, today = book_of(run), None
    if book.mapping.behavioural:
        latest = loans_today(portfolio_of(run))
        book, today = latest.joined, latest.open_rows
    what_if = BorrowerWhatIf(run.load_model(name), book, run.split().train, today)
    if what_if.columns:
        what_if.left_behind(
            what_if.typical, {}
        )  # so that the first move of a slider need not learn them
        _ = what_if.importance
    sensitive = {
        match.column: f"'{match.column}' is, or may stand in for, a protected attribute "
        f"({match.kind}). Do not base advice or a decision on it."
        for match in find_sensitive(what_if.book.features)
    }
    return what_if, sensitive


def _session_draft(portfolio_id: str, what_if: BorrowerWhatIf, borrower: Borrower) -> BorrowerDraft:
    """Return the tab's changes, which last across models and pages but not for another loan."""
    key = f"{portfolio_id}-{borrower.row}"
    draft: BorrowerDraft | None = st.session_state.get(_DRAFT_KEY)
    if draft is None or draft.key != key or draft.borrower.values.keys() != what_if.columns.keys():
        draft = st.session_state[_DRAFT_KEY] = BorrowerDraft(key, borrower)
    return draft


@st.fragment
@layout.catch_bugs()
def _show_controls_and_results(
    what_if: BorrowerWhatIf,
    draft: BorrowerDraft,
    names: list[str],
    month: int,
    sensitive: dict[str, str],
) -> None:
    left, right = st.columns([1, 2.6], gap="medium")
    # The results come first, so that the browser has them first.
    with right, layout.plain_errors():
        change = explain_change(what_if, draft.borrower, draft.changes)
        cycle_pd = None
        if economy_followed(what_if.model):
            cycle_pd = what_if.following(None).curves(draft.borrower, change.changes)[0, 0]
        _show_curves(change, month, what_if.book.row_name, cycle_pd)
        with st.container():  # one element however many warnings, so nothing below is remounted
            _show_warnings(what_if, draft)
        _show_summaries(what_if, draft)
        _show_shares(change, month)
        if what_if.importance and st.toggle("Reach a target PD"):
            _show_target(what_if, draft, month, float(change.before[0, month - 1]), sensitive)
        display.offer(change.table(), "what-if-borrower.csv")
    with left:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button("Reset", icon=":material/undo:", on_click=draft.reset)
            typed = st.toggle("Type values")
        with st.container(key="borrower-controls"):
            _show_controls(what_if, draft, names, typed)


def _show_controls(
    what_if: BorrowerWhatIf, draft: BorrowerDraft, names: list[str], typed: bool
) -> None:
    if MISSED in what_if.columns:
        _ask_missed(what_if, draft)
    for name in dict.fromkeys([*names, *draft.brought_in]):
        if name == MISSED:
            continue
        column, original = what_if.columns[name], draft.borrower.values[name]
        value = draft.changes.get(name, original)
        label = escape(name)
        if name in draft.changes:
            label = f"**{label}** :gray[was {escape(format_value(original))}]"
        key = f"borrower-{draft.key}-{typed}-{name}"
        if typed and not isinstance(column, TextColumn):
            _set_widget(key, value)
            st.number_input(
                label,
                value=None,
                step=1.0 if column.whole else 0.01,
                format="%f",
                placeholder=BLANK,
                key=key,
                on_change=_apply_widget,
                args=(draft, name, key, None),
            )
            continue
        # By label, with the loan's own value last, so that it wins over a stop that reads alike.
        values: list[Any] = [*column.stops, *([None] if column.blanks else []), value, original]
        options = {format_value(option): option for option in values}
        labels = sorted(options, key=lambda text: (options[text] is not None, options[text]))
        _set_widget(key, format_value(value))
        control: Any = st.select_slider
        if isinstance(column, TextColumn) or len(labels) < 2:
            control = st.selectbox
        control(label, labels, key=key, on_change=_apply_widget, args=(draft, name, key, options))


def _ask_missed(what_if: BorrowerWhatIf, draft: BorrowerDraft) -> None:
    key, most = f"borrower-{draft.key}-missed", what_if.most_missed(draft.borrower)
    if not most:
        st.caption("One more missed payment would put this loan in default.")
        return
    options: dict[str, Value] = {str(count): float(count) for count in range(most + 1)}
    _set_widget(key, format_value(draft.changes.get(MISSED, 0.0)))
    st.select_slider(
        MISSED,
        list(options),
        key=key,
        on_change=_apply_widget,
        args=(draft, MISSED, key, options),
        help="Each adds 30 days past due, short of default, and every summary of arrears follows. "
        "The balance and the file's own columns stay as they are.",
    )


def _show_summaries(what_if: BorrowerWhatIf, draft: BorrowerDraft) -> None:
    if what_if.today is None:
        return
    with st.container():  # always there, so that nothing below is remounted
        missed = int(draft.changes.get(MISSED) or 0)
        before, after = (what_if.summaries(draft.borrower, count) for count in (0, missed))
        rows = [word_values(name, before[name], after[name]) for name in before.index]
        table = pd.DataFrame(rows, columns=["Summary", "As it stands", "After"])
        if missed:
            st.markdown(f"**What follows from {format_count(missed, 'missed payment')}**")
            display.table(table[table["As it stands"] != table["After"]])
        elif len(table) and (folded := display.expander("The loan's past", "borrower-past")):
            with folded:
                display.table(table.drop(columns="After"))


def _set_widget(key: str, value: Value) -> None:
    if key not in st.session_state or st.session_state[key] != value:
        st.session_state[key] = value


def _apply_widget(
    draft: BorrowerDraft, name: str, key: str, options: dict[str, Value] | None
) -> None:
    chosen = st.session_state[key]
    draft.apply({name: chosen if options is None else options[chosen]})


def _show_curves(change: BorrowerChange, month: int, row: str, cycle_pd: np.ndarray | None) -> None:
    has_months = change.before.shape[1] > 1
    by_month = format_horizon(month, row) if has_months else None
    with st.container(horizontal=True):
        st.metric(
            "PD before",
            SHARE(change.before[0, month - 1]),
            by_month,
            delta_color="off",
            delta_arrow="off",
            border=True,
            height="stretch",
        )
        for name, curves in change.curves().items():
            if name == "survival" and cycle_pd is not None and len(change.before) > 1:
                continue  # a fifth figure would not fit the row
            before, after = (curve[month - 1] for curve in curves)
            st.metric(
                f"{_FIGURES[name]} after",
                SHARE(after),
                f"{100 * (after - before):+.2f} points" if after != before else "no change",
                delta_color="inverse" if name == "default" and after != before else "off",
                delta_arrow="off",
                border=True,
            )
            if name == "default" and cycle_pd is not None:
                st.metric(
                    "Through the cycle",
                    SHARE(cycle_pd[month - 1]),
                    "PD after",
                    delta_color="off",
                    delta_arrow="off",
                    help="With the economy at its long-run mean. The other figures are "
                    "point-in-time: they follow the path.",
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


def _show_warnings(what_if: BorrowerWhatIf, draft: BorrowerDraft) -> None:
    display.warnings(what_if.doubts(draft.borrower, draft.changes))
    if behind := what_if.left_behind(draft.borrower, draft.changes):
        sample = f"a sample of {RELATION_LOANS:,}" if len(what_if.train) > RELATION_LOANS else "the"
        lines = "\n".join(f"- {escape(unfit.message)}" for unfit in behind)
        st.warning(
            f"Left behind, judging by {sample} training {what_if.book.row_name}s:\n{lines}",
            icon=":material/link_off:",
        )
        suggested = {unfit.column: unfit.suggested for unfit in behind}
        st.button("Use the suggested values", on_click=draft.apply, args=(suggested,))


def _show_shares(change: BorrowerChange, month: int) -> None:
    if not change.changes:
        st.caption("Move a slider to see what explains the change.")
        return
    method = "exact" if change.exact else f"estimated from a sample of {SAMPLED_ORDERS} orders"
    display.chart(
        charts.shares_chart(change, month),
        "What explains the change",
        f"Each changed column's Shapley value ({method}). They add up to the change in PD.",
        "borrower-shares",
    )


def _show_target(
    what_if: BorrowerWhatIf,
    draft: BorrowerDraft,
    month: int,
    original_pd: float,
    sensitive: dict[str, str],
) -> None:
    names = list(what_if.importance)
    with st.form("borrower-target", border=False):
        left, right = st.columns([3, 1])
        columns = left.multiselect(
            "Columns that may change",
            names,
            [name for name in names if name not in sensitive][:2],
            max_selections=MAX_COLUMNS,
        )
        default_target = min(max(round(75 * original_pd, 2), 0.01), 99.99)
        target = right.number_input("Target PD (%)", 0.001, 99.999, default_target, 0.5, "%g") / 100
        submitted = st.form_submit_button("Find the smallest change", icon=":material/search:")
    # An answer holds only for the model, the month and the sliders that it started from.
    question = (id(what_if), draft.key, month, dict(draft.changes))
    if submitted:
        st.session_state.pop(_ROUTE_KEY, None)
        with layout.plain_errors(), st.spinner("Searching"):
            route = smallest_change(what_if, draft.borrower, columns, target, month, draft.changes)
            st.session_state[_ROUTE_KEY] = (question, target, route)
    answered, target, route = st.session_state.get(_ROUTE_KEY, (None, None, None))
    if answered == question:
        _show_route(draft, target, route)
        display.warnings(sensitive[name] for name in route.moves if name in sensitive)


def _show_route(draft: BorrowerDraft, target: float, route: Route) -> None:
    current = {**draft.borrower.values, **draft.changes}
    steps = "; ".join(
        f"{name} from {format_value(current[name])} to {format_value(new)}"
        for name, new in route.moves.items()
    )
    way = "falls" if target < route.start_pd else "rises"
    result = f"PD {way} from {SHARE(route.start_pd)} to {SHARE(route.pd)} with {steps}."
    if target > route.start_pd:
        st.caption("PD is already below the target, so this is what would take it up there.")
    if route.reached:
        st.success(escape(result if steps else "PD is at the target already."))
    else:
        nearest = f"At best, {result}" if steps else "No value tried moves PD towards it."
        verdict = "cannot be reached" if route.exhaustive else "was not reached"
        display.warnings(
            [f"{SHARE(target)} {verdict} with these columns' training values. {nearest}"]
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
