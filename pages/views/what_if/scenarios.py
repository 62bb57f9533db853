"""The What-if page's view of the whole portfolio, under a new scenario or the saved ones."""

from dataclasses import replace

import pandas as pd
import streamlit as st

from gbst_core.analysis.expected_loss.jobs import last_settings, last_sources
from gbst_core.analysis.scenarios import charts, impact
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import MAX_NAME_LENGTH, Scenario
from gbst_core.analysis.scenarios.impact import STEPS, Baseline, ScenarioResult, Sensitivities
from gbst_core.analysis.scenarios.loss import (
    LossBaseline,
    StagedLoss,
    stage_table,
    with_losses,
)
from gbst_core.analysis.scenarios.projection import scenario_hazards
from gbst_core.errors import InputError
from gbst_core.models.economy.paths import describe_path
from gbst_core.outcomes import CAUSES
from gbst_core.utils.formatting import (
    COUNT,
    MONEY,
    SHARE,
    SHORT_SHARE,
    FormattedTable,
    format_count,
)
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout, state
from pages.views.what_if import scenario_form
from pages.widgets import display
from pages.widgets.text import escape

_VIEWS = ("Curves", "Stages", "Risk bands", "Sensitivities", "Saved scenarios")
_HEADLINES = {
    "pd": "Mean PD",
    "expected_defaults": "Expected defaults",
    "exposure_weighted_pd": "Exposure-weighted PD",
    "provision": "Provision",
    "stage_2_share": "Exposure in stage 2",
}
_COLUMNS = {
    "scenario": st.column_config.TextColumn("Scenario", pinned=True),
    "pd": st.column_config.NumberColumn("Mean PD", **SHARE.column_options),
    "pd_change": st.column_config.NumberColumn("Added PD", **SHARE.column_options),
    "expected_defaults": st.column_config.NumberColumn("Defaults", **COUNT.column_options),
    "exposure_weighted_pd": st.column_config.NumberColumn("Weighted PD", **SHARE.column_options),
    "prepayment": st.column_config.NumberColumn("Prepaid", **SHARE.column_options),
    "provision": st.column_config.NumberColumn("Provision", **MONEY.column_options),
    "stage_2_share": st.column_config.NumberColumn("In stage 2", **SHORT_SHARE.column_options),
    "definition": st.column_config.TextColumn("Definition"),
}


