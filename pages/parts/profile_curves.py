"""The Portfolio page's observed curves: by vintage, and by any segment."""

import pandas as pd
import streamlit as st

from gbst_core.analysis import observed
from gbst_core.analysis.segments import MAX_LEVELS
from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.report import observed as charts
from gbst_core.words import counted
from gbst_core.workspace import StoredPortfolio
from pages.parts import display
from pages.parts.text import escape

NO_PREPAYMENTS = "No loan in this file is known to have prepaid, so only default is shown."
DOTS = "Each dot is the rate among that group's loans. The bar is its 95% interval."
_SEGMENTS = (
    f"A column with more than {MAX_LEVELS} values is cut into fifths if it holds numbers, and "
    f"otherwise into its {MAX_LEVELS} commonest values and the rest."
)
_USUAL_VINTAGES = 4  # the fewest worth comparing
_CLEAR_BANDS = 7  # segments, beyond which bands hide the curves


def undated_note(book: Portfolio) -> list[str]:
    undated = 0 if book.origination is None else int(book.origination.isna().sum())
    return [f"Left out: {counted(undated, 'loan')} with no origination date."] if undated else []


def show_vintages(stored: StoredPortfolio) -> None:
    periods = _periods(stored.id, stored)
    usual = next((name for name, n in periods.items() if n >= _USUAL_VINTAGES), "year")
    period = st.segmented_control(
        "One vintage for each",
        list(periods),
        default=usual,
        required=True,
        format_func=str.capitalize,
        key=f"vintage-period-{stored.id}",
    )
    table = _vintages(stored.id, period, stored)
    causes, timed = list(table["cause"].unique()), table["month"].max() > 1
    for cause, column in zip(causes, st.columns(len(causes)), strict=True):
        how_to_read = (
            f"A vintage above the others at the same age has had more {cause}s. Each curve ends "
            f"where its loans were last seen, and is dotted where under {observed.FEW_LOANS} are "
            "left. Curves are Aalen-Johansen estimates, by count of loans."
        )
        with column:
            display.chart(
                (charts.vintage_chart if timed else charts.one_period_chart)(table, cause),
                f"{cause.capitalize()} by {period} of issue",
                how_to_read if timed else DOTS,
                f"vintage-{cause}",
            )
    display.notes(
        [*_hidden(table, "vintage"), *_absent(stored, causes), *undated_note(stored.load())]
    )
    _show_counts(table, "vintage")


def show_segments(stored: StoredPortfolio) -> None:
    names, first, longest = _choices(stored.id, stored)
    with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
        name = st.selectbox(
            "Segment by", names, first, help=_SEGMENTS, width=320, key=f"segment-by-{stored.id}"
        )
        horizon, bands = longest, False
        if longest > 1:
            key = f"segment-months-{stored.id}"
            horizon = st.slider("Up to month", 1, longest, longest, width=320, key=key)
        curves = _segments(stored.id, name, horizon, stored)
        if horizon > 1:
            bands = st.toggle("95% bands", curves.table["group"].nunique() <= _CLEAR_BANDS)
    table, causes = curves.table, list(curves.tests["cause"])
    shading = "Shading is each month's 95% interval. " if bands else ""
    cells = st.columns(len(causes))
    for cause, verdict, cell in zip(causes, curves.tests["verdict"], cells, strict=True):
        how_to_read = (
            f"A higher curve means more {cause}s by that month, by count of loans. {shading}"
            "Late months can rest on few loans: see the numbers at risk."
        )
        with cell:
            display.chart(
                charts.segment_chart(table, cause, bands)
                if horizon > 1
                else charts.one_period_chart(table, cause),
                f"{cause.capitalize()} by {name}",
                how_to_read if horizon > 1 else DOTS,
                f"observed-{cause}",
            )
            st.info(escape(verdict), icon=":material/balance:")
    display.notes([*_hidden(table, "segment"), *_absent(stored, causes)])
    with _show_counts(table, "segment"):
        display.offer(curves.tests, "grays-test.csv", "Download Gray's test")


def _hidden(table: pd.DataFrame, noun: str) -> list[str]:
    hidden = int(charts.start_hidden(table.groupby("group")["loans"].first()).sum())
    if not hidden or table["month"].max() == 1:
        return []
    return [
        f"Hidden at first: {counted(hidden, noun)} of under {observed.FEW_LOANS} loans. "
        "Click a grey name above a chart to show its curve."
    ]


def _absent(stored: StoredPortfolio, causes: list[str]) -> list[str]:
    if stored.mapping.shape == "flag":
        return ["This file has a default flag and no times, so there are rates but no curves."]
    return [] if "prepayment" in causes else [NO_PREPAYMENTS]


def _show_counts(table: pd.DataFrame, noun: str) -> st.delta_generator.DeltaGenerator:
    """The loans behind the charts. The row that is returned takes more buttons."""
    counts = observed.numbers_at_risk(table).rename(columns={"group": noun.capitalize()})
    timed = table["month"].max() > 1
    if not timed:
        counts = counts.rename(columns={"Month 1": "Loans"})
    whole = st.column_config.NumberColumn(format="localized")
    with st.container(border=True):
        st.markdown("**Numbers at risk**" if timed else f"**Loans in each {noun}**")
        config = dict.fromkeys(counts.columns[1:], whole)
        height = "content" if len(counts) <= MAX_LEVELS + 2 else "auto"
        display.table(counts, column_config=config, height=height)
        if timed:
            st.caption("Loans on book and still in view at the start of each month.")
        with (buttons := st.container(horizontal=True)):
            display.offer(counts, f"{noun}-loans.csv", "Download this table")
            rates = table.rename(columns={"group": noun})
            display.offer(rates, f"{noun}-rates.csv", "Download the charts' figures")
    return buttons


@st.cache_data(max_entries=8, show_spinner=False)
def _periods(portfolio_id: str, _stored: StoredPortfolio) -> dict[str, int]:
    observed.outcomes_of(_stored.load())
    return observed.vintage_periods(_stored.load())


@st.cache_data(max_entries=8, show_spinner=False)
def _choices(portfolio_id: str, _stored: StoredPortfolio) -> tuple[list[str], int, int]:
    longest = int(observed.outcomes_of(_stored.load()).last_month.max())
    if not (names := list(observed.segment_columns(_stored.load()))):
        raise InputError("There is no feature, origination date or term to segment by.")
    return names, names.index(observed.first_segment_column(_stored.load())), longest


@st.cache_data(max_entries=16, show_spinner="Following each vintage")
def _vintages(portfolio_id: str, period: str, _stored: StoredPortfolio) -> pd.DataFrame:
    return observed.vintage_curves(_stored.load(), period)


@st.cache_data(max_entries=32, show_spinner="Following each segment")
def _segments(
    portfolio_id: str, column: str, horizon: int, _stored: StoredPortfolio
) -> observed.SegmentCurves:
    return observed.segment_curves(_stored.load(), column, horizon)
