"""Colours that share a chart stay apart for colour-blind readers."""

from itertools import combinations

import numpy as np
import pytest
from plotly.colors import hex_to_rgb

from gbst_core.render import style

# On linear RGB, at full severity, after Machado, Oliveira and Fernandes (2009).
VISION = {
    "usual": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
PALETTES = {
    "models": (style.ACCENT, style.NEUTRAL, *style.PEER_COLOURS),
    "causes": (style.NEUTRAL, *style.CAUSE_COLOURS.values()),
    "columns": (style.NEUTRAL, *style.SERIES),
}


def lab(colour, vision):
    rgb = np.array(hex_to_rgb(colour)) / 255
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    x, y, z = np.cbrt(TO_XYZ @ np.clip(VISION[vision] @ linear, 0, 1) / TO_XYZ.sum(axis=1))
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISION)
@pytest.mark.parametrize("palette", PALETTES)
def test_no_two_colours_look_alike(palette, vision):
    for one, other in combinations(PALETTES[palette], 2):
        assert np.linalg.norm(lab(one, vision) - lab(other, vision)) > 15, (one, other)
