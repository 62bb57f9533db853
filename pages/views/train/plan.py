"""The Train page's form. It starts from the current run's plan, and starts a new run."""

import secrets
from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.comparison.defaults import default_plan, offered_models
from gbst_core.comparison.plan import AUTO, OUT_OF_TIME, RANDOM, Plan
from gbst_core.comparison.split import make_split, possible_first_test_months
from gbst_core.errors import InputError
from gbst_core.models.registry import MODELS
from gbst_core.outcomes import MAX_MONTHS
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import state
from pages.views.train import economy, settings
from pages.widgets import display
from pages.widgets.text import escape

_SPLIT_LABELS = {AUTO: "Automatic", OUT_OF_TIME: "Out of time", RANDOM: "Random"}
_SPLIT_HELP = (
    "Out of time tests on the newest loans, as a model is used in practice. "
    "Automatic does so where those loans are old enough to judge, and is random otherwise."
)
_HISTORY_SPLIT_HELP = (
    "Out of time cuts the history at a date, trains on what was known then, and tests on later "
    "snapshots. Automatic does so where the history is long enough, and else holds out borrowers."
)
_CHOSEN_FOR_YOU = ""
_JUST_ADOPTED = "plan-just-adopted"


def show_form(stored: StoredPortfolio, run: Run | None) -> Plan | None:
    """Draw the form, and return the plan as it stands, or None while it has a fault."""
    book = stored.load()
    last = run.plan if run else default_plan(book)
    # Another portfolio or run gets other widgets, and so starts from its own values.
    key = _form_key(stored.id, run)
    if key in st.session_state:
        adoption, last = st.session_state[key]
        key += adoption
    if st.session_state.pop(_JUST_ADOPTED, False):
        st.toast("The settings are in the form. Press **Train models** to test them.")
    display.warnings(book.warnings)
    with st.container(border=True):
        # The button stands first: below the form, a laptop's window would hide it.
        heading = st.container(horizontal=True, vertical_alignment="center")
        heading.subheader("New run", anchor=False)
        start = "each report date" if book.mapping.behavioural else "each loan's origination"
        horizon = st.number_input(
            "Horizon (months)",
            min_value=1,
            max_value=MAX_MONTHS,
            value=last.horizon,
            help=f"How far ahead to predict, counted from {start}.",
            key=f"{key}-horizon",
            persist_state="session",
        )
        split = _ask_split(stored, last, key)
        preview = st.container()
        models = _ask_models(stored, last, key)
        of_the_economy = st.container()
        models, seed = settings.show(models, last, key)
        plan = None
        try:
            plan = Plan(horizon=horizon, models=models, seed=seed, **split)
            plan = settings.show_constraints(stored, plan, last, key)
            with of_the_economy:
                plan = economy.show(stored, plan, last, run, key)
            summary = _preview(stored.id, replace(plan, models={"": {}}).to_dict(), stored)
        except InputError as error:
            plan = None
            preview.error(escape(error), icon=":material/error:")
        else:
            with preview:
                st.caption(escape(summary["description"]))
                display.warnings(summary["notes"])
        with heading:
            _start_button(stored, plan, run)
    return plan


def adopt(portfolio_id: str, plan: Plan) -> None:
    """Fill in the form from a plan, until another run becomes the current one."""
    st.session_state[_form_key(portfolio_id, state.current_run())] = (secrets.token_hex(4), plan)
    st.session_state[_JUST_ADOPTED] = True


def _form_key(portfolio_id: str, run: Run | None) -> str:
    return f"plan-{portfolio_id}-{run.id if run else ''}"


def _ask_split(stored: StoredPortfolio, last: Plan, key: str) -> dict[str, Any]:
    months = _first_test_months(stored.id, stored)
    kind, month, share = RANDOM, None, last.test_share
    of_history = stored.mapping.behavioural
    if months:
        kind = st.segmented_control(
            "Split",
            list(_SPLIT_LABELS),
            default=last.split,
            required=True,
            format_func=_SPLIT_LABELS.__getitem__,
            help=_HISTORY_SPLIT_HELP if of_history else _SPLIT_HELP,
            key=f"{key}-split",
            persist_state="session",
        )
    if kind != RANDOM:
        choices = [_CHOSEN_FOR_YOU, *months]
        month = st.selectbox(
            "Test report dates from" if of_history else "Test loans issued from",
            choices,
            index=choices.index(last.first_test_month) if last.first_test_month in months else 0,
            format_func=lambda m: f"{pd.Timestamp(m):%b %Y}" if m else "Choose for me",
            key=f"{key}-month",
            persist_state="session",
        )
    if kind == RANDOM:
        percent = st.slider(
            f"{'Borrowers' if of_history else 'Loans'} held out for testing",
            min_value=5,
            max_value=50,
            value=round(100 * share),
            step=5,
            format="%d%%",
            key=f"{key}-share",
            persist_state="session",
        )
        return {"split": RANDOM, "test_share": percent / 100}
    # A cut history hides what came later anyway.
    backtest = not of_history and st.checkbox(
        "True backtest",
        value=last.backtest,
        help="Train only on what was known before the first test month. A loan that defaulted or "
        "was paid off later counts as still running, as it would have on that day. The last "
        "months before it are hidden too where their defaults had yet to show.",
        key=f"{key}-backtest",
        persist_state="session",
    )
    return {"split": kind, "first_test_month": month or None, "backtest": backtest}


def _ask_models(stored: StoredPortfolio, last: Plan, key: str) -> dict[str, dict[str, Any]]:
    offered = {name: MODELS[name] for name in offered_models(stored.load())}
    chosen = st.pills(
        "Models",
        list(offered),
        default=[name for name in last.models if name in offered],
        selection_mode="multi",
        format_func=lambda name: MODELS[name].label,
        help="\n".join(f"- **{info.label}**: {info.description}" for info in offered.values()),
        key=f"{key}-models",
        persist_state="session",
        wrap=True,
    )
    competing = not stored.counts["prepayments"] or st.toggle(
        "Allow for prepayment",
        value=last.competing,
        help="A prepaid loan can never default. Turned off, a prepaid loan is treated as one that "
        "is still running, which overstates PD.",
        key=f"{key}-competing",
        persist_state="session",
    )
    return {name: {} if competing else {"competing": False} for name in MODELS if name in chosen}


def _start_button(stored: StoredPortfolio, plan: Plan | None, run: Run | None) -> None:
    # Also what keeps a double click from queueing the same work twice.
    under_way = run is not None and run.plan == plan and run.status().active
    clicked = st.button(
        "Train models",
        type="primary",
        icon=":material/play_arrow:",
        disabled=plan is None or under_way,
        key=f"train-{stored.id}",
    )
    if clicked and plan and not under_way:
        state.select_run(state.project().start_run(stored, plan))
        st.rerun()


@st.cache_data(max_entries=64, show_spinner=False)
def _preview(portfolio_id: str, plan: dict[str, Any], _stored: StoredPortfolio) -> dict[str, Any]:
    return make_split(_stored.load(), Plan.from_dict(plan)).summary()


@st.cache_data(max_entries=16, show_spinner=False)
def _first_test_months(portfolio_id: str, _stored: StoredPortfolio) -> list[str]:
    return possible_first_test_months(_stored.load())
