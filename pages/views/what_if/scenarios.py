"""The What-if page's view of the whole portfolio under a scenario.

Saving, importing and comparing scenarios.
"""

from dataclasses import replace

import streamlit as st

from gbst_core.analysis.scenarios import charts, definition, impact
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import LONGEST_NAME, Scenario
from gbst_core.analysis.scenarios.impact import (
    STEPS,
    Baseline,
    Outcome,
    Sensitivities,
    interactive_limit,
    sensitivities,
)
from gbst_core.analysis.scenarios.projection import scenario_hazards
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout, state
from pages.views.what_if import scenario_form
from pages.widgets import display
from pages.widgets.text import escape, percent

_VIEWS = ("Curves", "Risk bands", "Sensitivities", "Saved scenarios")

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


@st.fragment
@layout.last_resort()
def show(stored: StoredPortfolio, run: Run) -> None:
    name = run.champion()
    limit: int | None = interactive_limit(run.load_model(name))
    loans = len(stored.load())
    if limit and (
        loans <= limit or st.toggle(f"Use all {format_count(loans, 'loan')}, which is slower")
    ):
        limit = None
    baseline = _baseline(run.id, name, limit, stored, run)
    left, right = st.columns([1, 2], gap="medium")
    scenario = None
    with left, layout.plain_errors():
        scenario, key = scenario_form.show(stored.id, baseline)
        exposure = _pick_exposure(stored, baseline)
        save_controls(stored, scenario, key)
    if scenario is None:
        return
    with right, layout.plain_errors():
        view = st.segmented_control(
            "Result",
            _VIEWS,
            default=_VIEWS[0],
            key="scenario-view",
            required=True,
            label_visibility="collapsed",
        )
        if view == "Sensitivities":
            _tornado(run.id, name, baseline)
            return
        if baseline.sample_note:
            st.info(baseline.sample_note, icon=":material/info:")
        if view == "Saved scenarios":
            show_saved(stored, baseline, exposure)
            return
        outcome = baseline.evaluate(replace(scenario, name="Scenario"))
        warnings, notes = baseline.cautions(outcome)
        notes = _headline(baseline, outcome, exposure) + notes
        with st.container():  # always there, so that a warning does not remount the chart
            display.warnings(warnings)
        (_curves if view == "Curves" else _bands)(baseline, outcome)
        display.notes(notes)
        _downloads(baseline, outcome, exposure)


@st.cache_resource(max_entries=2, show_spinner="Predicting the baseline")
def _baseline(
    run_id: str, name: str, limit: int | None, _stored: StoredPortfolio, _run: Run
) -> Baseline:
    return Baseline(_run.load_model(name), _stored.load(), _run.split().train, limit)


@st.cache_resource(max_entries=16, show_spinner="Moving each input down and up")
def _sensitivities(run_id: str, name: str, step: str, _baseline: Baseline) -> Sensitivities:
    return sensitivities(_baseline, step)


@st.cache_resource(max_entries=8, show_spinner=False)
def _exposures(portfolio_id: str, _baseline: Baseline) -> tuple[list[str], str | None]:
    features = _baseline.book.features
    return definition.exposure_columns(features), definition.guess_exposure(features)


def _pick_exposure(stored: StoredPortfolio, baseline: Baseline) -> str | None:
    names, guess = _exposures(stored.id, baseline)
    key, kept = f"exposure-{stored.id}", f"exposure-kept-{stored.id}"
    if key not in st.session_state:
        st.session_state[key] = st.session_state.get(kept, guess)
    st.session_state[kept] = st.selectbox(
        "Exposure column",
        names,
        None,
        key=key,
        placeholder="None",
        help="Weighs each loan's PD. The first choice is a guess from the columns' names.",
    )
    return st.session_state[kept]


def _headline(baseline: Baseline, outcome: Outcome, exposure: str | None) -> list[str]:
    """Draw the figures, and give the notes that belong to them."""
    before, after = impact.summary(baseline, [outcome], exposure).to_dict("records")
    shown = {"pd": "Mean PD", "expected_defaults": "Expected defaults"}
    shown |= {"exposure_weighted_pd": "Exposure-weighted PD"} if exposure else {}
    with st.container(horizontal=True):
        for column, label in shown.items():
            old, new = before[column], after[column]
            if column == "expected_defaults":
                value, change = f"{new:,.0f}", f"{new - old:+,.0f} from {old:,.0f}"
            else:
                value, change = (
                    percent(new, 2),
                    f"{100 * (new - old):+.2f} pt from {percent(old, 2)}",
                )
            moved = abs(new - old) > 1e-12
            st.metric(
                label,
                value,
                change if moved else "As the baseline",
                "inverse" if moved else "off",
                delta_arrow="auto" if moved else "off",
                border=True,
            )
    period = (
        f"from origination to month {after['month']}" if after["month"] > 1 else "over one period"
    )
    notes = [f"Figures are for the whole portfolio, training loans too, {period}."]
    if outcome.scenario.segment and after["segment_share"]:
        notes.append(
            f"The segment holds {percent(after['segment_share'])} of the loans. Its own PD goes "
            f"from {percent(after['segment_pd_before'], 2)} to {percent(after['segment_pd'], 2)}."
        )
    if exposure is None:
        notes.append(
            "There is no exposure-weighted PD, because no exposure column is chosen. Choose one "
            "if a feature holds the amount at risk."
        )
        return notes
    if exposure in outcome.loans.moved:
        notes.append(f"The scenario changes '{exposure}', and the weights change with it.")
    if unweighted := int((baseline.exposure(outcome, exposure) == 0).sum()):
        notes.append(
            f"'{exposure}' is blank, zero or negative for {format_count(unweighted, 'loan')}, "
            "which the exposure-weighted PD leaves out."
        )
    return notes


