"""The form with the analyst's assumptions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss.results import Result
from gbst_core.analysis.expected_loss.settings import (
    DEFAULT_CONVERSION_FACTOR,
    DEFAULT_RULES,
    SCHEDULES,
    Settings,
)
from gbst_core.analysis.expected_loss.sources import SourceFile, Sources
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.errors import InputError
from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.servicing import SERVICING_ROLES
from gbst_core.portfolio.workouts import WORKOUT_ROLES
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout, state
from pages.widgets.text import escape

_ESTIMATED, _CONSTANT = "From past losses", "Constant"
_LGD_ROLES = {_ESTIMATED: "", _CONSTANT: "", "By segment": "lgd_segment", "From a column": "lgd"}
_LOSSES_IN = ("This portfolio's file", "A separate file")
_UNITS = {None: "Guess", "percent": "Per cent (12)", "fraction": "Fraction (0.12)"}
_LATE_RANGES = ("1-29", "30-59", "60-89")
_MAX_SEGMENTS = 60


def show(stored: StoredPortfolio, run: Run, result: Result | None, busy: bool) -> None:
    """Draw the assumptions, starting from the last ones used, and the button that calculates."""
    last, key = expected_loss_jobs.last_settings(run), f"loss-{run.id}"
    sources: Sources | None = expected_loss_jobs.last_sources(run)
    tabs = st.tabs(["LGD and exposure", "Stages", "Late loans", "Scenarios", "Overlay", "Columns"])
    with tabs[0]:
        cells = st.columns(4, vertical_alignment="bottom")
        how = _ask_lgd_source(cells[0], last, key)
        given: dict[str, Any] = {}
        columns: dict[str, str] = {}
        if how == _ESTIMATED:
            sources = _ask_past_losses(cells, stored, run, key)
        else:
            given, columns = _ask_lgd(cells, _LGD_ROLES[how], stored, last, key)
        given |= _ask_exposure(last, key)
    with tabs[1]:
        given |= _ask_stages(last, key)
    with tabs[2]:
        given["late_pd"] = _ask_late_pd(last, key)
    with tabs[3]:
        given["scenarios"] = _ask_scenarios(stored, last, key)
    with tabs[4]:
        given |= _ask_overlay(last, key)
    with tabs[5]:
        columns |= _ask_columns(stored, last, result, key)
    if st.button("Calculate", type="primary", disabled=busy, key=f"{key}-start"):
        with layout.plain_errors():
            if sources is None:
                raise InputError("No file of past losses is given. Upload one.")
            if how == _CONSTANT and given["lgd"] is None:
                raise InputError(f"The LGD is blank. Give it, or choose '{_ESTIMATED}'.")
            calculate(run, Settings(columns, **given), sources)


def calculate(run: Run, settings: Settings, sources: Sources) -> None:
    """Calculate or start to, and draw the page again."""
    with st.spinner("Calculating"):
        expected_loss_jobs.calculate(run, settings, sources)
    st.rerun()


def _ask_percent(
    label: str, share: float | None, key: str, highest: float = 100, **options: Any
) -> Any:
    """Ask for a percentage, and return it as a fraction, or None if the box is empty."""
    value = None if share is None else round(100.0 * share, 8)
    typed = st.number_input(label, 0.0, float(highest), value, 1.0, key=key, **options)
    return None if typed is None else typed / 100


def _ask_shares(
    headings: tuple[str, str], labels: list[str], known: dict[str, float], key: str
) -> dict[str, float]:
    """Ask for a table of labels and percentages, and return the filled rows as fractions."""
    percents = [round(100 * known.get(label, float("nan")), 8) for label in labels]
    table = pd.DataFrame(dict(zip(headings, (labels, percents), strict=True)))
    rows = st.data_editor(
        table.astype(dict(zip(headings, ("string", float), strict=True))),
        width=480,
        hide_index=True,
        num_rows="dynamic",
        placeholder="–",
        key=f"{key}-{known}",  # or rows that were added would be added again once stored
    ).dropna()
    return {str(label): float(percent) / 100 for label, percent in rows.to_numpy()}


def _ask_column(label: str, names: list[str], chosen: str | None, key: str) -> str | None:
    """Ask for one of `names`. None leaves it to be guessed, and "" means that there is none."""
    options: list[str | None] = [None, "", *names]
    labels = ["Guess", "None", *names]
    index = options.index(chosen) if chosen in options else 0
    return options[st.selectbox(label, range(len(options)), index, labels.__getitem__, key)]


def _ask_lgd_source(cell: DeltaGenerator, last: Settings, key: str) -> str:
    named = (how for how, role in _LGD_ROLES.items() if last.columns.get(role))
    before = next(named, _ESTIMATED if last.lgd is None else _CONSTANT)
    return cell.selectbox("LGD", list(_LGD_ROLES), list(_LGD_ROLES).index(before), key=f"{key}-how")


def _ask_past_losses(
    cells: Sequence[DeltaGenerator], stored: StoredPortfolio, run: Run, key: str
) -> Sources | None:
    """Return the sources with the chosen file and columns, or None while that file is lacking."""
    last, file, names = expected_loss_jobs.last_sources(run), None, stored.columns
    where = cells[1].selectbox(
        "Past losses are in", _LOSSES_IN, int(bool(last.losses)), key=f"{key}-in"
    )
    if where == _LOSSES_IN[1]:
        names = []
        with layout.plain_errors():
            if file := _ask_file(run, last.losses, key):
                names = expected_loss_jobs.columns_of(run, file)
        if not names:
            return None
    known, chosen = last.loss_columns if file == last.losses else {}, {}
    with cells[2].popover("Columns of the losses"):
        thirds, which = st.columns(3), file.sha256 if file else "tape"
        for place, (role, label) in enumerate(WORKOUT_ROLES.items()):
            with thirds[place % 3]:
                name = _ask_column(label, names, known.get(role), f"{key}-{which}-{role}")
            if name is not None:
                chosen[role] = name
    return replace(last, losses=file, loss_columns=chosen)


def _ask_file(run: Run, file: SourceFile | None, key: str) -> SourceFile | None:
    """Return the uploaded file of past losses, or else the one that the run has."""
    given = st.file_uploader(
        f"Replace {escape(file.name)}" if file else "File of past losses",
        key=f"{key}-losses",
        help="A row for each default, with exposure at default and recoveries, a loss or an LGD.",
    )
    if given is None:
        return file
    if (kept := f"{key}-kept-{given.file_id}") not in st.session_state:
        st.session_state[kept] = expected_loss_jobs.keep_file(run, given.name, given)
    return st.session_state[kept]


def _ask_lgd(
    cells: Sequence[DeltaGenerator], role: str, stored: StoredPortfolio, last: Settings, key: str
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the analyst's own LGD, and the column that it comes from, by role."""
    with cells[1]:
        label = "LGD where none is given (%)" if role else "Loss given default (%)"
        hint = _ESTIMATED if role else None
        given = {"lgd": _ask_percent(label, last.lgd, f"{key}-lgd", placeholder=hint)}
    if not role:
        return given, {}
    features = stored.load().features
    texts = [str(name) for name in features.select_dtypes("category")]
    names = [*texts, *(name for name in stored.columns if name not in texts)]
    if role == "lgd":
        names = sorted(stored.columns, key=lambda n: "lgd" not in n.lower() and "Given" not in n)
    index = names.index(last.columns[role]) if last.columns.get(role) in names else 0
    name = cells[2].selectbox(SERVICING_ROLES[role], names, index, key=f"{key}-{role}")
    if role == "lgd_segment":
        known = last.lgd_by_segment if name == last.columns.get(role) else {}
        commonest = features[name].value_counts().index[:_MAX_SEGMENTS] if name in features else []
        labels = sorted(
            {*known, *(f"{v:g}" if isinstance(v, float) else str(v) for v in commonest)}
        )
        given["lgd_by_segment"] = _ask_shares(
            ("Segment", "LGD (%)"), labels, known, f"{key}-segments-{name}"
        )
    return given, {role: name}


