"""The What-if page's view of the whole portfolio, under a new scenario or the saved ones."""

from dataclasses import replace

import streamlit as st

from gbst_core.analysis.scenarios import charts, impact
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import MAX_NAME_LENGTH, Scenario
from gbst_core.analysis.scenarios.impact import STEPS, Baseline, ScenarioResult, Sensitivities
from gbst_core.analysis.scenarios.projection import scenario_hazards
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES
from gbst_core.utils.formatting import COUNT, SHARE, SHORT_SHARE, format_count
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout, state
from pages.views.what_if import scenario_form
from pages.widgets import display
from pages.widgets.text import escape

_VIEWS = ("Curves", "Risk bands", "Sensitivities", "Saved scenarios")
_COLUMNS = {
    "scenario": st.column_config.TextColumn("Scenario", pinned=True),
    "pd": st.column_config.NumberColumn("Mean PD", **SHARE.column_options),
    "pd_change": st.column_config.NumberColumn("Added PD", **SHARE.column_options),
    "expected_defaults": st.column_config.NumberColumn("Defaults", **COUNT.column_options),
    "exposure_weighted_pd": st.column_config.NumberColumn("Weighted PD", **SHARE.column_options),
    "prepayment": st.column_config.NumberColumn("Prepaid", **SHARE.column_options),
    "definition": st.column_config.TextColumn("Definition"),
}


@st.fragment
@layout.catch_bugs()
def show(stored: StoredPortfolio, run: Run) -> None:
    name = run.champion()
    limit: int | None = impact.interactive_limit(run.load_model(name))
    loans = len(stored.load())
    if stored.mapping.behavioural:
        with st.spinner("Reading where each loan stands today"):
            loans = len(scenarios_jobs.loans_today(stored).open)
        if not loans:
            st.info("No loan is open at the history's last report, so none can be stressed.")
            return
    if limit and (
        loans <= limit or st.toggle(f"Use all {format_count(loans, 'loan')}, which is slower")
    ):
        limit = None
    baseline = _baseline(run.id, name, limit, run)
    if baseline.today_note:
        st.caption(baseline.today_note)
    left, right = st.columns([1, 2], gap="medium")
    scenario = None
    with left, layout.plain_errors():
        scenario, key = scenario_form.show(stored.id, baseline)
        exposure = _pick_exposure(stored, baseline)
        _offer_to_save(stored, scenario, key)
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
            _show_tornado(run.id, name, baseline)
            return
        if baseline.sample_note:
            st.info(baseline.sample_note, icon=":material/info:")
        if view == "Saved scenarios":
            _show_saved(stored, baseline, exposure)
            return
        result = baseline.evaluate(replace(scenario, name="Scenario"))
        warnings, notes = baseline.cautions(result)
        notes = _show_headline(baseline, result, exposure) + notes
        with st.container():  # always there, so that a warning does not remount the chart
            display.warnings(warnings)
        (_show_curves if view == "Curves" else _show_bands)(baseline, result)
        display.notes(notes)
        _offer_downloads(baseline, result, exposure)


@st.cache_resource(max_entries=2, show_spinner="Predicting the baseline")
def _baseline(run_id: str, name: str, limit: int | None, _run: Run) -> Baseline:
    return scenarios_jobs.baseline_of(_run, _run.load_model(name), limit)


@st.cache_resource(max_entries=16, show_spinner="Moving each input down and up")
def _sensitivities(run_id: str, name: str, step: str, _baseline: Baseline) -> Sensitivities:
    return impact.sensitivities(_baseline, step)


@st.cache_resource(max_entries=8, show_spinner=False)
def _exposures(portfolio_id: str, _baseline: Baseline) -> tuple[list[str], str | None]:
    features = _baseline.book.features
    return impact.exposure_columns(features), impact.guess_exposure(features)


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


