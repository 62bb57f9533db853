"""Recalibrating the champion, as a further model of the run.

The grades and the thresholds of a run's validation.

The choice of the loans to validate on.

The views of a validation's results.
"""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, Literal

import pandas as pd
import streamlit as st

from gbst_core.analysis.validation import charts, tables
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.analysis.validation.grades import (
    AMBER,
    CHECKS,
    GRADE,
    GREEN,
    MAX_GRADES,
    P_VALUE,
    RED,
    UPPER,
    Scale,
    Settings,
    read_scale,
)
from gbst_core.analysis.validation.jobs import HELD_OUT, Source
from gbst_core.analysis.validation.validate import Validation
from gbst_core.errors import InputError
from gbst_core.portfolio.files.detect import SUFFIXES
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout, state
from pages.widgets import display
from pages.widgets.text import distinct, escape, percent

_OUTCOMES, _RATE = "The defaults of these loans", "A long-run default rate"
_OBSERVED = (
    "A running loan counts only for the months in which it was seen. On a young book this differs "
    "from the Curves page's observed rate, which rests on the older loans."
)

_SAVED = "validation-saved"

_OWN = "held-out"

_BADGES: dict[str, tuple[Literal["green", "orange", "red", "gray"], str]] = {
    GREEN: ("green", "check_circle"),
    AMBER: ("orange", "warning"),
    RED: ("red", "cancel"),
}
_ALONE = "A row's light judges it alone. The check's light allows for the number of rows (Holm)."


def show_recalibration(run: Run, name: str, source: Source, found: Validation) -> None:
    key = f"validation-recalibrated-{run.id}"
    st.markdown(
        "Recalibration multiplies every loan's monthly odds of default by one factor. It corrects "
        "the level of the PDs, not their slope or ranking. The champion stays as it is."
    )
    ways = [_OUTCOMES, _RATE] if found.months else [_RATE]
    way = st.radio("Recalibrate to", ways, horizontal=True)
    months = found.months if way == _OUTCOMES else sorted({found.scale.month, found.horizon})
    month, rate = months[0], None
    if len(months) > 1:
        month = st.radio("Default by month", months, horizontal=True)
    if month in found.months:
        fit = found.fit[found.fit["month"] == month].iloc[0]
        display.figures(
            [
                ("Predicted PD", percent(fit["predicted"], 2), None),
                ("Observed PD", percent(fit["observed"], 2), _OBSERVED),
            ]
        )
    if way == _RATE:
        given = st.number_input(
            "Long-run default rate (%)",
            0.0,
            100.0,
            None,
            0.1,
            format="%g",
            help=f"The mean PD {found.by(month)} that these loans are to have.",
            width=240,
        )
        rate = None if given is None else given / 100
    elif source.portfolio is None:
        display.warnings(
            ["The new model would be fitted on the loans that score it. A newer tape avoids that."]
        )
    if st.button("Store as a new model", type="primary", disabled=way == _RATE and rate is None):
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
        _grade_settings(run, settings, validation_jobs.scale_of(run, name))
    with right, layout.plain_errors():
        _thresholds(run, settings)


def _grade_settings(run: Run, settings: Settings, scale: Scale) -> None:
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


def _thresholds(run: Run, settings: Settings) -> None:
    st.markdown("**Thresholds**")
    limits = {}
    with st.form(f"validation-thresholds-{run.id}", border=False):
        for key, check in CHECKS.items():
            title, *boxes = st.columns([2.2, 1, 1], vertical_alignment="bottom")
            side = "below" if check.measure == P_VALUE else "above"
            title.markdown(f"{check.title}  \n:small[:gray[{check.measure} {side}]]")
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


def _save(run: Run, settings: Settings) -> None:
    validation_jobs.save_settings(run, settings)
    st.session_state[_SAVED] = True
    st.rerun()


def pick(run: Run) -> Source:
    key, added = f"validation-source-{run.id}", f"validation-added-{run.id}"
    if added in st.session_state:
        st.session_state[key] = st.session_state.pop(added)
    tapes = {
        stored.id: f"{stored.name}, {format_count(stored.counts['loans'], 'loan')}"
        for stored in validation_jobs.other_tapes(run)
    }
    labels = distinct({_OWN: "Held-out loans", **tapes})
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
        st.caption("It is read with the model's mapping, and kept as a portfolio of this project.")
        file = st.file_uploader("Newer tape", list(SUFFIXES), key=f"{added}-{chosen}-file")
        if st.button("Validate on this tape", disabled=file is None) and file:
            with layout.plain_errors(), st.spinner("Reading the tape"):
                st.session_state[added] = _add_tape(run, file.name, file).id
                st.rerun()
    if chosen == _OWN:
        return HELD_OUT
    keep = st.checkbox(
        "Keep training ids",
        help="Loans with the id of a training loan are left out. Keep them only if this tape "
        "uses the same ids for other loans.",
        key=f"validation-keep-{chosen}",
    )
    return Source(chosen, keep)


