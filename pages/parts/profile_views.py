"""The switch between the mapping editor and the views of the loans. Only one is computed."""

import streamlit as st

from gbst_core.errors import InputError
from gbst_core.workspace import StoredPortfolio, Upload
from pages.parts import profile_curves, profile_quality, profile_rates, shell
from pages.parts.text import escape

MAPPING = "Mapping"
_VIEWS = {
    "Data quality": profile_quality.show,
    "Vintages": profile_curves.show_vintages,
    "Monthly rates": profile_rates.show,
    "Segments": profile_curves.show_segments,
}


def chosen(upload: Upload) -> str:
    """Known before the switch is drawn. A new file starts on its mapping."""
    return st.session_state.get(_key(upload), MAPPING)


def show_switch(upload: Upload, pending: bool) -> None:
    """`pending`: the editor holds changes, which leaving it would lose."""
    st.segmented_control(
        "View",
        [MAPPING, *_VIEWS],
        default=MAPPING,
        required=True,
        key=_key(upload),
        disabled=pending,
        label_visibility="collapsed",
        width="stretch",
    )
    if pending:
        st.caption("Apply or discard your changes to see the other views.")


@st.fragment
@shell.last_resort()
def show(view: str, stored: StoredPortfolio) -> None:
    try:
        _VIEWS[view](stored)
    except InputError as absent:  # this file lacks what the view needs, which is no fault
        st.info(escape(absent), icon=":material/info:")


def _key(upload: Upload) -> str:
    return f"portfolio-view-{upload.id}"
