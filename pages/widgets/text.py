"""Text from a file, made safe for elements that read Markdown, and the formats of figures."""

import math
import re
from collections.abc import Mapping
from datetime import datetime

BLANK = "–"

_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
# Streamlit makes links, emoji and arrows of these even when they are escaped.
_STILL_SPECIAL = re.compile(
    r"(?<=:)(?=//|[\w+-]+:|material[/_])|(?<=www)(?=\.)|(?<=@)(?=\w)"
    r"|(?<=[-<>~])(?=[-=>](?:>|\s|$))",
    re.IGNORECASE,
)
_WORD_JOINER = "\u2060"


def escape(value: object) -> str:
    """For anything but st.text and table cells: labels, captions, alerts, help, radio options."""
    text = _STILL_SPECIAL.sub(_WORD_JOINER, " ".join(str(value).split()))
    return _PUNCTUATION.sub(r"\\\g<0>", text)


def distinct(labels: Mapping[str, str]) -> dict[str, str]:
    """Labels by id, no two alike, because a select box knows a choice by its label."""
    shown: dict[str, str] = {}
    for key, label in labels.items():
        shown[key] = f"{label} ({key[:4]})" if label in shown.values() else label
    return shown


def count(number: int) -> str:
    return f"{number:,}"


def horizon_words(months: int) -> str:
    """A file with a default flag and no times has one period, which is not a month."""
    return "one-period horizon" if months == 1 else f"{months}-month horizon"


def percent(share: float, decimals: int = 1) -> str:
    return f"{share:.{decimals}%}" if math.isfinite(share) else BLANK


def figure(value: float, decimals: int = 3) -> str:
    return f"{value:.{decimals}f}" if math.isfinite(value) else BLANK


def moment(stored: str) -> str:
    """A stored time on this machine's clock: '3 Mar 2026, 14:05:09'."""
    time = datetime.fromisoformat(stored).astimezone()
    return f"{time.day} {time:%b %Y, %H:%M:%S}"
