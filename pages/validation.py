"""The champion's calibration, discrimination and stability, on held-out loans or a newer tape."""

import streamlit as st

from gbst_core.workspace import validation
from pages.parts import (
    champion,
    display,
    lazy,
    leak_warning,
    shell,
    validation_recalibrate,
    validation_settings,
    validation_source,
    validation_views,
)
from pages.parts.text import escape

RECALIBRATE, SETTINGS = "Recalibrate", "Settings"

shell.start_page(
    "Validation", "Whether the champion's PDs hold on loans that it did not learn from."
)
stored, run = shell.require_run()
leak_warning.show(stored, run)
with st.container(horizontal=True, vertical_alignment="bottom"):
    name = champion.pick(run)
    source = validation_source.pick(run)
champion.show_notes(run)
view = lazy.switch([*validation_views.VIEWS, RECALIBRATE, SETTINGS], "validation-view")
if view == SETTINGS:
    validation_settings.show(run, name)
else:
    with st.spinner("Scoring and testing the loans"):
        found = validation.validate(run, name, source)
    st.caption(escape(found.description))
    display.warnings(found.warnings)
    if view == RECALIBRATE:
        validation_recalibrate.show(run, name, source, found)
    else:
        validation_views.VIEWS[view](found)
        display.notes(found.notes)
