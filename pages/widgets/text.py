"""Text for pages: made safe for elements that read Markdown, and labels for times and horizons."""

import re
from collections.abc import Mapping
from datetime import datetime

_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
# Streamlit makes links, emoji and arrows of these even when they are escaped.
_STILL_SPECIAL = re.compile(
    r"(?<=:)(?=//|[\w+-]+:|material[/_])|(?<=www)(?=\.)|(?<=@)(?=\w)"
    r"|(?<=[-<>~])(?=[-=>](?:>|\s|$))",
    re.IGNORECASE,
)
_WORD_JOINER = "\u2060"


def escape(value: object) -> str:
    """Return a value as one line of Markdown that shows it letter for letter.

    Labels, captions, alerts, tooltips and radio options need it. `st.text` and table cells do not.

    Parameters
    ----------
    value : object
        Anything that came from a file or a user. Each run of white space becomes one space.

    Returns
    -------
    str
        Markdown without links, images, emoji or formulas.
    """
    text = _STILL_SPECIAL.sub(_WORD_JOINER, " ".join(str(value).split()))
    return _PUNCTUATION.sub(r"\\\g<0>", text)


def distinct_labels(labels: Mapping[str, str]) -> dict[str, str]:
    """Return labels by id with no two alike, because a select box knows a choice by its label."""
    shown: dict[str, str] = {}
    for key, label in labels.items():
        shown[key] = f"{label} ({key[:4]})" if label in shown.values() else label
    return shown


def describe_horizon(months: int) -> str:
    """Name a horizon. A file with a default flag and no times has one period, not a month."""
    return "one-period horizon" if months == 1 else f"{months}-month horizon"


def format_time(stored: str) -> str:
    """Write a stored time on this machine's clock, as in '3 Mar 2026, 14:05:09'."""
    time = datetime.fromisoformat(stored).astimezone()
    return f"{time.day} {time:%b %Y, %H:%M:%S}"
