"""The Protocols page's form, which starts a protocol on the current run's plan."""

from typing import Any

import streamlit as st

from gbst_core.analysis.plan import Plan
from gbst_core.analysis.protocols.folds import Fold, plan_folds
from gbst_core.analysis.protocols.protocol import (
    INNER_FOLDS,
    K_FOLD,
    MOST_FOLDS,
    PROTOCOLS,
    Protocol,
)
from gbst_core.analysis.protocols.running import count_fits
from gbst_core.errors import InputError
from gbst_core.words import counted
from gbst_core.workspace import StoredPortfolio, protocols
from pages.parts import display, state
from pages.parts.text import escape, horizon_words


def show(stored: StoredPortfolio, plan: Plan, busy: bool) -> None:
    with st.container(border=True):
        with st.container(horizontal=True, vertical_alignment="bottom"):
            kind = st.selectbox(
                "Protocol",
                list(PROTOCOLS),
                index=list(PROTOCOLS).index(K_FOLD),
                format_func=lambda name: PROTOCOLS[name].label,
                key="protocol-kind",
                persist_state="session",
            )
            numbers = _numbers(kind)
            button = st.container(width="content")
        protocol: Protocol | None
        try:
            protocol = Protocol.usual(kind, *numbers)
            folds = _preview(stored.id, plan.to_dict(), kind, protocol.folds, stored)
        except InputError as error:
            protocol = None
            st.error(escape(error), icon=":material/error:")
        else:
            st.caption(
                escape(
                    f"{PROTOCOLS[kind].description} With the current run's "
                    f"{counted(len(plan.models), 'model')} and {horizon_words(plan.horizon)}, "
                    f"that is {counted(count_fits(plan, protocol, folds), 'training')}."
                )
            )
            if skipped := [fold for fold in folds if fold.error]:
                first = f"{skipped[0].label}: {skipped[0].error}"
                display.warnings([f"{len(skipped)} of {len(folds)} cannot be scored. {first}"])
        clicked = button.button(
            "Run the protocol",
            type="primary",
            icon=":material/play_arrow:",
            disabled=busy or protocol is None,
        )
    if clicked and protocol and not busy:
        state.project().start_job(protocols.KIND, stored, protocols.job_settings(plan, protocol))
        st.rerun()


def _numbers(kind: str) -> tuple[int | None, int, int]:
    """Folds, trials and tuning folds."""
    usual, folds = PROTOCOLS[kind], None

    def ask(label: str, low: int, high: int, value: int, **options: Any) -> int:
        key = f"protocol-{kind}-{label}"
        return st.number_input(
            label, low, high, value, key=key, persist_state="session", width=150, **options
        )

    if usual.unit:
        folds = ask(f"{usual.unit.capitalize()}s", 2, MOST_FOLDS, usual.folds)
    trials = ask(
        "Tuning trials",
        0,
        200,
        usual.trials,
        help="Every model tries this many settings, on each fold's training loans alone. "
        "0 keeps the run's settings.",
    )
    return folds, trials, ask("Tuning folds", 2, 10, INNER_FOLDS, disabled=not trials)


@st.cache_data(max_entries=32, show_spinner=False)
def _preview(
    portfolio_id: str, plan: dict[str, Any], kind: str, folds: int, _stored: StoredPortfolio
) -> list[Fold]:
    return plan_folds(_stored.load(), Plan.from_dict(plan), Protocol(kind, folds))