def _ask_exposure(last: Settings, key: str) -> dict[str, Any]:
    given: dict[str, Any] = {}
    median: dict[str, Any] = {"placeholder": "The median"}
    cells = [cell for _ in range(2) for cell in st.columns(4, vertical_alignment="bottom")]
    given["schedule"] = cells[0].selectbox(
        "Repayment", SCHEDULES, SCHEDULES.index(last.schedule), str.capitalize, f"{key}-schedule"
    )
    given["rate_unit"] = cells[1].selectbox(
        "Unit of the rate",
        list(_UNITS),
        list(_UNITS).index(last.rate_unit),
        _UNITS.__getitem__,
        f"{key}-unit",
        placeholder="Guess",
    )
    with cells[2]:
        given["missing_rate"] = _ask_percent(
            "Rate where blank (%)", last.missing_rate, f"{key}-no-rate", 300, **median
        )
    given["missing_term"] = cells[3].number_input(
        "Term where blank (months)", 1, MAX_MONTHS, last.missing_term, key=f"{key}-term", **median
    )
    given["overdue_months"] = cells[4].number_input(
        "Months at risk once past the term", 1, MAX_MONTHS, last.overdue_months, key=f"{key}-over"
    )
    with cells[5]:
        given["conversion_factor"] = _ask_percent(
            "Credit lines: conversion (%)",
            last.conversion_factor,
            f"{key}-conversion",
            placeholder=f"{100 * DEFAULT_CONVERSION_FACTOR:g}, assumed",
            help="The share of the undrawn limit that is drawn by the time of default.",
        )
    given["credit_line_months"] = cells[6].number_input(
        "Credit lines: life (months)", 1, MAX_MONTHS, last.credit_line_months, key=f"{key}-life"
    )
    worked = cells[7].text_input(
        "Loan id for the workbook",
        last.worked_loan or "",
        placeholder="The largest provision",
        key=f"{key}-worked",
    )
    return given | {"worked_loan": worked.strip() or None}


