"""The Portfolio page's views of the loans: data quality, vintages, monthly rates and segments.

A switch chooses between these and the mapping editor, and only the chosen one is computed.
"""

from contextlib import suppress
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.profiling import charts, observed_rates
from gbst_core.analysis.profiling.data_quality import DataQuality, data_quality
from gbst_core.analysis.profiling.observed_rates import ANNUAL_NAMES, FEW_LOANS
from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.segments import MAX_LEVELS
from gbst_core.utils.formatting import SHARE, format_count
from gbst_core.workspace import StoredPortfolio, Upload
from pages.shell import layout
from pages.widgets import display
from pages.widgets.text import escape

MAPPING, VINTAGES = "Mapping", "Vintages"

NO_PREPAYMENTS = "No loan in this file is known to have prepaid, so only default is shown."
DOTS = "Each dot is the rate among that group's loans. The bar is its 95% interval."
_SEGMENTS = (
    f"A column with more than {MAX_LEVELS} values is cut into fifths if it holds numbers, and "
    f"otherwise into its {MAX_LEVELS} commonest values and the rest."
)
_MIN_VINTAGES = 4  # the fewest worth comparing
_MAX_BANDS = 7  # segments, beyond which bands hide the curves

MOSTLY_BLANK = 0.5
_MAX_ROWS_SHOWN, _MAX_NAMED = 20, 6

AGE, CALENDAR = "month on book", "calendar month"
ANNUAL, MONTHLY = "Annualised (CDR, CPR)", "Monthly"
_PEAKS = {
    AGE: "A peak marks an age at which loans tend to {}.",
    CALENDAR: "A peak marks a time when loans tended to {}, or a change in the mix of loans.",
}
_UNMEASURED_LAG_NOTE = (
    "The reporting lag of this file is not known. If defaults take some months to show, the rates "
    "of the last months are too low."
)
_GAP_NOTE = (
    "A curve is blank in the months in which none of its loans was in view. It goes on without "
    "those months' events, so from there it is too low beside a curve that has them."
)
_WEIGHT_NOTE = "Rates use the sampling weights. Numbers of loans and events count the file's rows."
_SAMPLE_NOTE = "Rates use the sampling weights. Numbers of loans and events count the sample."
_HISTORY_NOTE = (
    "Each snapshot counts only until the next report date, so no month of a loan counts twice. "
    "Months after a missing report are left out, with their events."
)
_POOLED_NOTE = (
    "A segment pools the snapshots of all report dates, so a loan counts many times, and can move "
    "from one segment to another. Intervals and tests allow for that."
)
_TERM_NOTE = (
    "In the last month of a term, paying off is maturing, so prepayment dips. Defaults can peak "
    "there, because those that come after the term count in it."
)


def chosen_view(upload: Upload) -> str:
    """Return the chosen view, before the switch is drawn. A new file starts on its mapping."""
    return st.session_state.get(_key(upload), MAPPING)


def show_switch(upload: Upload, stored: StoredPortfolio, pending: bool) -> None:
    """Draw the switch. It is disabled while changes are `pending`, which leaving would lose."""
    renamed = {VINTAGES: "Report dates"} if stored.mapping.behavioural else {}
    st.segmented_control(
        "View",
        [MAPPING, *_VIEWS],
        format_func=lambda view: renamed.get(view, view),
        default=MAPPING,
        required=True,
        key=_key(upload),
        disabled=pending,
        label_visibility="collapsed",
        width="stretch",
    )
    if pending:
        st.caption("Apply or discard your changes to see the other views.")


@st.fragment
@layout.catch_bugs()
def show_view(view: str, stored: StoredPortfolio) -> None:
    try:
        _VIEWS[view](stored)
    except InputError as absent:  # this file lacks what the view needs, which is no fault
        st.info(escape(absent), icon=":material/info:")


def _key(upload: Upload) -> str:
    return f"portfolio-view-{upload.id}"


