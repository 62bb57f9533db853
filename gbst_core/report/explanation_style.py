"""The colours that the explanation charts add to `style`'s."""

from gbst_core.report.style import ACCENT, CAUSE_COLOURS, NEUTRAL, translucent

_WARM = CAUSE_COLOURS["default"]
RAISES, LOWERS = _WARM, ACCENT
SERIES = (ACCENT, _WARM, "#009e73", "#cc99ee", "#995533", "#dd9955", "#9955aa")
TEXT_VALUE = "#009e73"
LOW_TO_HIGH = [[0, ACCENT], [0.5, "#a77fbf"], [1, _WARM]]
# These fade into the background, whichever it is.
NONE_TO_MUCH = [[0, translucent(_WARM, 0.03)], [1, translucent(_WARM, 1)]]
BELOW_TO_ABOVE = [
    [0, translucent(ACCENT, 1)],
    [0.5, translucent(NEUTRAL, 0.06)],
    [1, translucent(_WARM, 1)],
]
