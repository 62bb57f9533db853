"""The Train form's part on the economy: whether GBST follows it, and by which drivers."""

from dataclasses import replace
from typing import Any

import streamlit as st

from gbst_core.comparison.plan import ECONOMY, Plan
from gbst_core.models.economy import Driver
from gbst_core.models.economy.drivers import FORMS, MAX_DRIVERS, MAX_LAG
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio.macro import Macro
from gbst_core.utils.formatting import format_list
from gbst_core.workspace import Run, StoredPortfolio, macro_files
from pages.widgets import display
from pages.widgets.text import escape

_FACTOR_HELP = (
    "Leave it blank to have the effect estimated. Otherwise it is the factor on the monthly odds "
    "when the driver is 1 higher, or for growth when the series grows by 10%. It is labelled as "
    "your own wherever it is shown."
)


def show(stored: StoredPortfolio, plan: Plan, last: Plan, run: Run | None, key: str) -> Plan:
    """Return the plan with the portfolio's macro files, unless the analyst turns them off."""
    if not macro_files.followers(plan) or (given := macro_files.load(stored)) is None:
        return plan
    before = _economy_of(last)
    had_the_choice = run and run.created > given.added and macro_files.followers(run.plan)
    key = f"{key}-economy-{given.added}"
    if not st.toggle(
        "GBST follows the economy",
        value=bool(before) or not had_the_choice,
        help=escape(f"From {format_list(given.names, most=4)}. The Economy page shows the result."),
        key=key,
        persist_state="session",
    ):
        return plan
    drivers, region = _drivers_of(before), before.get("region") if given.macro.regions else None
    icon = ":material/public:"
    if form := display.form_expander("Drivers of the economy", f"{key}-form", icon=icon):
        with form:
            drivers = _ask_drivers(given.macro, drivers, key)
            if given.macro.regions:
                region = _ask_region(stored, region, key)
    plan = given.add_to(plan, stored.load(), drivers, region)
    # They carry over from the last run, so they must not stay out of sight.
    display.notes(map(_describe, _drivers_of(_economy_of(plan)) or ()))
    return plan


def _economy_of(plan: Plan) -> dict[str, Any]:
    return next((model[ECONOMY] for model in plan.models.values() if model.get(ECONOMY)), {})


def _drivers_of(economy: dict[str, Any]) -> list[Driver] | None:
    return [Driver(**driver) for driver in economy.get("drivers") or ()] or None


def _describe(driver: Driver) -> str:
    basis = "estimated" if driver.factor is None else f"your own factor of {driver.factor:g}"
    return f"{driver.cause.capitalize()} follows {driver}: {basis}."


def _ask_drivers(macro: Macro, before: list[Driver] | None, key: str) -> list[Driver] | None:
    st.caption(
        "Leave both boxes empty to have the drivers chosen from the training months. Once you "
        "name one, only yours are used."
    )
    drivers = []
    for cause in CAUSES:
        known = {d.series: d for d in before or () if d.cause == cause and d.series in macro.names}
        names = st.multiselect(
            f"{cause.capitalize()} follows",
            macro.names,
            list(known),
            max_selections=MAX_DRIVERS,
            key=f"{key}-{cause}",
            persist_state="session",
            wrap=True,
        )
        drivers += [
            _ask_driver(known.get(name) or Driver(name, cause=cause), f"{key}-{cause}-{name}")
            for name in names
        ]
    return drivers or None


def _ask_driver(driver: Driver, key: str) -> Driver:
    forms = ["", *FORMS]
    with st.container(border=True):
        form = st.selectbox(
            f"Form of {escape(driver.series)}",
            forms,
            forms.index(driver.form or ""),
            format_func=lambda name: FORMS.get(name, "the usual one for it").capitalize(),
            key=f"{key}-form",
            persist_state="session",
        )
        left, right = st.columns(2)
        lag = left.number_input(
            "Lag (months)", 0, MAX_LAG, driver.lag, key=f"{key}-lag", persist_state="session"
        )
        # Through the state, not `value`: only a box whose default is blank can be cleared.
        if driver.factor is not None:
            st.session_state.setdefault(f"{key}-factor", driver.factor)
        factor = right.number_input(
            "Your own factor",
            0.01,
            100.0,
            None,
            format="%g",
            placeholder="Estimated",
            help=_FACTOR_HELP,
            key=f"{key}-factor",
            persist_state="session",
        )
    return replace(driver, form=form or None, lag=lag, factor=factor)


def _ask_region(stored: StoredPortfolio, before: str | None, key: str) -> str | None:
    names = ["", *stored.load().features.columns]
    chosen = st.selectbox(
        "The loans' region",
        names,
        names.index(before) if before in names else 0,
        format_func=lambda name: name or "The column that matches best",
        key=f"{key}-region",
        persist_state="session",
    )
    return chosen or None
