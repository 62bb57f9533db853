"""The Compare page's view of the results within segments, such as term, grade or vintage."""

import pandas as pd
import streamlit as st

from gbst_core.analysis.by_segment import SEGMENT_MEASURES, scores_by_segment
from gbst_core.analysis.measures import MEASURES
from gbst_core.report.comparison import segment_chart
from pages.parts import display
from pages.parts.compare_context import Compared, intervals, with_intervals
from pages.parts.text import percent

_AT_FIRST = 3


def show(compared: Compared) -> None:
    labels, cause, columns = compared.labels, compared.cause, list(compared.loans.columns)
    if not columns:
        st.info("There is no feature, origination date or term to segment by.")
        return
    with st.container(horizontal=True, gap="medium"):
        first = columns.index(_telling_column(str(compared.run.folder), compared))
        column = st.selectbox("Segment by", columns, first, width=260)
        measure = st.selectbox(
            "Measure", SEGMENT_MEASURES, format_func=lambda name: MEASURES[name].label, width=220
        )
        leaders = list(dict.fromkeys([compared.leading, *labels]))[:_AT_FIRST]
        names = st.multiselect("Models", list(labels), leaders, labels.__getitem__)
    if not names:
        st.info("Choose a model to see its results by segment.")
        return
    table = pd.concat(_scores(compared.key, column, measure, name, compared) for name in names)
    table = table.sort_index(kind="stable").reset_index(drop=True)
    label = MEASURES[measure].label
    if table[measure].notna().any():
        display.chart(
            segment_chart(table, measure, compared.looks),
            f"{label} by {column}, with 95% intervals",
            "Loans are compared only within their segment, so ranking looks weaker where the "
            "column itself predicts well. Hollow marks are small segments, whose intervals are "
            "rough, or left out with fewer than 5 events.",
            "by-segment",
        )
    display.table(
        pd.DataFrame(
            {
                "Segment": table["segment"],
                "Model": table["label"],
                "Loans": table["loans"],
                f"{cause.capitalize()}s": table["events"],
                f"{label} (95% interval)": with_intervals(table, measure),
                "Predicted": table["predicted"].apply(percent),
                "Observed": table["observed"].apply(percent),
                "95% interval": intervals(table["observed_low"], table["observed_high"], 1, "%"),
                "Caution": table["caution"],
            }
        ),
        height="content",
        column_config={"Loans": st.column_config.NumberColumn(format="localized")},
    )
    display.notes([f"Predicted and observed are {cause} rates{compared.within}."])
    compared.show_notes(names)
    display.offer(table, f"segments-{cause}.csv", "Download these segments")


@st.cache_data(max_entries=32, show_spinner=False)
def _telling_column(folder: str, _compared: Compared) -> str:
    loans = _compared.loans
    first = next(iter(loans.columns))  # the term, where it is known
    return first if len(loans.segments(first).categories) > 1 else loans.telling_column()


@st.cache_data(max_entries=256, show_spinner="Scoring each segment")
def _scores(
    key: tuple[str, ...], column: str, measure: str, name: str, _compared: Compared
) -> pd.DataFrame:
    loans, chosen = _compared.loans, [each for each in _compared.results if each.name == name]
    segments = loans.segments(column)
    return scores_by_segment(loans.outcomes, chosen, segments, _compared.cause, [measure])