def _show_headline(baseline: Baseline, result: ScenarioResult, exposure: str | None) -> list[str]:
    """Draw the figures, and return the notes that belong to them."""
    before, after = impact.summary(baseline, [result], exposure).to_dict("records")
    shown = {"pd": "Mean PD", "expected_defaults": "Expected defaults"}
    shown |= {"exposure_weighted_pd": "Exposure-weighted PD"} if exposure else {}
    with st.container(horizontal=True):
        for column, label in shown.items():
            old, new = before[column], after[column]
            if column == "expected_defaults":
                value, change = COUNT(new), f"{new - old:+,.0f} from {COUNT(old)}"
            else:
                value, change = SHARE(new), f"{100 * (new - old):+.2f} pt from {SHARE(old)}"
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
    notes = ([] if baseline.today_note else notes) + baseline.weight_notes
    if result.scenario.segment and after["segment_share"]:
        notes.append(
            f"The segment holds {SHORT_SHARE(after['segment_share'])} of the loans. Its own PD "
            f"goes from {SHARE(after['segment_pd_before'])} to {SHARE(after['segment_pd'])}."
        )
    if exposure is None:
        notes.append(
            "There is no exposure-weighted PD, because no exposure column is chosen. Choose one "
            "if a feature holds the amount at risk."
        )
        return notes
    if exposure in result.loans.moved:
        notes.append(f"The scenario changes '{exposure}', and the weights change with it.")
    if unweighted := int((baseline.exposure(result, exposure) == 0).sum()):
        notes.append(
            f"'{exposure}' is blank, zero or negative for {format_count(unweighted, 'loan')}, "
            "which the exposure-weighted PD leaves out."
        )
    return notes


def _show_curves(baseline: Baseline, result: ScenarioResult) -> None:
    display.chart(
        charts.curves_chart(baseline.result, result),
        "Cumulative incidence, before and after",
        f"The average over the portfolio. Scenario: {result.scenario.describe()}.",
        "scenario-curves",
    )


def _show_bands(baseline: Baseline, result: ScenarioResult) -> None:
    counts = impact.migration(baseline, result)
    riskier, safer = impact.band_moves(counts)
    display.chart(
        charts.migration_chart(counts),
        "Migration between risk bands",
        f"Of {format_count(len(baseline), 'loan')}, {riskier:,} move to a riskier band (right of "
        f"the diagonal) and {safer:,} to a safer one. The bands are fifths of the baseline's PD, "
        "fewer where loans tie, and stay fixed.",
        "scenario-migration",
    )
    display.offer(counts.reset_index(), "scenario-migration.csv", "Download the migration")


def _offer_downloads(baseline: Baseline, result: ScenarioResult, exposure: str | None) -> None:
    with st.container(horizontal=True):
        figures = impact.summary(baseline, [result], exposure)
        display.offer(figures, "scenario.csv", "Download the figures")
        curves = impact.curve_table(baseline, [result])
        display.offer(curves, "scenario-by-month.csv", "Download the curves")


def _show_tornado(run_id: str, name: str, baseline: Baseline) -> None:
    step = st.radio(
        "Move each input by",
        list(STEPS),
        format_func=lambda key: escape(STEPS[key]),
        horizontal=True,
    )
    sensitivities = _sensitivities(run_id, name, step, baseline)
    if sensitivities.table.empty:
        st.info("No column of numbers can be moved by this step. Try the other.")
        return
    shown = min(len(sensitivities.table), charts.TORNADO_ROWS)
    display.chart(
        charts.tornado_chart(sensitivities.table),
        "What the portfolio's PD is most sensitive to",
        f"Each input is moved alone from the baseline; these are the {shown} "
        f"strongest of {len(sensitivities.table)}. {sensitivities.note}",
        "scenario-tornado",
    )
    display.offer(sensitivities.table, "sensitivities.csv")


