import re

import numpy as np
import plotly.graph_objects as go
import pytest

from gbst_core.render import style
from gbst_core.render.svg.figure import to_svg
from gbst_core.render.svg.spec import UnsupportedChart, format_d3


@pytest.mark.parametrize(
    "figure",
    [
        go.Figure(go.Pie(values=[1])),
        go.Figure(go.Scatter(y=[1], stackgroup="a")),
        go.Figure(go.Scatter(y=[1], marker_symbol="hexagon")),
        go.Figure(layout={"yaxis2": {"overlaying": "y"}}),
    ],
)
def test_what_cannot_be_drawn_raises(figure):
    with pytest.raises(UnsupportedChart):
        to_svg(figure)


def test_a_point_is_level_with_its_tick():
    figure = style.blank_chart("x", "y").update_yaxes(**style.PERCENT_AXIS)
    svg = to_svg(figure.add_scatter(x=[1, 2], y=np.array([0.1, 0.3], "f4"), mode="markers"))
    ticks = {text: y for y, text in re.findall(r"translate\(\S+ (\S+)\)[^>]*>(\d+%)<", svg)}
    assert re.findall(r'cy="(\S+)"', svg) == [ticks["10%"], ticks["30%"]]


@pytest.mark.parametrize(
    ("value", "d3", "text"),
    [(0.1, ".2~%", "10%"), (0.125, ".2~%", "12.5%"), (1500, "~s", "1.5k"), (1e3, ",d", "1,000")],
)
def test_number_formats(value, d3, text):
    assert format_d3(value, d3) == text
