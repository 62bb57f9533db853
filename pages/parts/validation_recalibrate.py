"""Recalibrating the champion, as a further model of the run."""

import streamlit as st

from gbst_core.analysis.validation.result import Validation
from gbst_core.workspace import Run, validation
from gbst_core.workspace.validation_tapes import Source
from pages.parts import display, shell
from pages.parts.text import escape, percent

_OUTCOMES, _RATE = "The defaults of these loans", "A long-run default rate"
_OBSERVED = (
    "A running loan counts only for the months in which it was seen. On a young book this differs "
    "from the Curves page's observed rate, which rests on the older loans."
)


def show(run: Run, name: str, source: Source, found: Validation) -> None:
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
        with shell.plain_errors(), st.spinner("Recalibrating and scoring"):
            st.session_state[key] = validation.recalibrate(run, name, month, source, rate)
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
