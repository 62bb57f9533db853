"""The grades and the thresholds of a run's validation."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import streamlit as st

from gbst_core.analysis.validation.grades import GRADE, MOST_GRADES, UPPER, Scale
from gbst_core.analysis.validation.master_scale import read_scale
from gbst_core.analysis.validation.settings import CHECKS, P_VALUE, Settings
from gbst_core.workspace import Run, validation
from pages.parts import display, shell

_SAVED = "validation-saved"


def show(run: Run, name: str) -> None:
    settings = validation.settings_of(run)
    if st.session_state.pop(_SAVED, False):
        st.toast("Saved with this run.", icon=":material/check:")
    left, right = st.columns(2, border=True)
    with left, shell.plain_errors():
        _grades(run, settings, validation.scale_of(run, name))
    with right, shell.plain_errors():
        _thresholds(run, settings)


def _grades(run: Run, settings: Settings, scale: Scale) -> None:
    st.markdown("**Risk grades**")
    period = "over the period" if run.plan.horizon == 1 else f"by month {scale.month}"
    st.caption(f"Bands of the PD {period}. Expected loss and the scores use them too.")
    ways = ["Quantiles", "Master scale"]
    if st.radio("Grades from", ways, int(bool(settings.master)), horizontal=True) == ways[0]:
        grades = st.number_input("Number of grades", 2, MOST_GRADES, settings.grades, width=200)
        if st.button("Use quantiles"):
            _save(run, replace(settings, grades=grades, master=None))
        if not settings.master:
            display.table(scale.table(), "grades.csv")
        return
    if file := st.file_uploader("Fill in from a file", help=f"Columns: {GRADE}, {UPPER}."):
        with TemporaryDirectory() as folder, shell.plain_errors():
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
    validation.save_settings(run, settings)
    st.session_state[_SAVED] = True
    st.rerun()
