"""The Portfolio page's data-quality table."""

from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.data_quality import DataQuality, data_quality
from gbst_core.words import counted
from gbst_core.workspace import StoredPortfolio
from pages.parts import display
from pages.parts.text import escape

MOSTLY_BLANK = 0.5
_MOST_ROWS_SHOWN, _MOST_NAMED = 20, 6


def show(stored: StoredPortfolio) -> None:
    book = stored.load()
    if book.features.columns.empty:
        st.info("No column is used as a feature. Mapping says why each was left out.")
        return
    quality = _quality(stored.id, stored)
    table = quality.table
    if "gini" in table:
        table = table.sort_values("gini", ascending=False, kind="stable")
    suspects = list(table.dropna(subset="sentinels")["column"])
    named = f"({', '.join(suspects)})" if 0 < len(suspects) <= _MOST_NAMED else ""
    with st.container(border=True):
        st.markdown(
            f"**{counted(len(table), 'feature')}**: {(table['missing'] > 0).sum()} with blanks, "
            f"{(table['missing'] > MOSTLY_BLANK).sum()} mostly blank, "
            f"{len(suspects)} with a suspected sentinel {escape(named)}"
        )
        columns = _columns(table)
        display.table(
            table,
            column_config=columns,
            column_order=[name for name in columns if name in table],
            height=35 * min(len(table), _MOST_ROWS_SHOWN) + 38,
        )
        display.notes(
            [
                "A suspected sentinel, such as -1 or 999, looks like a code for 'not known'. It "
                "is not counted as missing, and models take it at face value.",
                *quality.notes,
                "Columns that are not features are listed under Mapping, with the reason.",
            ]
        )
        display.offer(table, "data-quality.csv")


def _columns(table: pd.DataFrame) -> dict:
    """Widths are set where Streamlit would cut a name short, or a number's first digits off."""

    def width(texts: pd.Series) -> int:
        return int(min(max(24 + 7 * texts.str.len().max(), 70), 240))

    def number(name: str) -> Any:
        texts = table[name].astype(float).round(3).map("{:,.15g}".format)
        return config.NumberColumn(name.capitalize(), format="localized", width=width(texts))

    config = st.column_config
    return {
        "column": config.TextColumn("Column", pinned=True, width=width(table["column"])),
        "type": "Type",
        "gini": config.ProgressColumn("Gini", format="%.2f", min_value=0, max_value=1, width=90),
        "strength": "Strength",
        "missing": config.NumberColumn("Missing", format="percent", step=0.0001),
        "sentinels": "Sentinels?",
        "distinct": number("distinct"),
        "lowest": number("lowest"),
        "highest": number("highest"),
        "commonest": "Commonest",
    }


@st.cache_data(max_entries=8, show_spinner="Checking every column", show_time=True)
def _quality(portfolio_id: str, _stored: StoredPortfolio) -> DataQuality:
    return data_quality(_stored.load())