def show_quality(stored: StoredPortfolio) -> None:
    book = stored.load()
    if book.features.columns.empty:
        st.info("No column is used as a feature. Mapping says why each was left out.")
        return
    quality = _quality(stored.id, stored)
    table = quality.table
    if "gini" in table:
        table = table.sort_values("gini", ascending=False, kind="stable")
    suspects = list(table.dropna(subset="sentinels")["column"])
    named = f"({', '.join(suspects)})" if 0 < len(suspects) <= _MAX_NAMED else ""
    with st.container(border=True):
        st.markdown(
            f"**{format_count(len(table), 'feature')}**: {(table['missing'] > 0).sum()} with "
            f"blanks, {(table['missing'] > MOSTLY_BLANK).sum()} mostly blank, {len(suspects)} with "
            f"a suspected sentinel {escape(named)}"
        )
        columns = _quality_columns(table)
        display.table(
            table,
            column_config=columns,
            column_order=[name for name in columns if name in table],
            height=35 * min(len(table), _MAX_ROWS_SHOWN) + 38,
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


def _quality_columns(table: pd.DataFrame) -> dict:
    """Configure the quality table, with widths where Streamlit would cut names or numbers short."""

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
        "missing": config.NumberColumn("Missing", **SHARE.column_options),
        "sentinels": "Sentinels?",
        "distinct": number("distinct"),
        "lowest": number("lowest"),
        "highest": number("highest"),
        "commonest": "Commonest",
    }


def show_vintages(stored: StoredPortfolio) -> None:
    periods, of_history = _periods(stored.id, stored), stored.mapping.behavioural
    noun = "report date" if of_history else "vintage"
    usual = next((name for name, count in periods.items() if count >= _MIN_VINTAGES), "year")
    period = st.segmented_control(
        f"One {noun} for each",
        list(periods),
        default=usual,
        required=True,
        format_func=str.capitalize,
        key=f"vintage-period-{stored.id}",
    )
    table = _vintages(stored.id, period, stored)
    causes, timed = list(table["cause"].unique()), table["month"].max() > 1
    for cause, column in zip(causes, st.columns(len(causes)), strict=True):
        title = f"{cause.capitalize()} by {period} of issue"
        meaning = f"A vintage above the others at the same age has had more {cause}s."
        if of_history:
            title = f"{cause.capitalize()} of the loans open at each report date"
            meaning = (
                "These are not vintages: a loan is in the curve of every date when it was open."
            )
        how_to_read = (
            f"{meaning} Each curve ends "
            f"where its loans were last seen, and is dotted where under {FEW_LOANS} are "
            "left. Curves are Aalen-Johansen estimates, by count of loans."
        )
        with column:
            display.chart(
                (charts.vintage_chart if timed else charts.one_period_chart)(table, cause),
                title,
                how_to_read if timed else DOTS,
                f"vintage-{cause}",
            )
    display.notes(
        [
            *_hidden_note(table, noun),
            *_missing_curves_note(stored, causes),
            *_observation_notes(stored, table),
            *_undated_note(stored.load()),
        ]
    )
    _show_counts(table, noun)


def show_segments(stored: StoredPortfolio) -> None:
    names, first, longest = _choices(stored.id, stored)
    rows = f"{stored.load().row_name}s"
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
            bands = st.toggle("95% bands", curves.table["group"].nunique() <= _MAX_BANDS)
    table, causes = curves.table, list(curves.tests["cause"])
    shading = "Shading is each month's 95% interval. " if bands else ""
    cells = st.columns(len(causes))
    for cause, verdict, cell in zip(causes, curves.tests["verdict"], cells, strict=True):
        how_to_read = (
            f"A higher curve means more {cause}s by that month, by count of {rows}. {shading}"
            "Late months can rest on few loans: see the numbers at risk."
        )
        with cell:
            display.chart(
                charts.segment_chart(table, cause, bands, rows)
                if horizon > 1
                else charts.one_period_chart(table, cause, rows),
                f"{cause.capitalize()} by {name}",
                how_to_read if horizon > 1 else DOTS,
                f"observed-{cause}",
            )
            st.info(escape(verdict), icon=":material/balance:")
    notes = [*_hidden_note(table, "segment", rows), *_missing_curves_note(stored, causes)]
    notes += [_POOLED_NOTE] if stored.mapping.behavioural else []
    display.notes([*notes, *_observation_notes(stored, table)])
    with _show_counts(table, "segment", rows):
        display.offer(curves.tests, "grays-test.csv", "Download Gray's test")