@st.fragment
@layout.catch_bugs()
def show(stored: StoredPortfolio, run: Run) -> None:
    name = run.champion()
    try:
        baseline = _baseline(run.id, name, impact.interactive_limit(run.load_model(name)), run)
    except InputError as error:
        st.info(escape(error))
        return
    loans = format_count(len(baseline.book), "loan")
    if baseline.sample_note and st.toggle(f"Use all {loans}, which is slower"):
        baseline = _baseline(run.id, name, None, run)
    book = None
    why_no_loss: list[str] = []
    if baseline.economy:
        assumptions = repr((replace(last_settings(run), scenarios=()), last_sources(run)))
        book, why_no_loss = _loss_baseline(run.id, name, assumptions, run)
    if baseline.today_note:
        st.caption(baseline.today_note)
    left, right = st.columns([1, 2], gap="medium")
    scenario = None
    with left, layout.plain_errors():
        scenario, key = scenario_form.show(stored.id, baseline)
        exposure = None if book else _pick_exposure(stored, baseline)
        _offer_to_save(stored, baseline, scenario, key)
    if scenario is None:
        return
    with right, layout.plain_errors():
        view = st.segmented_control(
            "Result",
            [view for view in _VIEWS if book or view != "Stages"],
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
            _show_saved(stored, baseline, book, exposure)
            return
        result = baseline.evaluate(replace(scenario, name="Scenario"))
        warnings, notes = baseline.cautions(result)
        figures, loss = impact.summary(baseline, [result], exposure), None
        if book:
            exact_key = f"scenario-all-losses-{run.id}"
            limit = len(book) if st.session_state.get(exact_key) else book.quick_limit
            loss = book.evaluate(scenario, limit)
            figures, notes = with_losses(figures, [book.result, loss]), notes + book.notes(loss)
        _show_headline(figures)
        with st.container():  # always there, so that a warning does not remount the chart
            display.warnings(warnings)
        if view == "Stages" and book and loss:
            _show_stages(book.result, loss)
        else:
            (_show_bands if view == "Risk bands" else _show_curves)(baseline, result)
        basis = _describe_basis(baseline, result, figures)
        if not book:
            basis += _describe_exposure(baseline, result, exposure)
        display.notes([*basis, *notes, *why_no_loss])
        if book and book.quick_limit < len(book):
            loans = format_count(len(book), "loan")
            st.toggle(f"Measure the provision on all {loans}, which is slower", key=exact_key)
        _offer_downloads(baseline, result, figures)


@st.cache_resource(max_entries=2, show_spinner="Predicting the baseline")
def _baseline(run_id: str, name: str, limit: int | None, _run: Run) -> Baseline:
    return scenarios_jobs.baseline_of(_run, _run.load_model(name), limit)


@st.cache_resource(max_entries=2, show_spinner="Measuring the baseline's provision")
def _loss_baseline(
    run_id: str, name: str, assumptions: str, _run: Run
) -> tuple[LossBaseline | None, list[str]]:
    """Return the baseline's provision, or the reason why there is none."""
    try:
        return scenarios_jobs.loss_baseline_of(_run, name), []
    except InputError as error:
        return None, [f"There is no provision here. {error}"]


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


def _show_headline(figures: pd.DataFrame) -> None:
    before, after = figures.to_dict("records")
    shown = {column: label for column, label in _HEADLINES.items() if column in figures}
    if "provision" in shown:
        del shown["expected_defaults"]
    with st.container(horizontal=True):
        for column, label in shown.items():
            old, new = before[column], after[column]
            if column == "expected_defaults":
                value, change = COUNT(new), f"{new - old:+,.0f} from {COUNT(old)}"
            elif column == "provision":
                growth = f"{new / old - 1:+.1%} " if old else ""
                value, change = MONEY(new), f"{growth}from {MONEY(old)}"
            else:
                value, change = SHARE(new), f"{100 * (new - old):+.2f} pt from {SHARE(old)}"
            moved = abs(new - old) > 1e-12 * max(old, 1)
            st.metric(
                label,
                value,
                change if moved else "As the baseline",
                "inverse" if moved else "off",
                delta_arrow="auto" if moved else "off",
                border=True,
            )


def _describe_basis(baseline: Baseline, result: ScenarioResult, figures: pd.DataFrame) -> list[str]:
    after = figures.iloc[-1]
    period = (
        f"from origination to month {after['month']}" if after["month"] > 1 else "over one period"
    )
    notes = [f"Figures are for the whole portfolio, training loans too, {period}."]
    notes = ([] if baseline.today_note else notes) + baseline.weight_notes + baseline.path_notes
    if baseline.economy and result.economy and result.scenario.economy:
        notes.append(describe_path(result.economy))
    if result.scenario.segment and after["segment_share"]:
        notes.append(
            f"The segment holds {SHORT_SHARE(after['segment_share'])} of the loans. Its own PD "
            f"goes from {SHARE(after['segment_pd_before'])} to {SHARE(after['segment_pd'])}."
        )
    return notes


def _describe_exposure(
    baseline: Baseline, result: ScenarioResult, exposure: str | None
) -> list[str]:
    if exposure is None:
        return [
            "There is no exposure-weighted PD, because no exposure column is chosen. Choose one "
            "if a feature holds the amount at risk."
        ]
    notes = []
    if exposure in result.loans.moved:
        notes.append(f"The scenario changes '{exposure}', and the weights change with it.")
    if unweighted := int((baseline.exposure(result, exposure) == 0).sum()):
        notes.append(
            f"'{exposure}' is blank, zero or negative for {format_count(unweighted, 'loan')}, "
            "which the exposure-weighted PD leaves out."
        )
    return notes


def _show_curves(baseline: Baseline, result: ScenarioResult) -> None:
    draw, title = charts.curves_chart, "Cumulative incidence, before and after"
    note = f"The average over the portfolio. Scenario: {result.scenario.describe()}."
    if baseline.economy:
        draw, title = charts.path_and_curves_chart, "The economy's path, and the loans along it"
        note = f"Scenario: {result.scenario.describe()}. {charts.path_note(baseline.economy)}"
    display.chart(draw(baseline.result, result), title, note, "scenario-curves")


def _show_stages(before: StagedLoss, after: StagedLoss) -> None:
    display.chart(
        charts.stages_chart(before, after),
        "Provision by stage, before and after",
        "A loan whose PD has risen enough moves to stage 2, where it carries its lifetime loss.",
        "scenario-stages",
    )
    table = stage_table(before, after)
    formats = dict.fromkeys(table.columns[1:], MONEY)
    shown = [name for name in table.columns if not name.startswith("Provision")]  # it is drawn
    display.table(FormattedTable(table, formats), "scenario-stages.csv", column_order=shown)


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


def _offer_downloads(baseline: Baseline, result: ScenarioResult, figures: pd.DataFrame) -> None:
    with st.container(horizontal=True):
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


def _offer_to_save(
    stored: StoredPortfolio, baseline: Baseline, scenario: Scenario, key: str
) -> None:
    given = "" if scenario.name == Scenario().name else scenario.name
    name = st.text_input("Scenario name", given, MAX_NAME_LENGTH, key=f"{key}-name").strip()
    taken = name in [other.name for other in scenarios_jobs.saved(state.project(), stored)]
    with st.container(horizontal=True):
        label = "Replace saved scenario" if taken else "Save scenario"
        pressed = st.button(label, type="primary", key=f"{key}-save")
        st.button("Reset", on_click=scenario_form.reset_to, args=(stored.id, Scenario()))
    if pressed:
        with layout.plain_errors():
            _check_fits(baseline, scenario)
            scenarios_jobs.save(state.project(), stored, replace(scenario, name=name))
            st.toast(f"Saved {escape(name)}")


def _show_saved(
    stored: StoredPortfolio, baseline: Baseline, book: LossBaseline | None, exposure: str | None
) -> None:
    body = st.container()
    _offer_import(stored, baseline)
    with body:
        if not (saved := scenarios_jobs.saved(state.project(), stored)):
            st.info("No scenario is saved yet. Name one and save it, or import one.")
            return
        names = [scenario.name for scenario in saved]
        picked = st.multiselect("Scenarios to compare", names, names[:6])
        results, (shared, _) = [], baseline.cautions(baseline.result)
        display.warnings(shared)
        for scenario in saved:
            if scenario.name not in picked:
                continue
            try:
                results.append(_evaluate(id(baseline), scenario.to_json(), baseline)[1])
            except InputError as error:
                display.warnings([f"'{scenario.name}' is left out. {error}"])
            else:
                own = (text for text in baseline.cautions(results[-1])[0] if text not in shared)
                display.warnings(f"{scenario.name}: {text}" for text in own)
        _show_comparison(baseline, book, results, exposure)
        for place, scenario in enumerate(saved):
            _show_saved_row(stored, baseline, scenario, place)


@st.cache_resource(max_entries=16, show_spinner="Working out the scenarios")
def _evaluate(
    baseline_id: int, definition: str, _baseline: Baseline
) -> tuple[Baseline, ScenarioResult]:
    # The baseline is kept with its outcome, so that its id cannot pass to another.
    return _baseline, _baseline.evaluate(Scenario.from_json(definition))


@st.cache_resource(max_entries=16, show_spinner="Measuring the scenarios' provisions")
def _measure(book_id: int, definition: str, _book: LossBaseline) -> tuple[LossBaseline, StagedLoss]:
    return _book, _book.evaluate(Scenario.from_json(definition))


def _show_comparison(
    baseline: Baseline,
    book: LossBaseline | None,
    results: list[ScenarioResult],
    exposure: str | None,
) -> None:
    rows, notes = impact.summary(baseline, results, exposure), baseline.path_notes
    if book:
        measured = (_measure(id(book), result.scenario.to_json(), book)[1] for result in results)
        losses = [book.result, *measured]
        rows, notes = with_losses(rows, losses), notes + book.notes(losses[-1])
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
    if baseline.economy:
        display.chart(
            charts.path_chart(baseline.result, results),
            "Their paths of the economy, after its history",
            charts.path_note(baseline.economy),
            "scenario-paths",
        )
    display.notes(notes)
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
        "Import a scenario", type="json", key=f"import-{stored.id}", max_upload_size=20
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
