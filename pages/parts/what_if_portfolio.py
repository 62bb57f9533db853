"""The What-if page's view of the whole portfolio under a scenario."""

from dataclasses import replace

import streamlit as st

from gbst_core.analysis.scenarios import columns, tables
from gbst_core.analysis.scenarios.baseline import Baseline, Outcome, interactive_limit
from gbst_core.analysis.scenarios.sensitivity import STEPS, Sensitivities, sensitivities
from gbst_core.report import scenarios as charts
from gbst_core.words import counted
from gbst_core.workspace import Run, StoredPortfolio
from pages.parts import display, shell
from pages.parts import what_if_portfolio_form as form
from pages.parts import what_if_portfolio_saved as saved
from pages.parts.text import escape, percent

_VIEWS = ("Curves", "Risk bands", "Sensitivities", "Saved scenarios")


@st.fragment
@shell.last_resort()
def show(stored: StoredPortfolio, run: Run) -> None:
    name = run.champion()
    limit: int | None = interactive_limit(run.load_model(name))
    loans = len(stored.load())
    if limit and (
        loans <= limit or st.toggle(f"Use all {counted(loans, 'loan')}, which is slower")
    ):
        limit = None
    baseline = _baseline(run.id, name, limit, stored, run)
    left, right = st.columns([1, 2], gap="medium")
    scenario = None
    with left, shell.plain_errors():
        scenario, key = form.show(stored.id, baseline)
        exposure = _pick_exposure(stored, baseline)
        saved.save_controls(stored, scenario, key)
    if scenario is None:
        return
    with right, shell.plain_errors():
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
            saved.show(stored, baseline, exposure)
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
    return columns.exposure_columns(features), columns.guess_exposure(features)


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
    before, after = tables.summary(baseline, [outcome], exposure).to_dict("records")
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
            f"'{exposure}' is blank, zero or negative for {counted(unweighted, 'loan')}, "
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
    counts = tables.migration(baseline, outcome)
    riskier, safer = tables.band_moves(counts)
    display.chart(
        charts.migration_chart(counts),
        "Migration between risk bands",
        f"Of {counted(len(baseline), 'loan')}, {riskier:,} move to a riskier band (right of the "
        f"diagonal) and {safer:,} to a safer one. The bands are fifths of the baseline's PD, "
        "fewer where loans tie, and stay fixed.",
        "scenario-migration",
    )
    display.offer(counts.reset_index(), "scenario-migration.csv", "Download the migration")


def _downloads(baseline: Baseline, outcome: Outcome, exposure: str | None) -> None:
    with st.container(horizontal=True):
        figures = tables.summary(baseline, [outcome], exposure)
        display.offer(figures, "scenario.csv", "Download the figures")
        curves = tables.curve_table(baseline, [outcome])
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