def _show_counts(
    table: pd.DataFrame, noun: str, rows: str = "loans"
) -> st.delta_generator.DeltaGenerator:
    """Show the loans behind the charts, and return the row of buttons, which takes more."""
    counts = observed_rates.numbers_at_risk(table).rename(columns={"group": noun.capitalize()})
    timed = table["month"].max() > 1
    if not timed:
        counts = counts.rename(columns={"Month 1": rows.capitalize()})
    whole = st.column_config.NumberColumn(format="localized")
    with st.container(border=True):
        st.markdown("**Numbers at risk**" if timed else f"**{rows.capitalize()} in each {noun}**")
        config = dict.fromkeys(counts.columns[1:], whole)
        height = "content" if len(counts) <= MAX_LEVELS + 2 else "auto"
        display.table(counts, column_config=config, height=height)
        if timed:
            st.caption(f"{rows.capitalize()} on book and still in view at the start of each month.")
        with (buttons := st.container(horizontal=True)):
            stem = noun.replace(" ", "-")
            display.offer(counts, f"{stem}-{rows}.csv", "Download this table")
            rates = table.rename(columns={"group": noun, "loans": rows})
            display.offer(rates, f"{stem}-rates.csv", "Download the charts' figures")
    return buttons


def _hidden_note(table: pd.DataFrame, noun: str, rows: str = "loans") -> list[str]:
    hidden = int(charts.start_hidden(table.groupby("group")["loans"].first()).sum())
    if not hidden or table["month"].max() == 1:
        return []
    return [
        f"Hidden at first: {format_count(hidden, noun)} of under {FEW_LOANS} {rows}. "
        "Click a grey name above a chart to show its curve."
    ]


def _missing_curves_note(stored: StoredPortfolio, causes: list[str]) -> list[str]:
    if stored.mapping.shape == "flag":
        return ["This file has a default flag and no times, so there are rates but no curves."]
    return [] if "prepayment" in causes else [NO_PREPAYMENTS]


def _observation_notes(stored: StoredPortfolio, curves: pd.DataFrame | None = None) -> list[str]:
    """Say which months and weights are behind the rates, and what a gap in `curves` means."""
    book, notes = stored.load(), []
    seen, of_history = book.observation, book.mapping.behavioural
    if seen and (of_history or (seen.by_month is not None and seen.by_month["set_aside"].any())):
        notes.append(seen.summary)
    if curves is not None and observed_rates.has_gaps(curves):
        notes.append(_GAP_NOTE)
    if book.outcomes is not None and "weight" in book.outcomes:
        notes.append(_SAMPLE_NOTE if of_history else _WEIGHT_NOTE)
    return notes


def _lag_note(book: Portfolio) -> list[str]:
    is_known = book.observation is not None and book.observation.reporting_lag is not None
    return [_UNMEASURED_LAG_NOTE] if book.counts["running"] and not is_known else []


def _undated_note(book: Portfolio) -> list[str]:
    undated = 0 if book.origination is None else int(book.origination.isna().sum())
    note = f"Left out: {format_count(undated, 'loan')} with no origination date."
    return [note] if undated else []


def show_rates(stored: StoredPortfolio) -> None:
    by_age, of_history = _rates(stored.id, AGE, stored), stored.mapping.behavioural
    averages = observed_rates.average_rates(by_age)
    items: list[tuple[str, str, str | None]] = []
    for cause, (monthly, annual) in averages.items():
        meaning = f"All {cause}s, divided by all the months in which loans were observed."
        items.append((f"Monthly {cause} rate", SHARE(monthly), meaning))
        meaning = f"The share that would go by {cause} in a year at that rate: 1 - (1 - rate)^12."
        items.append((f"{ANNUAL_NAMES[cause].upper()}, by count", SHARE(annual), meaning))
    display.figures(items)
    display.notes(
        [
            "Every rate here is by count of loans, not by balance, so it will differ from a "
            "servicer's or investor's CDR and CPR.",
            *([] if "prepayment" in averages else [NO_PREPAYMENTS]),
            *([_HISTORY_NOTE] if of_history else []),
            *_observation_notes(stored),
        ]
    )
    scale = st.segmented_control("Show rates", [ANNUAL, MONTHLY], default=ANNUAL, required=True)
    _show_rate_charts(by_age, AGE, list(averages), scale == ANNUAL, of_history)
    if stored.counts["matured"]:
        display.notes([_TERM_NOTE])
    try:
        by_calendar = _rates(stored.id, CALENDAR, stored)
    except InputError as error:
        st.info(escape(error), icon=":material/info:")
        return
    _show_rate_charts(by_calendar, CALENDAR, list(averages), scale == ANNUAL, of_history)
    display.notes([*_lag_note(stored.load()), *_undated_note(stored.load())])


