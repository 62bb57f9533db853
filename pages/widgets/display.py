"""Charts, tables, figures and notes, drawn the same way on every page.

Its switches, tabs and expanders draw only what is open, so closed parts cost no time.
"""

import io
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from gbst_core.render.style import count_months_ahead
from gbst_core.utils.export import write_csv, write_excel
from gbst_core.utils.formatting import FormattedTable
from pages.widgets import plot
from pages.widgets.text import escape

Rows: TypeAlias = pd.DataFrame | Callable[[], pd.DataFrame]

MONTHS_AHEAD = "months-ahead"  # in st.session_state: whether the open portfolio is of snapshots


def chart(figure: Any, title: str, how_to_read: str, key: str) -> None:
    """Draw a Plotly figure in a card, with a line on how to read it.

    Parameters
    ----------
    figure : plotly.graph_objects.Figure
        It must set its height, as those of `gbst_core.render.style` do.
    title, how_to_read : str
        The plain text above and below the figure.
    key : str
        Unique among the page's charts.
    """
    if st.session_state.get(MONTHS_AHEAD):
        count_months_ahead(figure)
    with st.container(border=True, key=f"chart-{key}"):
        st.markdown(f"**{escape(title)}**")
        plot.draw(figure, title, f"figure-{key}")
        st.caption(escape(how_to_read))


def table(rows: pd.DataFrame | FormattedTable, download: str | None = None, **options: Any) -> None:
    """Draw a table without its index.

    Parameters
    ----------
    rows : DataFrame or FormattedTable
        The numbers of a `FormattedTable` are shown in its formats, and still sort as numbers.
    download : str, optional
        A file name ending in .csv, under which the unrounded table is offered.
    **options
        Passed to `st.dataframe`.
    """
    if isinstance(rows, FormattedTable):
        columns = {
            name: st.column_config.NumberColumn(**number_format.column_options)
            for name, number_format in rows.formats.items()
        }
        options["column_config"] = columns | options.get("column_config", {})
        rows = rows.frame  # downloads stay unrounded
    st.dataframe(rows, hide_index=True, placeholder="–", **options)
    if download:
        offer(rows, download)


def offer(rows: Rows, name: str, label: str = "Download as CSV") -> None:
    """Draw buttons that download a table as CSV and as Excel.

    Streamlit's own export is turned off in the config, because it lets formulas through.

    Parameters
    ----------
    rows : DataFrame or callable
        The table, or a function that makes it on the click.
    name : str
        The CSV file's name, unique on the page. The workbook has the same stem.
    label : str
        The text of the CSV button.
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
    """Draw a row of headline figures.

    Parameters
    ----------
    items : iterable of tuple
        For each figure its label, its formatted value, and a tooltip or None. All are plain text.
    """
    with st.container(horizontal=True):
        for label, value, explanation in items:
            tip = escape(explanation) if explanation else None
            st.metric(escape(label), escape(value), help=tip, border=True)


def warnings(texts: Iterable[str]) -> None:
    """Draw warnings in one box, so that several leave the results on a laptop's first screen.

    Parameters
    ----------
    texts : iterable of str
        Plain sentences. Without any, nothing is drawn.
    """
    if lines := [escape(text) for text in texts]:
        body = lines[0] if len(lines) == 1 else "\n".join(f"- {line}" for line in lines)
        st.warning(body, icon=":material/warning:")


def notes(texts: Iterable[str]) -> None:
    """Draw a list in small print.

    Parameters
    ----------
    texts : iterable of str
        Plain sentences. Without any, nothing is drawn.
    """
    if lines := [f"- {escape(text)}" for text in texts]:
        st.caption("\n".join(lines))


def switch(views: Iterable[str], key: str) -> str:
    """Draw a choice of views and return the chosen one, which outlasts a visit to another page."""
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
    """Draw a tab for each view, and call only the open one's function with `arguments`."""
    places = st.tabs(list(views), key=key, on_change="rerun")
    for tab, show in zip(places, views.values(), strict=True):
        if tab.open:
            with tab:
                show(*arguments)


def form_tabs(names: list[str], key: str, first: str) -> dict[str, DeltaGenerator]:
    """Draw the tabs of a form, and return those that have been opened so far."""
    places = st.tabs(names, default=first, key=key, on_change="rerun")
    return {
        name: tab
        for name, tab in zip(names, places, strict=True)
        if _was_opened(f"{key}-{name}", tab.open)
    }


def expander(label: str, key: str, **options: Any) -> DeltaGenerator | None:
    """Draw an expander and return it, or None while it is closed. Options are st.expander's."""
    place = st.expander(label, key=key, on_change="rerun", **options)
    return place if place.open else None


def form_expander(label: str, key: str, **options: Any) -> DeltaGenerator | None:
    """Draw an expander of a form and return it, or None until it has been opened."""
    place = st.expander(label, key=key, on_change="rerun", **options)
    return place if _was_opened(key, place.open) else None


def _was_opened(key: str, is_open: bool | None) -> bool:
    """A part of a form is still drawn after it closes, or its widgets would lose their values."""
    opened = st.session_state.setdefault("opened-parts", set())
    if is_open:
        opened.add(key)
    return key in opened