def _offer_to_save(stored: StoredPortfolio, scenario: Scenario, key: str) -> None:
    given = "" if scenario.name == Scenario().name else scenario.name
    name = st.text_input("Scenario name", given, MAX_NAME_LENGTH, key=f"{key}-name").strip()
    taken = name in [other.name for other in scenarios_jobs.saved(state.project(), stored)]
    with st.container(horizontal=True):
        label = "Replace saved scenario" if taken else "Save scenario"
        pressed = st.button(label, type="primary", key=f"{key}-save")
        st.button("Reset", on_click=scenario_form.reset_to, args=(stored.id, Scenario()))
    if pressed:
        with layout.plain_errors():
            scenarios_jobs.save(state.project(), stored, replace(scenario, name=name))
            st.toast(f"Saved {escape(name)}")


def _show_saved(stored: StoredPortfolio, baseline: Baseline, exposure: str | None) -> None:
    body = st.container()
    _offer_import(stored, baseline)
    with body:
        if not (saved := scenarios_jobs.saved(state.project(), stored)):
            st.info("No scenario is saved yet. Name one and save it, or import one.")
            return
        names = [scenario.name for scenario in saved]
        picked = st.multiselect("Scenarios to compare", names, names[:6])
        results = []
        for scenario in saved:
            if scenario.name not in picked:
                continue
            with layout.plain_errors():
                results.append(_evaluate(id(baseline), scenario.to_json(), baseline)[1])
                warnings, _ = baseline.cautions(results[-1])
                display.warnings(f"{scenario.name}: {text}" for text in warnings)
        _show_comparison(baseline, results, exposure)
        for place, scenario in enumerate(saved):
            _show_saved_row(stored, baseline, scenario, place)


@st.cache_resource(max_entries=16, show_spinner="Working out the scenarios")
def _evaluate(
    baseline_id: int, definition: str, _baseline: Baseline
) -> tuple[Baseline, ScenarioResult]:
    # The baseline is kept with its outcome, so that its id cannot pass to another.
    return _baseline, _baseline.evaluate(Scenario.from_json(definition))


def _show_comparison(
    baseline: Baseline, results: list[ScenarioResult], exposure: str | None
) -> None:
    rows = impact.summary(baseline, results, exposure)
    shown = [name for name in _COLUMNS if name in rows]
    display.table(rows, "scenarios.csv", column_config=_COLUMNS, column_order=shown)
    cause: str = CAUSES[0]
    if baseline.model.n_causes_ > 1:
        cause = st.radio("Curves of", CAUSES, format_func=str.capitalize, horizontal=True)
    display.chart(
        charts.comparison_chart(baseline.result, results, cause),
        f"Saved scenarios side by side: {cause}",
        "Each is the average over the whole portfolio, under the current champion.",
        "scenario-comparison",
    )
    display.offer(
        impact.curve_table(baseline, results), "scenarios-by-month.csv", "Download the curves"
    )


def _show_saved_row(
    stored: StoredPortfolio, baseline: Baseline, scenario: Scenario, place: int
) -> None:
    key = f"{place}-{scenario.name}"
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"**{escape(scenario.name)}**", width="stretch")
        st.button(
            "Open",
            key=f"open-{key}",
            on_click=scenario_form.reset_to,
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


def _offer_import(stored: StoredPortfolio, baseline: Baseline) -> None:
    upload = st.file_uploader(
        "Import a scenario", type="json", key=f"import-{stored.id}", max_upload_size=1
    )
    if upload is None or st.session_state.get("scenario-imported") == upload.file_id:
        return
    with layout.plain_errors():
        scenario = Scenario.from_json(upload.getvalue())
        _check_fits(baseline, scenario)
        saved = scenarios_jobs.saved(state.project(), stored)
        clash = any(other.name == scenario.name and other != scenario for other in saved)
        if clash and not st.button(f"Replace the saved {escape(scenario.name)} with this file"):
            return
        scenarios_jobs.save(state.project(), stored, scenario)
        st.session_state["scenario-imported"] = upload.file_id


def _check_fits(baseline: Baseline, scenario: Scenario) -> None:
    """Raise `InputError` if the scenario does not suit this model and these loans."""
    scenario_hazards(baseline.model, baseline.book, scenario, rows=slice(1))


def _fits(baseline: Baseline, scenario: Scenario) -> bool:
    try:
        _check_fits(baseline, scenario)
    except InputError:
        return False
    return True
