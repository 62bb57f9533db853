"""A Plotly chart that is updated in place, for one that must follow a slider.

st.plotly_chart builds a chart anew whenever its figure changes, which flickers and takes the
browser longer. It uses the same Plotly script, which the browser therefore loads only once.
"""

from pathlib import Path
from typing import Any

import streamlit as st

from pages.parts.text import escape

_DRAW = """
export default ({data, parentElement}) => {
  const figure = JSON.parse(data.figure);
  let plot = parentElement.querySelector(".live-chart");
  if (!plot) {
    plot = parentElement.appendChild(document.createElement("div"));
    plot.className = "live-chart";
    new ResizeObserver(() => plot.clientWidth !== plot.drawnWidth && plot.draw()).observe(plot);
    import(new URL("static/js/PLOTLY_SCRIPT", document.baseURI)).then(() => plot.draw());
  }
  plot.style.height = `${figure.layout.height}px`;
  plot.draw = () => {
    if (!window.Plotly || !plot.clientWidth) return;
    const look = getComputedStyle(plot), grid = "rgba(132, 144, 163, 0.25)";
    const axis = {gridcolor: grid, zerolinecolor: grid};
    const theme = {
      font: {family: look.fontFamily, color: data.text, size: 12},
      paper_bgcolor: "rgba(0, 0, 0, 0)",
      plot_bgcolor: "rgba(0, 0, 0, 0)",
      modebar: {bgcolor: "rgba(0, 0, 0, 0)", color: data.text, activecolor: data.text},
      xaxis: {...axis, showgrid: false},
      yaxis: axis,
    };
    plot.drawnWidth = plot.clientWidth;
    const layout = {...figure.layout, width: plot.drawnWidth, template: {layout: theme}};
    Plotly.react(plot, figure.data, layout, data.config);
  };
  plot.draw();
};
"""
_CONFIG = {
    "displaylogo": False,
    "modeBarButtons": [["toImage"]],
    "toImageButtonOptions": {"scale": 2},
}
_TEXT = "#737f93"  # reads on both themes


def chart(figure: Any, title: str, how_to_read: str, key: str) -> None:
    """As `display.chart`. The figure must set its height."""
    with st.container(border=True, key=f"chart-{key}"):
        st.markdown(f"**{escape(title)}**")
        data = {"figure": figure.to_json(validate=False), "config": _CONFIG, "text": _TEXT}
        _component()(key=f"figure-{key}", data=data)
        st.caption(escape(how_to_read))


@st.cache_resource(show_spinner=False)
def _component() -> Any:
    scripts = Path(st.__file__).parent / "static" / "static" / "js"
    plotly = max(scripts.glob("PlotlyChart.*.js"), key=lambda script: script.stat().st_size)
    script = _DRAW.replace("PLOTLY_SCRIPT", plotly.name)
    return st.components.v2.component("live_chart", js=script, isolate_styles=False)
