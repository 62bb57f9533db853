"""Charts, tables, figures and notes, drawn the same way on every page."""

import io
from collections.abc import Iterable
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.export import write_csv
from pages.parts.text import escape

# Only what works without a network, and no more than an analyst needs.
_PLOTLY = {
    "displaylogo": False,
    "modeBarButtons": [["toImage", "zoom2d", "resetScale2d"]],
    "toImageButtonOptions": {"scale": 2},
}


def chart(figure: Any, title: str, how_to_read: str, key: str) -> None:
    """A Plotly figure in a card, with a line on how to read it. The texts are not Markdown."""
    with st.container(border=True, key=f"chart-{key}"):
        st.markdown(f"**{escape(title)}**")
        st.plotly_chart(figure, key=f"figure-{key}", config=_PLOTLY)
        st.caption(escape(how_to_read))


def table(rows: pd.DataFrame, download: str | None = None, **options: Any) -> None:
    """A table without its index. `download` is a file name; options are st.dataframe's."""
    st.dataframe(rows, hide_index=True, placeholder="–", **options)
    if download:
        download_csv(rows, download)


def download_csv(rows: pd.DataFrame, name: str, label: str = "Download as CSV") -> None:
    """Streamlit's own export is turned off in the config, because it lets formulas through."""

    def content() -> bytes:
        stream = io.BytesIO()
        write_csv(rows, stream, encoding="utf-8-sig")  # the mark tells Excel the encoding
        return stream.getvalue()

    st.download_button(
        label,
        content,
        name,
        "text/csv",
        key=f"download-{name}",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )


def figures(items: Iterable[tuple[str, str, str | None]]) -> None:
    """A row of headline figures: (label, formatted value, help or None)."""
    with st.container(horizontal=True):
        for label, value, explanation in items:
            tip = escape(explanation) if explanation else None
            st.metric(escape(label), escape(value), help=tip, border=True)


def warnings(texts: Iterable[str]) -> None:
    for text in texts:
        st.warning(escape(text), icon=":material/warning:")


def notes(texts: Iterable[str]) -> None:
    """A quiet list."""
    if lines := [f"- {escape(text)}" for text in texts]:
        st.caption("\n".join(lines))
