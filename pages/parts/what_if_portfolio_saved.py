"""Saving, importing and comparing scenarios."""

from dataclasses import replace

import streamlit as st

from gbst_core.analysis.scenarios import Scenario, scenario_hazards, tables
from gbst_core.analysis.scenarios.baseline import Baseline, Outcome
from gbst_core.analysis.scenarios.definition import LONGEST_NAME
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES
from gbst_core.report import scenarios as charts
from gbst_core.workspace import StoredPortfolio, scenarios
from pages.parts import display, shell, state
from pages.parts import what_if_portfolio_form as form
from pages.parts.text import escape

_COLUMNS = {
    "scenario": st.column_config.TextColumn("Scenario", pinned=True),
    "pd": st.column_config.NumberColumn("Mean PD", format="percent", step=0.0001),
    "pd_change": st.column_config.NumberColumn("Added PD", format="percent", step=0.0001),
    "expected_defaults": st.column_config.NumberColumn("Defaults", format="%,.0f"),
    "exposure_weighted_pd": st.column_config.NumberColumn(
        "Weighted PD", format="percent", step=0.0001
    ),
    "prepayment": st.column_config.NumberColumn("Prepaid", format="percent", step=0.0001),
    "definition": st.column_config.TextColumn("Definition"),
}


def save_controls(stored: StoredPortfolio, scenario: Scenario, key: str) -> None:
    given = "" if scenario.name == Scenario().name else scenario.name
    name = st.text_input("Scenario name", given, LONGEST_NAME, key=f"{key}-name").strip()
    taken = name in [each.name for each in scenarios.saved(state.project(), stored)]
    with st.container(horizontal=True):
        label = "Replace saved scenario" if taken else "Save scenario"
        pressed = st.button(label, type="primary", key=f"{key}-save")
        st.button("Reset", on_click=form.put, args=(stored.id, Scenario()))
    if pressed:
        with shell.plain_errors():
            scenarios.save(state.project(), stored, replace(scenario, name=name))
            st.toast(f"Saved {escape(name)}")


def show(stored: StoredPortfolio, baseline: Baseline, exposure: str | None) -> None:
    body = st.container()
    _import(stored, baseline)
    with body:
        if not (saved := scenarios.saved(state.project(), stored)):
            st.info("No scenario is saved yet. Name one and save it, or import one.")
            return
        names = [each.name for each in saved]
        picked = st.multiselect("Scenarios to compare", names, names[:6])
        outcomes = []
        for scenario in (each for each in saved if each.name in picked):
            with shell.plain_errors():
                outcomes.append(_outcome(id(baseline), scenario.to_json(), baseline)[1])
                warnings, _ = baseline.cautions(outcomes[-1])
                display.warnings(f"{scenario.name}: {text}" for text in warnings)
        _compare(baseline, outcomes, exposure)
        for at, scenario in enumerate(saved):
            _manage(stored, baseline, scenario, at)


@st.cache_resource(max_entries=16, show_spinner="Working out the scenarios")
def _outcome(owner: int, definition: str, _baseline: Baseline) -> tuple[Baseline, Outcome]:
    # The baseline is kept with its outcome, so that its id cannot pass to another.
    return _baseline, _baseline.evaluate(Scenario.from_json(definition))


def _compare(baseline: Baseline, outcomes: list[Outcome], exposure: str | None) -> None:
    rows = tables.summary(baseline, outcomes, exposure)
    shown = [name for name in _COLUMNS if name in rows]
    display.table(rows, "scenarios.csv", column_config=_COLUMNS, column_order=shown)
    cause: str = CAUSES[0]
    if baseline.model.n_causes_ > 1:
        cause = st.radio("Curves of", CAUSES, format_func=str.capitalize, horizontal=True)
    display.chart(
        charts.comparison_chart(baseline.outcome, outcomes, cause),
        f"Saved scenarios side by side: {cause}",
        "Each is the average over the whole portfolio, under the current champion.",
        "scenario-comparison",
    )
    display.offer(
        tables.curve_table(baseline, outcomes), "scenarios-by-month.csv", "Download the curves"
    )


def _manage(stored: StoredPortfolio, baseline: Baseline, scenario: Scenario, at: int) -> None:
    key = f"{at}-{scenario.name}"
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"**{escape(scenario.name)}**", width="stretch")
        st.button(
            "Open",
            key=f"open-{key}",
            on_click=form.put,
            args=(stored.id, scenario),
            disabled=not _fits(baseline, scenario),
        )
        st.download_button(
            "Export JSON",
            scenario.to_json(),
            "".join(c if c.isalnum() else "-" for c in scenario.name) + ".json",
            "application/json",
            key=f"export-{key}",
            on_click="ignore",
        )
        st.popover("Delete", key=f"ask-{key}").button(
            "Delete for good",
            key=f"delete-{key}",
            on_click=scenarios.delete,
            args=(state.project(), stored, scenario.name),
        )


def _import(stored: StoredPortfolio, baseline: Baseline) -> None:
    upload = st.file_uploader(
        "Import a scenario", type="json", key=f"import-{stored.id}", max_upload_size=1
    )
    if upload is None or st.session_state.get("scenario-imported") == upload.file_id:
        return
    with shell.plain_errors():
        scenario = Scenario.from_json(upload.getvalue())
        _check(baseline, scenario)
        saved = scenarios.saved(state.project(), stored)
        clash = any(each.name == scenario.name and each != scenario for each in saved)
        if clash and not st.button(f"Replace the saved {escape(scenario.name)} with this file"):
            return
        scenarios.save(state.project(), stored, scenario)
        st.session_state["scenario-imported"] = upload.file_id


def _check(baseline: Baseline, scenario: Scenario) -> None:
    scenario_hazards(baseline.model, baseline.book, scenario, rows=slice(1))


def _fits(baseline: Baseline, scenario: Scenario) -> bool:
    try:
        _check(baseline, scenario)
    except InputError:
        return False
    return True
