"""The Compare page's view of every headline figure, each with its interval."""

import pandas as pd
import streamlit as st

from gbst_core.analysis.measures import MEASURES
from gbst_core.report.comparison import measure_chart
from pages.parts import display
from pages.parts.compare_context import Compared, with_intervals
from pages.parts.text import escape

_GROUPS = {
    "Ranking over time": ("c_index", "c_index_uno", "c_index_cause_specific"),
    "Separation{within}": ("auc", "gini", "ks", "h_measure"),
    "Error of the probabilities": ("integrated_brier", "brier_skill"),
}


def show(compared: Compared) -> None:
    board = compared.board.dropna(subset="c_index")
    meanings = {
        name: about.meaning.format(cause=compared.cause) for name, about in MEASURES.items()
    }
    for title, names in _GROUPS.items():
        st.markdown(f"**{escape(title.format(within=compared.within))}**, with 95% intervals")
        figures = {MEASURES[name].label: with_intervals(board, name) for name in names}
        table = pd.DataFrame({"Model": board["label"], **figures})
        display.table(table, f"measures-{names[0]}-{compared.cause}.csv", height="content")
        display.notes(f"{MEASURES[name].label}: {meanings[name]}" for name in names)
    compared.show_notes()
    name = st.selectbox(
        "Measure",
        [name for name in MEASURES if board[name].notna().any()],
        format_func=lambda name: MEASURES[name].label,
        key="compare-measure",
        width=280,
    )
    display.chart(
        measure_chart(board, name, compared.looks),
        f"{MEASURES[name].label} with its 95% interval",
        meanings[name],
        "measure",
    )