def show_history_chart(stored: StoredPortfolio) -> None:
    """Draw a history's default rate over time, unless it has too few loans or no clock for that."""
    with suppress(InputError):  # the view of monthly rates says why
        if chart := charts.history_chart(_rates_over_time(stored.id, stored)):
            display.chart(*chart, "history")


def _show_rate_charts(
    table: pd.DataFrame, clock: str, causes: list[str], annual: bool, of_history: bool
) -> None:
    slug, enough = clock.replace(" ", "-"), table["at_risk"] >= FEW_LOANS
    left_off = "" if enough.all() else f" Months with under {FEW_LOANS} loans in view are blank."
    if enough.any():
        for cause, column in zip(causes, st.columns(len(causes)), strict=True):
            verb = "default" if cause == "default" else "prepay"
            name = ANNUAL_NAMES[cause].upper() if annual else "monthly"
            with column:
                display.chart(
                    charts.rates_chart(table, cause, annual, of_history),
                    f"{cause.capitalize()} rate ({name}) by {clock}",
                    f"{cause.capitalize()}s among the loans on book at the start of each month"
                    f"{', as a yearly rate' if annual else ''}. {_PEAKS[clock].format(verb)}"
                    f"{left_off}",
                    f"{slug}-{cause}",
                )
    else:
        st.caption(f"No {clock} has {FEW_LOANS} loans on book, so the rates are not drawn.")
    number = st.column_config.NumberColumn
    config = {"month": clock.capitalize(), "at_risk": number("In view", format="localized")}
    for cause in causes:
        config[f"{cause}s"] = number(f"{cause.capitalize()}s", format="localized")
        config[f"{cause}_rate"] = number(f"Monthly {cause} rate", **SHARE.column_options)
        config[ANNUAL_NAMES[cause]] = number(ANNUAL_NAMES[cause].upper(), **SHARE.column_options)
    config["weight"] = number("Share of loan-months", **SHARE.column_options)
    label = f"Table of rates by {clock}"
    if folded := display.expander(label, f"rates-{slug}-{enough.any()}", expanded=not enough.any()):
        with folded:
            display.table(table, download=f"rates-by-{slug}.csv", column_config=config)


@st.cache_data(max_entries=8, show_spinner="Checking every column", show_time=True)
def _quality(portfolio_id: str, _stored: StoredPortfolio) -> DataQuality:
    return data_quality(_stored.load())


@st.cache_data(max_entries=8, show_spinner=False)
def _periods(portfolio_id: str, _stored: StoredPortfolio) -> dict[str, int]:
    observed_rates.outcomes_of(_stored.load())
    return observed_rates.vintage_periods(_stored.load())


@st.cache_data(max_entries=16, show_spinner="Following each vintage")
def _vintages(portfolio_id: str, period: str, _stored: StoredPortfolio) -> pd.DataFrame:
    return observed_rates.vintage_curves(_stored.load(), period)


@st.cache_data(max_entries=8, show_spinner=False)
def _choices(portfolio_id: str, _stored: StoredPortfolio) -> tuple[list[str], int, int]:
    """Return the columns to segment by, the position of the first to show, and the last month."""
    outcomes = observed_rates.outcomes_of(_stored.load())
    longest = int(outcomes.last_month[outcomes.seen].max())
    if not (names := list(observed_rates.segment_columns(_stored.load()))):
        raise InputError("There is no feature, origination date or term to segment by.")
    return names, names.index(observed_rates.first_segment_column(_stored.load())), longest


@st.cache_data(max_entries=32, show_spinner="Following each segment")
def _segments(
    portfolio_id: str, column: str, horizon: int, _stored: StoredPortfolio
) -> observed_rates.SegmentCurves:
    return observed_rates.segment_curves(_stored.load(), column, horizon)


@st.cache_data(max_entries=16, show_spinner="Counting each month's loans")
def _rates(portfolio_id: str, clock: str, _stored: StoredPortfolio) -> pd.DataFrame:
    if clock == AGE:
        return observed_rates.rates_by_age(_stored.load())
    return observed_rates.rates_by_calendar_month(_stored.load())


@st.cache_data(max_entries=8, show_spinner=False)
def _rates_over_time(portfolio_id: str, _stored: StoredPortfolio) -> pd.DataFrame:
    return observed_rates.rates_over_time(_stored.load())


_VIEWS = {
    "Data quality": show_quality,
    VINTAGES: show_vintages,
    "Monthly rates": show_rates,
    "Segments": show_segments,
}