def _ask_stages(last: Settings, key: str) -> dict[str, Any]:
    left, middle, right = st.columns(3)
    given: dict[str, Any] = {
        "stage_2_days": left.number_input(
            "Stage 2: days past due above", 0, 999, last.stage_2_days, key=f"{key}-2"
        ),
        "stage_3_days": middle.number_input(
            "Stage 3: days past due from", 1, 999, last.stage_3_days, key=f"{key}-3"
        ),
        "pd_ratio": right.number_input(
            "Stage 2: times the PD at origination",
            value=float(last.pd_ratio),
            step=0.25,
            key=f"{key}-ratio",
            help="Needs a behavioural model, or a column of lifetime PD at origination.",
        ),
    }
    left, middle, right = st.columns(3)
    given["defaults_without_balance"] = rule = left.selectbox(
        "Defaults without a balance",
        list(DEFAULT_RULES),
        list(DEFAULT_RULES).index(last.defaults_without_balance),
        DEFAULT_RULES.__getitem__,
        f"{key}-defaults",
        help="Those still owed are in stage 3 at their scheduled balance. A default with no date "
        "counts as recent, unless most of the file's loans are paid off.",
    )
    given["write_off_months"] = middle.number_input(
        "Written off after (months in default)",
        1,
        MAX_MONTHS,
        last.write_off_months,
        key=f"{key}-write-off",
        disabled=rule != "recent",
    )
    given["probation_months"] = right.number_input(
        "Stage 2: months after a cure", 0, MAX_MONTHS, last.probation_months, key=f"{key}-probation"
    )
    given["cecl"] = st.toggle("Lifetime loss for all loans (CECL)", last.cecl, key=f"{key}-cecl")
    return given


def _ask_late_pd(last: Settings, key: str) -> dict[str, float]:
    st.caption(
        "The chance that a late loan defaults without catching up. Days that you leave blank take "
        "it from the file's own late loans. A behavioural model needs none."
    )
    ranges = list(_LATE_RANGES if set(last.late_pd) <= set(_LATE_RANGES) else last.late_pd)
    return _ask_shares(("Days past due", "PD (%)"), ranges, last.late_pd, f"{key}-late")


def _ask_overlay(last: Settings, key: str) -> dict[str, Any]:
    left, right = st.columns([1, 3])
    amount = left.number_input(
        "Management overlay",
        value=float(last.overlay),
        step=1000.0,
        key=f"{key}-overlay",
        help="An amount in the file's currency. It is a line of its own, in no loan's figures.",
    )
    reason = right.text_input("Its reason", last.overlay_reason, key=f"{key}-reason")
    return {"overlay": amount, "overlay_reason": reason.strip() if amount else ""}


def _ask_scenarios(
    stored: StoredPortfolio, last: Settings, key: str
) -> tuple[tuple[Scenario, float], ...]:
    if not (saved := scenarios_jobs.saved(state.project(), stored)):
        st.caption("Save scenarios on the What if page, under The portfolio, to weight them here.")
        return ()
    st.caption("The baseline takes the weight that is left.")
    weights, chosen = {scenario.name: weight for scenario, weight in last.scenarios}, []
    for scenario in saved:
        weight = _ask_percent(
            f"Weight of {escape(scenario.name)} (%)",
            weights.get(scenario.name, 0.0),
            f"{key}-weight-{scenario.name}",
            help=escape(scenario.describe()),
            width=360,
        )
        chosen += [(scenario, weight)] if weight else []
    return tuple(chosen)


def _ask_columns(
    stored: StoredPortfolio, last: Settings, result: Result | None, key: str
) -> dict[str, str]:
    st.caption(
        "The status and the as-of date come from the portfolio's mapping. Without a grade column, "
        "grades are those of the Validation page."
    )
    chosen, cells = {}, st.columns(3)
    roles = [role for role in SERVICING_ROLES if role not in _LGD_ROLES.values()]
    for place, role in enumerate(roles):
        guessed = result and role not in last.columns and result.columns.get(role, "none")
        label = SERVICING_ROLES[role] + (f" (guessed: {escape(guessed)})" if guessed else "")
        with cells[place % 3]:
            name = _ask_column(
                label, stored.columns, last.columns.get(role), f"{key}-column-{role}"
            )
        if name is not None:
            chosen[role] = name
    return chosen
