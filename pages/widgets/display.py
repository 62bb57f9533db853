"""Charts, tables, figures and notes, drawn the same way on every page.

Switches, tabs and expanders whose closed parts cost neither the server nor the browser time.
"""

import io
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from gbst_core.utils.export import write_csv, write_excel
from gbst_core.utils.formatting import FormattedTable
from pages.widgets import plot
from pages.widgets.text import escape

Rows: TypeAlias = pd.DataFrame | Callable[[], pd.DataFrame]


def chart(figure: Any, title: str, how_to_read: str, key: str) -> None:
    """A Plotly figure in a card, with a line on how to read it. The texts are not Markdown."""
    with st.container(border=True, key=f"chart-{key}"):
        st.markdown(f"**{escape(title)}**")
        plot.draw(figure, title, f"figure-{key}")
        st.caption(escape(how_to_read))


def table(rows: pd.DataFrame | FormattedTable, download: str | None = None, **options: Any) -> None:
    """A table without its index. `download` is a file name; options are st.dataframe's."""
    if isinstance(rows, FormattedTable):
        columns = {
            name: st.column_config.NumberColumn(**form.column_options)
            for name, form in rows.formats.items()
        }
        options["column_config"] = columns | options.get("column_config", {})
        rows = rows.frame  # downloads stay unrounded
    st.dataframe(rows, hide_index=True, placeholder="–", **options)
    if download:
        offer(rows, download)


def offer(rows: Rows, name: str, label: str = "Download as CSV") -> None:
    """Buttons for a table as `name` (ending in .csv) and as Excel. A function runs on the click.

    Streamlit's own export is turned off in the config, because it lets formulas through.
    """

    def content(path: Path) -> bytes:
        stream, table = io.BytesIO(), rows() if callable(rows) else rows
        if path.suffix == ".xlsx":
            write_excel({path.stem: table}, stream)
        else:
            write_csv(table, stream, encoding="utf-8-sig")  # the mark tells Excel the encoding
        return stream.getvalue()

    with st.container(horizontal=True, width="content"):
        for text, suffix, icon in ((label, ".csv", "download"), ("Excel", ".xlsx", "table")):
            path = Path(name).with_suffix(suffix)
            st.download_button(
                text,
                partial(content, path),
                path.name,
                key=f"download-{path.name}",
                on_click="ignore",
                type="tertiary",
                icon=f":material/{icon}:",
            )


def figures(items: Iterable[tuple[str, str, str | None]]) -> None:
    """A row of headline figures: (label, formatted value, help or None)."""
    with st.container(horizontal=True):
        for label, value, explanation in items:
            tip = escape(explanation) if explanation else None
            st.metric(escape(label), escape(value), help=tip, border=True)


def warnings(texts: Iterable[str]) -> None:
    """In one box, so that several leave the results on a laptop's first screen."""
    if lines := [escape(text) for text in texts]:
        body = lines[0] if len(lines) == 1 else "\n".join(f"- {line}" for line in lines)
        st.warning(body, icon=":material/warning:")


def notes(texts: Iterable[str]) -> None:
    """A quiet list."""
    if lines := [f"- {escape(text)}" for text in texts]:
        st.caption("\n".join(lines))


def switch(views: Iterable[str], key: str) -> str:
    """The chosen view of a page, which is still the chosen one after a visit to another page."""
    names = list(views)
    return st.segmented_control(
        "View",
        names,
        default=names[0],
        required=True,
        label_visibility="collapsed",
        key=key,
        persist_state="session",
    )


def tabs(views: Mapping[str, Callable[..., None]], key: str, *arguments: Any) -> None:
    """Call the open tab's function alone."""
    places = st.tabs(list(views), key=key, on_change="rerun")
    for tab, show in zip(places, views.values(), strict=True):
        if tab.open:
            with tab:
                show(*arguments)


def form_tabs(names: list[str], key: str, first: str) -> dict[str, DeltaGenerator]:
    """The tabs that have been opened so far."""
    places = st.tabs(names, default=first, key=key, on_change="rerun")
    return {
        name: tab
        for name, tab in zip(names, places, strict=True)
        if _was_opened(f"{key}-{name}", tab.open)
    }


def expander(label: str, key: str, **options: Any) -> DeltaGenerator | None:
    """None while it is closed. Options are st.expander's."""
    place = st.expander(label, key=key, on_change="rerun", **options)
    return place if place.open else None


def form_expander(label: str, key: str, **options: Any) -> DeltaGenerator | None:
    """None until it has been opened."""
    place = st.expander(label, key=key, on_change="rerun", **options)
    return place if _was_opened(key, place.open) else None


def _was_opened(key: str, is_open: bool | None) -> bool:
    """A part of a form is still drawn after it closes, or its widgets would lose their values."""
    opened = st.session_state.setdefault("opened-parts", set())
    if is_open:
        opened.add(key)
    return key in opened
