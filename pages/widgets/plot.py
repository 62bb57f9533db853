"""Draws Plotly figures in the browser, through plot.js.

st.plotly_chart lays a chart out several times before it settles, and builds it anew whenever its
figure changes, which flickers under a slider. This uses the Plotly script that comes with it.
"""

from pathlib import Path
from typing import Any

import streamlit as st

from pages.shell.streamlit_patches import bundled_script

# The elements that most pages have. Streamlit loads the script of each on first use.
_COMMON_ELEMENTS = (
    *("PlotlyChart", "DataFrame", "Metric", "DownloadButton", "ButtonGroup", "Slider"),
    *("Checkbox", "Multiselect", "NumberInput", "TextInput", "DateInput", "FileUploader"),
)


def draw(figure: Any, title: str, key: str) -> None:
    """Draw a figure across its container, in the page's theme.

    Parameters
    ----------
    figure : plotly.graph_objects.Figure
        It must set its height.
    title : str
        What a screen reader calls the chart.
    key : str
        Unique on the page. A new figure under the same key is updated in place.
    """
    data = {"figure": figure.to_json(validate=False), "title": title}
    _component()(key=key, data=data, height=int(figure.layout.height))


def load_ahead() -> None:
    """Have the browser load the usual scripts while it is idle, so that no page waits for them."""
    scripts = [bundled_script(element) for element in _COMMON_ELEMENTS]
    _component()(key="scripts", data={"ahead": scripts}, height=1)


@st.cache_resource(show_spinner=False)
def _component() -> Any:
    source = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    source = source.replace("PLOTLY_SCRIPT", bundled_script("PlotlyChart"))
    return st.components.v2.component("plot", js=source, isolate_styles=False)
