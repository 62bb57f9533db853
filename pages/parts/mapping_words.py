"""The editor's names for a mapping's settings, and the reader's messages in those names."""

import re

from gbst_core.portfolio.mapping import ROLES

FILE_LABELS = {
    "sheet": "Sheet, or file in the archive",
    "header_row": "Row of the column names",
    "separator": "Separator",
    "encoding": "Encoding",
    "decimal": "Decimal mark",
    "date_order": "Order in dates",
    "date_numbers": "Dates written as numbers",
}
LABELS = {
    **ROLES,
    **FILE_LABELS,
    "shape": "Layout of the file",
    "duration_unit": "Unit of the duration",
    "term_unit": "Unit of the term",
    "as_of": "As-of date",
    "default_threshold": "Default at this many days past due",
    "statuses": "What each status means",
    "include": "Use as a feature anyway",
    "exclude": "Leave out",
    "filters": "Filters",
}

_SETTING = re.compile(r"'(\w+)' in the mapping")
_JSON_EXAMPLE = re.compile(r', like \{".*\}(?=\.$)')


def in_page_words(message: str, place: str = "below") -> str:
    """The reader speaks of a mapping file. Here the same settings have labels."""

    def label(match: re.Match[str]) -> str:
        if match[1] not in LABELS:
            return match[0]
        return f"“{LABELS[match[1]]}” " + (
            "in the file settings" if match[1] in FILE_LABELS else place
        )

    return _JSON_EXAMPLE.sub("", _SETTING.sub(label, message))
