"""The Validation page: the choice of loans, the results, recalibration and the settings."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import pandas as pd
import streamlit as st

from gbst_core.analysis.validation import charts, tables
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.analysis.validation.grades import GRADE, MAX_GRADES, UPPER, Scale, read_scale
from gbst_core.analysis.validation.jobs import HELD_OUT, ValidationSource
from gbst_core.analysis.validation.settings import AMBER, CHECKS, GREEN, RED, ValidationSettings
from gbst_core.analysis.validation.validate import Validation
from gbst_core.portfolio.files.detect import SUFFIXES
from gbst_core.utils.formatting import BLANK, SHARE, format_count
from gbst_core.workspace import Run
from pages.shell import layout
from pages.widgets import display
from pages.widgets.text import distinct_labels, escape

_TO_OUTCOMES, _TO_RATE = "The defaults of these loans", "A long-run default rate"
_OBSERVED_HELP = (
    "A running loan counts only for the months in which it was seen. On a young book this differs "
    "from the Curves page's observed rate, which rests on the older loans."
)
_NEWER_HISTORY = " Give a whole history: the earlier months supply each loan's past arrears."
_SAVED = "validation-saved"
_HELD_OUT_KEY = "held-out"
_BADGES: dict[str, tuple[Literal["green", "orange", "red", "gray"], str]] = {
    GREEN: ("green", "check_circle"),
    AMBER: ("orange", "warning"),
    RED: ("red", "cancel"),
}
_ROW_LIGHT_NOTE = (
    "A row's light judges it alone. The check's light allows for the number of rows (Holm)."
)


def pick_source(run: Run) -> ValidationSource:
    """Ask which loans to validate on, and offer to add a newer tape."""
    key, added = f"validation-source-{run.id}", f"validation-added-{run.id}"
    if added in st.session_state:
        st.session_state[key] = st.session_state.pop(added)
    tapes = {
        stored.id: f"{stored.name}, {format_count(stored.counts['loans'], 'loan')}"
        for stored in validation_jobs.other_tapes(run)
    }
    row = run.split().row_name
    labels = distinct_labels({_HELD_OUT_KEY: f"Held-out {row}s", **tapes})
    chosen = st.selectbox(
        "Validate on",
        list(labels),
        format_func=labels.__getitem__,
        key=key,
        persist_state="session",
        width=320,
    )
    # New keys close the box and empty its uploader once a tape is added.
    with st.popover("Add a newer tape", icon=":material/upload:", key=f"{added}-{chosen}-box"):
        st.caption(
            "It is read with the model's mapping, and kept as a portfolio of this project."
            + ("" if row == "loan" else _NEWER_HISTORY)
        )
        file = st.file_uploader("Newer tape", list(SUFFIXES), key=f"{added}-{chosen}-file")
        if st.button("Validate on this tape", disabled=file is None) and file:
            with layout.plain_errors(), st.spinner("Reading the tape"):
                st.session_state[added] = validation_jobs.upload_tape(run, file.name, file).id
                st.rerun()
    if chosen == _HELD_OUT_KEY:
        return HELD_OUT
    left_out = (
        "Loans with the id of a training loan"
        if row == "loan"
        else "Snapshots whose future training saw"
    )
    keep = st.checkbox(
        "Keep training ids",
        help=f"{left_out} are left out. Keep them only if this tape uses the same ids for other "
        "loans.",
        key=f"validation-keep-{chosen}",
    )
    return ValidationSource(chosen, keep)


def show_recalibration(
    run: Run, name: str, source: ValidationSource, validation: Validation
) -> None:
    key = f"validation-recalibrated-{run.id}"
    st.markdown(
        "Recalibration multiplies every loan's monthly odds of default by one factor. It corrects "
        "the level of the PDs, not their slope or ranking. The champion stays as it is."
    )
    ways = [_TO_OUTCOMES, _TO_RATE] if validation.months else [_TO_RATE]
    way = st.radio("Recalibrate to", ways, horizontal=True)
    months = (
        validation.months
        if way == _TO_OUTCOMES
        else sorted({validation.scale.month, validation.horizon})
    )
    month, rate = months[0], None
    if len(months) > 1:
        month = st.radio("Default by month", months, horizontal=True)
    if month in validation.months:
        fit = validation.fit_at(month)
        display.figures(
            [
                ("Predicted PD", SHARE(fit["predicted"]), None),
                ("Observed PD", SHARE(fit["observed"]), _OBSERVED_HELP),
            ]
        )
    if way == _TO_RATE:
        given = st.number_input(
            "Long-run default rate (%)",
            0.0,
            100.0,
            None,
            0.1,
            format="%g",
            help=f"The mean PD {validation.by(month)} of these loans, through the cycle.",
            width=240,
        )
        rate = None if given is None else given / 100
    elif source.portfolio is None:
        display.warnings(
            ["The new model would be fitted on the loans that score it. A newer tape avoids that."]
        )
    if st.button("Store as a new model", type="primary", disabled=way == _TO_RATE and rate is None):
        with layout.plain_errors(), st.spinner("Recalibrating and scoring"):
            st.session_state[key] = validation_jobs.recalibrate(run, name, month, source, rate)
            st.rerun()
    new = st.session_state.get(key)
    if new != name and new in run.adopted_models():  # it may have been removed since
        result = run.result(new)
        st.success(escape(f"Stored as '{result.label}'."), icon=":material/check_circle:")
        display.notes(result.notes)
        with st.container(horizontal=True):
            st.button("Make it the champion", on_click=run.choose_champion, args=(new,))
            content = run.model_path(new).read_bytes
            st.download_button(
                "Download the model", content, "recalibrated.gbst", on_click="ignore"
            )


def show_settings(run: Run, name: str) -> None:
    settings = validation_jobs.settings_of(run)
    if st.session_state.pop(_SAVED, False):
        st.toast("Saved with this run.", icon=":material/check:")
    left, right = st.columns(2, border=True)
    with left, layout.plain_errors():
        _edit_grades(run, settings, validation_jobs.scale_of(run, name))
    with right, layout.plain_errors():
        _edit_thresholds(run, settings)


def _show_overview(validation: Validation) -> None:
    st.markdown(f"**{escape(validation.summary)}**")
    _show_lights(validation)
    display.offer(tables.light_rows(validation), "validation_lights.csv")


def _show_grades(validation: Validation) -> None:
    if not validation.months:
        _show_lights(validation, "jeffreys", "binomial")
        return
    month = validation.months[0]
    if len(validation.months) > 1:
        month = st.radio("Default by month", validation.months, horizontal=True)
    origin = (
        "your master scale" if validation.settings.master else "quantiles of the training loans"
    )
    display.chart(
        charts.grade_chart(validation, month),
        "Predicted against observed PD",
        f"Grades are bands of the PD {validation.by(validation.scale.month)}, from {origin}. An "
        "interval wholly above its bar means that the grade's PD is too low.",
        "validation-grades",
    )
    _show_table(tables.grade_rows(validation, month), f"validation_grades_{month}m.csv")
    st.caption(f"Expected counts the predicted defaults in the months in view. {_ROW_LIGHT_NOTE}")
    keys = "jeffreys", "binomial", "hosmer_lemeshow", "intercept", "slope", "ordering"
    _show_lights(validation, *keys, "concentration", month=month)
    _show_table(tables.fit_rows(validation), "validation_calibration.csv")


def _show_backtest(validation: Validation) -> None:
    _show_lights(validation, "vintages", "discrimination")
    if len(validation.vintages):
        display.chart(
            charts.vintage_chart(validation),
            f"Backtest by {validation.cohort}",
            f"A young {validation.cohort} is compared at the month that it has reached, so compare "
            f"each dot with its bar, not with other {validation.cohort}s.",
            "validation-vintages",
        )
        _show_table(tables.vintage_rows(validation), "validation_vintages.csv")
        st.caption(f"The test is two-sided. {_ROW_LIGHT_NOTE}")
    if validation.months:
        st.markdown(f"**Discrimination now, against {validation.benchmark}**")
        _show_table(tables.discrimination_rows(validation), "validation_discrimination.csv")


def _show_calendar(validation: Validation) -> None:
    _show_lights(validation, "calendar")
    if len(validation.calendar.table):
        display.chart(
            charts.recent_months_chart(validation),
            "Defaults by calendar month",
            charts.RECENT_MONTHS_CAPTION,
            "validation-calendar",
        )
        _show_table(tables.calendar_rows(validation)[::-1], "validation_calendar.csv")


def _show_stability(validation: Validation) -> None:
    _show_lights(validation, "score_psi", "feature_psi")
    display.chart(
        charts.stability_chart(validation),
        "Shift since training",
        "The score, then the features that moved most. The lines are the features' thresholds.",
        "validation-stability",
    )
    _show_table(tables.stability_rows(validation), "validation_stability.csv")
    names = validation.stability["column"].tolist()
    position = st.selectbox("Bins of", range(len(names)), format_func=names.__getitem__, width=320)
    display.chart(
        charts.bin_chart(validation, position),
        f"{names[position]}, in training and now",
        "Bins are fixed on the training loans. Blanks and unseen values have their own.",
        "validation-bins",
    )
    _show_table(tables.bin_rows(validation, position), "validation_bins.csv")


def _show_lights(validation: Validation, *keys: str, month: int | None = None) -> None:
    """Draw the checks with these keys and of this month, or by default all of them."""
    with st.container(border=True):
        for check in validation.lights:
            if (keys and check.key not in keys) or (month and check.month not in (None, month)):
                continue
            colour, icon = _BADGES.get(check.light, ("gray", "remove"))
            badge, title, meaning = st.columns([1.3, 4.4, 6], vertical_alignment="center")
            badge.badge(check.light, color=colour, icon=f":material/{icon}:")
            when = f", month {check.month}" if check.month else ""
            facts = check.rule if check.figure == BLANK else f"{check.figure} · {check.rule}"
            title.markdown(f"**{check.title}**{when}  \n:small[:gray[{escape(facts)}]]")
            meaning.markdown(escape(check.meaning))


def _show_table(rows: pd.DataFrame, name: str) -> None:
    numbers = {
        str(title): st.column_config.TextColumn(alignment="right")
        for title in rows.select_dtypes("number")
    }
    height = "content" if len(rows) <= 25 else "auto"
    display.table(tables.as_text(rows), column_config=numbers, height=height)
    display.offer(rows, name)


def _edit_grades(run: Run, settings: ValidationSettings, scale: Scale) -> None:
    st.markdown("**Risk grades**")
    period = "over the period" if run.plan.horizon == 1 else f"by month {scale.month}"
    st.caption(f"Bands of the PD {period}. Expected loss and the scores use them too.")
    ways = ["Quantiles", "Master scale"]
    if st.radio("Grades from", ways, int(bool(settings.master)), horizontal=True) == ways[0]:
        grades = st.number_input("Number of grades", 2, MAX_GRADES, settings.grades, width=200)
        if st.button("Use quantiles"):
            _save(run, replace(settings, grades=grades, master=None))
        if not settings.master:
            display.table(scale.table(), "grades.csv")
        return
    if file := st.file_uploader("Fill in from a file", help=f"Columns: {GRADE}, {UPPER}."):
        with TemporaryDirectory() as folder, layout.plain_errors():
            (path := Path(folder) / "scale").write_bytes(file.getvalue())
            scale = read_scale(path, scale.month)
    edited = st.data_editor(
        scale.table(),
        num_rows="dynamic",
        hide_index=True,
        column_config={UPPER: st.column_config.NumberColumn(min_value=0.0, max_value=100.0)},
        key=f"validation-scale-{run.id}-{hash(scale)}",
    )
    st.caption("From safest to riskiest, ending at 100.")
    display.offer(edited, "master_scale.csv")
    if st.button("Use this master scale"):
        _save(run, replace(settings, master=Scale.from_table(edited, scale.month)))


def _edit_thresholds(run: Run, settings: ValidationSettings) -> None:
    st.markdown("**Thresholds**")
    limits = {}
    with st.form(f"validation-thresholds-{run.id}", border=False):
        for key, check in CHECKS.items():
            title, *boxes = st.columns([2.2, 1, 1], vertical_alignment="bottom")
            title.markdown(f"{check.title}  \n:small[:gray[{check.measure} {check.side}]]")
            amber, red = (
                box.number_input(
                    colour,
                    0.0,
                    value=float(limit),
                    step=0.01,
                    format="%g",
                    key=f"validation-{run.id}-{key}-{colour}-{limit}",
                )
                for box, colour, limit in zip(
                    boxes, ("Amber", "Red"), settings.limits(key), strict=True
                )
            )
            limits[key] = amber, red
        with st.container(horizontal=True):
            save = st.form_submit_button("Save thresholds")
            restore = st.form_submit_button("Restore the defaults", type="tertiary")
    if save or restore:
        _save(run, replace(settings, thresholds=limits if save else {}))


def _save(run: Run, settings: ValidationSettings) -> None:
    validation_jobs.save_settings(run, settings)
    st.session_state[_SAVED] = True
    st.rerun()


VIEWS = {
    "Traffic lights": _show_overview,
    "Grades": _show_grades,
    "Backtest": _show_backtest,
    "Last months": _show_calendar,
    "Stability": _show_stability,
}
