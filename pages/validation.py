"""The champion's calibration, discrimination and stability, on held-out loans or a newer tape."""

import streamlit as st

from gbst_core.analysis.validation import jobs as validation_jobs
from pages.shell import layout
from pages.views import validation
from pages.widgets import display
from pages.widgets import run as widgets_run
from pages.widgets.text import escape

RECALIBRATE, SETTINGS = "Recalibrate", "Settings"

layout.start_page(
    "Validation", "Whether the champion's PDs hold on outcomes that it did not learn from."
)
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
with st.container(horizontal=True, vertical_alignment="bottom"):
    name = widgets_run.pick_champion(run)
    source = validation.pick_source(run)
widgets_run.show_champion_notes(run)
view = display.switch([*validation.VIEWS, RECALIBRATE, SETTINGS], "validation-view")
if view == SETTINGS:
    validation.show_settings(run, name)
else:
    with st.spinner("Scoring and testing the loans"):
        result = validation_jobs.validate(run, name, source)
    st.caption(escape(result.description))
    display.warnings(result.cautions)
    if view == RECALIBRATE:
        validation.show_recalibration(run, name, source, result)
    else:
        validation.VIEWS[view](result)
        display.notes(result.notes)