def _curves(baseline: Baseline, outcome: Outcome) -> None:
    display.chart(
        charts.curves_chart(baseline.outcome, outcome),
        "Cumulative incidence, before and after",
        f"The average over the portfolio. Scenario: {outcome.scenario.describe()}.",
        "scenario-curves",
    )


def _bands(baseline: Baseline, outcome: Outcome) -> None:
    counts = impact.migration(baseline, outcome)
    riskier, safer = impact.band_moves(counts)
    display.chart(
        charts.migration_chart(counts),
        "Migration between risk bands",
        f"Of {format_count(len(baseline), 'loan')}, {riskier:,} move to a riskier band (right of the "
        f"diagonal) and {safer:,} to a safer one. The bands are fifths of the baseline's PD, "
        "fewer where loans tie, and stay fixed.",
        "scenario-migration",
    )
    display.offer(counts.reset_index(), "scenario-migration.csv", "Download the migration")


def _downloads(baseline: Baseline, outcome: Outcome, exposure: str | None) -> None:
    with st.container(horizontal=True):
        figures = impact.summary(baseline, [outcome], exposure)
        display.offer(figures, "scenario.csv", "Download the figures")
        curves = impact.curve_table(baseline, [outcome])
        display.offer(curves, "scenario-by-month.csv", "Download the curves")


def _tornado(run_id: str, name: str, baseline: Baseline) -> None:
    step = st.radio(
        "Move each input by", list(STEPS), format_func=lambda s: escape(STEPS[s]), horizontal=True
    )
    found = _sensitivities(run_id, name, step, baseline)
    if found.table.empty:
        st.info("No column of numbers can be moved by this step. Try the other.")
        return
    shown = min(len(found.table), charts.TORNADO_ROWS)
    display.chart(
        charts.tornado_chart(found.table),
        "What the portfolio's PD is most sensitive to",
        f"Each input is moved alone from the baseline; these are the {shown} "
        f"strongest of {len(found.table)}. {found.note}",
        "scenario-tornado",
    )
    display.offer(found.table, "sensitivities.csv")


def save_controls(stored: StoredPortfolio, scenario: Scenario, key: str) -> None:
    given = "" if scenario.name == Scenario().name else scenario.name
    name = st.text_input("Scenario name", given, LONGEST_NAME, key=f"{key}-name").strip()
    taken = name in [each.name for each in scenarios_jobs.saved(state.project(), stored)]
    with st.container(horizontal=True):
        label = "Replace saved scenario" if taken else "Save scenario"
        pressed = st.button(label, type="primary", key=f"{key}-save")
        st.button("Reset", on_click=scenario_form.put, args=(stored.id, Scenario()))
    if pressed:
        with layout.plain_errors():
            scenarios_jobs.save(state.project(), stored, replace(scenario, name=name))
            st.toast(f"Saved {escape(name)}")


def show_saved(stored: StoredPortfolio, baseline: Baseline, exposure: str | None) -> None:
    body = st.container()
    _import(stored, baseline)
    with body:
        if not (saved := scenarios_jobs.saved(state.project(), stored)):
            st.info("No scenario is saved yet. Name one and save it, or import one.")
            return
        names = [each.name for each in saved]
        picked = st.multiselect("Scenarios to compare", names, names[:6])
        outcomes = []
        for scenario in (each for each in saved if each.name in picked):
            with layout.plain_errors():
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
    rows = impact.summary(baseline, outcomes, exposure)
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
        impact.curve_table(baseline, outcomes), "scenarios-by-month.csv", "Download the curves"
    )


def _manage(stored: StoredPortfolio, baseline: Baseline, scenario: Scenario, at: int) -> None:
    key = f"{at}-{scenario.name}"
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"**{escape(scenario.name)}**", width="stretch")
        st.button(
            "Open",
            key=f"open-{key}",
            on_click=scenario_form.put,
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
            on_click=scenarios_jobs.delete,
            args=(state.project(), stored, scenario.name),
        )


def _import(stored: StoredPortfolio, baseline: Baseline) -> None:
    upload = st.file_uploader(
        "Import a scenario", type="json", key=f"import-{stored.id}", max_upload_size=1
    )
    if upload is None or st.session_state.get("scenario-imported") == upload.file_id:
        return
    with layout.plain_errors():
        scenario = Scenario.from_json(upload.getvalue())
        _check(baseline, scenario)
        saved = scenarios_jobs.saved(state.project(), stored)
        clash = any(each.name == scenario.name and each != scenario for each in saved)
        if clash and not st.button(f"Replace the saved {escape(scenario.name)} with this file"):
            return
        scenarios_jobs.save(state.project(), stored, scenario)
        st.session_state["scenario-imported"] = upload.file_id


def _check(baseline: Baseline, scenario: Scenario) -> None:
    scenario_hazards(baseline.model, baseline.book, scenario, rows=slice(1))


def _fits(baseline: Baseline, scenario: Scenario) -> bool:
    try:
        _check(baseline, scenario)
    except InputError:
        return False
    return True