def _add_tape(run: Run, name: str, content: BinaryIO) -> StoredPortfolio:
    """A file that does not fit is not left behind in the project."""
    project = state.project()
    before = project.uploads()
    upload = project.add_upload(name, content)
    try:
        return validation_jobs.add_tape(run, upload)
    except InputError:
        if upload not in before:
            project.remove_upload(upload)
        raise


def _overview(found: Validation) -> None:
    st.markdown(f"**{escape(found.summary)}**")
    _lights(found)
    display.offer(tables.light_rows(found), "validation_lights.csv")


def _grades(found: Validation) -> None:
    if not found.months:
        return _lights(found, "jeffreys", "binomial")
    month = found.months[0]
    if len(found.months) > 1:
        month = st.radio("Default by month", found.months, horizontal=True)
    origin = "your master scale" if found.settings.master else "quantiles of the training loans"
    display.chart(
        charts.grade_chart(found, month),
        "Predicted against observed PD",
        f"Grades are bands of the PD {found.by(found.scale.month)}, from {origin}. An interval "
        "wholly above its bar means that the grade's PD is too low.",
        "validation-grades",
    )
    _table(tables.grade_rows(found, month), f"validation_grades_{month}m.csv")
    st.caption(f"Expected counts the predicted defaults in the months in view. {_ALONE}")
    keys = "jeffreys", "binomial", "hosmer_lemeshow", "intercept", "slope", "ordering"
    _lights(found, *keys, "concentration", month=month)
    _table(tables.fit_rows(found), "validation_calibration.csv")
    return None


def _backtest(found: Validation) -> None:
    _lights(found, "vintages", "discrimination")
    if len(found.vintages):
        display.chart(
            charts.vintage_chart(found),
            "Backtest by vintage",
            "A young vintage is compared at the month that it has reached, so compare each dot "
            "with its bar, not with other vintages.",
            "validation-vintages",
        )
        _table(tables.vintage_rows(found), "validation_vintages.csv")
        st.caption(f"The test is two-sided. {_ALONE}")
    if found.months:
        st.markdown(f"**Discrimination now, against {found.benchmark}**")
        _table(tables.discrimination_rows(found), "validation_discrimination.csv")


def _stability(found: Validation) -> None:
    _lights(found, "score_psi", "feature_psi")
    display.chart(
        charts.stability_chart(found),
        "Shift since training",
        "The score, then the features that moved most. The lines are the features' thresholds.",
        "validation-stability",
    )
    _table(tables.stability_rows(found), "validation_stability.csv")
    names = found.stability["column"].tolist()
    at = st.selectbox("Bins of", range(len(names)), format_func=names.__getitem__, width=320)
    display.chart(
        charts.bin_chart(found, at),
        f"{names[at]}, in training and now",
        "Bins are fixed on the training loans. Blanks and unseen values have their own.",
        "validation-bins",
    )
    _table(tables.bin_rows(found, at), "validation_bins.csv")


def _lights(found: Validation, *keys: str, month: int | None = None) -> None:
    with st.container(border=True):
        for light in found.lights:
            if (keys and light.key not in keys) or (month and light.month not in (None, month)):
                continue
            colour, icon = _BADGES.get(light.light, ("gray", "remove"))
            badge, check, meaning = st.columns([1.3, 4.4, 6], vertical_alignment="center")
            badge.badge(light.light, color=colour, icon=f":material/{icon}:")
            when = f", month {light.month}" if light.month else ""
            facts = escape(light.rule if light.figure == "–" else f"{light.figure} · {light.rule}")
            check.markdown(f"**{light.title}**{when}  \n:small[:gray[{facts}]]")
            meaning.markdown(escape(light.meaning))


def _table(rows: pd.DataFrame, name: str) -> None:
    numbers = {
        str(title): st.column_config.TextColumn(alignment="right")
        for title in rows.select_dtypes("number")
    }
    height = "content" if len(rows) <= 25 else "auto"
    display.table(tables.as_text(rows), column_config=numbers, height=height)
    display.offer(rows, name)


VIEWS = {
    "Traffic lights": _overview,
    "Grades": _grades,
    "Backtest": _backtest,
    "Stability": _stability,
}
