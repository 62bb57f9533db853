"""Draws Plotly figures in the browser, through plot.js.

st.plotly_chart lays a chart out several times before it settles, and builds it anew whenever its
figure changes, which flickers under a slider. This uses the Plotly script that comes with it.
"""

from pathlib import Path
from typing import Any

import streamlit as st

# Streamlit's scripts for the elements that most pages have. It loads each on first use.
_AHEAD = (
    *("PlotlyChart", "DataFrame", "Metric", "DownloadButton", "ButtonGroup", "Slider"),
    *("Checkbox", "Multiselect", "NumberInput", "TextInput", "DateInput", "FileUploader"),
)


def draw(figure: Any, title: str, key: str) -> None:
    """The figure must set its height."""
    data = {"figure": figure.to_json(validate=False), "title": title}
    _component()(key=key, data=data, height=int(figure.layout.height))


def load_ahead() -> None:
    """Have the browser load those scripts when it is idle, and not when a page waits for them."""
    _component()(key="scripts", data={"ahead": [_script(name) for name in _AHEAD]}, height=1)


@st.cache_resource(show_spinner=False)
def _component() -> Any:
    source = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    source = source.replace("PLOTLY_SCRIPT", _script("PlotlyChart"))
    return st.components.v2.component("plot", js=source, isolate_styles=False)


@st.cache_resource(show_spinner=False)
def _script(name: str) -> str:
    found = (Path(st.__file__).parent / "static" / "static" / "js").glob(f"{name}.*.js")
    return max(found, key=lambda script: script.stat().st_size).name
