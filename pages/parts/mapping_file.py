"""How the file's bytes became a table, and saving a mapping for next month's tape."""

import json
from pathlib import Path

import streamlit as st

from gbst_core.errors import InputError
from gbst_core.portfolio import Mapping
from gbst_core.portfolio.files import sheet_names
from gbst_core.workspace import Upload
from pages.parts import shell
from pages.parts.mapping_draft import Draft, discard_changes
from pages.parts.mapping_outcomes import AUTOMATIC
from pages.parts.portfolio_reading import read
from pages.parts.text import escape

_TEXT_SETTINGS = {
    "separator": {",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Vertical bar", " ": "Space"},
    "encoding": {
        "utf-8": "UTF-8",
        "utf-16": "UTF-16",
        "cp1252": "Windows, Western European",
        "cp1250": "Windows, Central European",
        "cp1251": "Windows, Cyrillic",
        "cp1257": "Windows, Baltic",
        "gb18030": "Chinese, simplified",
        "big5": "Chinese, traditional",
        "cp932": "Japanese",
    },
}
_SPELLINGS = {
    "decimal": {".": "Point (1,234.5)", ",": "Comma (1.234,5)"},
    "date_order": {
        "day_first": "Day first (31/12/2024)",
        "month_first": "Month first (12/31/2024)",
        "year_first": "Year first (24-12-31)",
    },
    "date_numbers": {"excel": "Excel (from 1900)", "sas": "SAS (from 1960)"},
}


def show(upload: Upload, draft: Draft) -> None:
    with st.container(border=True):
        st.markdown("**How the file was read**")
        show_settings(upload, draft)
    _show_saved(upload, draft)


def show_settings(upload: Upload, draft: Draft) -> None:
    kind = draft.book.reading.get("format") if draft.book else None
    if kind:
        st.caption(f"Format: {escape(kind)}. Change a setting only if values came out wrong.")
    with st.grid(4):
        sheets = _sheets(str(upload.path))
        if sheets or draft.base.sheet:
            draft.choose("sheet", {None: AUTOMATIC, **{name: name for name in sheets}})
        if kind in (None, "Text", "Excel"):
            row = st.number_input(
                draft.label("header_row"),
                min_value=1,
                value=draft.base.header_row,
                key=draft.widget_key("header_row"),
                placeholder=_placeholder(draft, "header_row"),
                help="Counted from 1.",
            )
            draft.set("header_row", row)
        settings = _TEXT_SETTINGS | _SPELLINGS if kind in (None, "Text") else _SPELLINGS
        for setting, options in settings.items():
            draft.choose(setting, {None: AUTOMATIC, **options})


@st.cache_data(max_entries=20, show_spinner=False)
def _sheets(path: str) -> list[str]:
    """The path holds a hash of the file's content."""
    return sheet_names(Path(path))


def _show_saved(upload: Upload, draft: Draft) -> None:
    keep, reuse = st.columns(2)
    with keep.container(border=True, height="stretch"):
        st.markdown("**Keep this mapping**")
        st.caption("A small readable file, for next month's tape or the command line.")
        with st.container(horizontal=True):
            st.download_button(
                "Download mapping",
                json.dumps(draft.base.to_dict(), indent=2, ensure_ascii=False) + "\n",
                "mapping.json",
                "application/json",
                icon=":material/download:",
                on_click="ignore",
                disabled=draft.book is None or bool(draft.changes),
            )
            afresh = st.button("Guess everything again", icon=":material/restart_alt:")
    with reuse.container(border=True, height="stretch"):
        st.markdown("**Use a saved mapping**")
        saved = st.file_uploader(
            "Saved mapping",
            "json",
            key=draft.widget_key("saved"),
            max_upload_size=5,
            label_visibility="collapsed",
        )
        if afresh or saved is not None:
            with shell.plain_errors():
                read(upload, _parse(saved.getvalue()) if saved and not afresh else None)
                discard_changes()
                st.rerun()


def _parse(content: bytes) -> Mapping:
    try:
        saved = json.loads(content)
    except ValueError:
        raise InputError("This is not a mapping. Use a file from Download mapping.") from None
    return Mapping.from_dict(saved)


def _placeholder(draft: Draft, setting: str) -> str:
    return f"Detected: {found}" if (found := draft.found(setting)) else AUTOMATIC
