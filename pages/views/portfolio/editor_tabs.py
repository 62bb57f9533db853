"""The mapping editor's tabs: outcomes, features, filters, and file settings."""

import datetime
import json
from collections import defaultdict
from pathlib import Path

import pandas as pd
import streamlit as st

from gbst_core.errors import InputError
from gbst_core.portfolio import Mapping, Portfolio
from gbst_core.portfolio.files.detect import sheet_names
from gbst_core.portfolio.filters import FilterChoices
from gbst_core.portfolio.mapping import (
    DAYS_LATE,
    KINDS,
    MAX_REPORTING_LAG,
    MEANINGS,
    MONTHS_PER_UNIT,
    NO_COLUMN,
    ROLES,
    SAMPLING_ROLES,
    SHAPE_ROLES,
    SHAPES,
    FilterRule,
    describe_filters,
    format_filter_value,
)
from gbst_core.portfolio.reader import filter_choices
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Upload
from gbst_core.workspace.uploads import has_first_rows
from pages.shell import layout
from pages.views.portfolio.draft import MappingDraft, apply_mapping, format_reader_message
from pages.widgets import display
from pages.widgets.text import escape

AUTOMATIC = "Detect automatically"
MAX_STATUSES = 40
EXAMPLES = 3  # values shown for each feature

_TIPS = {
    "term": "With it, paying off early is a prepayment and paying off at the end is maturity.",
    "maturity_date": "Gives the term where no column does.",
    "duration": "Time from origination to the event, or to when the loan was last seen.",
    "default_date": "A default date overrides a later status.",
    "close_date": "When a repaid loan ended.",
    "last_payment_date": "Without a default date, default is in the month after this.",
    "report_date": "The date that a row describes.",
    "entry": "When a loan was bought or first seen, if later than origination.",
    "weight": "How many loans each row stands for, if the file is a sample. Not a risk weight.",
    "borrower": "Training and testing never share a borrower, and intervals go by borrower.",
}

_HISTORY_SETTINGS = {
    "arrears_unit": {"days": "Days", "months": "Months"},
    "month_order": {
        "oldest_first": "Number 1 is the oldest",
        "newest_first": "Number 1 is the newest",
    },
}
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


def show_outcomes(upload: Upload, draft: MappingDraft) -> None:
    """Draw the choice of the columns that tell the outcome, and of what each status means."""
    left, right = st.columns(2)
    with left.container(border=True):
        st.markdown("**Columns that tell the outcome**")
        draft.choose("shape", {None: AUTOMATIC, **SHAPES})
        _edit_behavioural(upload, draft)
        _edit_roles(draft)
    is_dated = draft.value("origination") != NO_COLUMN
    if draft.value("behavioural"):
        is_dated = draft.book is None or draft.book.origination is not None
    if is_dated and draft.value("shape") not in ("flag", "none"):
        with left.container(border=True):
            _edit_observation(draft)
    with right:
        if len(draft.statuses):
            with st.container(border=True):
                _edit_statuses(draft)
        book = draft.book
        if book and (notes := [note for note in book.notes if note not in book.warnings]):
            with st.container(border=True):
                st.markdown("**Decisions made in reading**")
                display.notes(format_reader_message(note, "in the mapping") for note in notes)


def _edit_behavioural(upload: Upload, draft: MappingDraft) -> None:
    """Draw the switch between a history's snapshots and each loan's first row."""
    fixed = draft.base.behavioural and not draft.base.sheet and not has_first_rows(upload)
    chosen = draft.value("shape") == "panel" and st.toggle(
        draft.label("behavioural"),
        draft.base.behavioural,
        key=draft.widget_key("behavioural"),
        help="On, a model gives each loan's PD as it stands, and sees its arrears. Off, it learns "
        "from each loan's first row, and gives the PD of a new loan.",
        disabled=fixed,
    )
    if fixed:
        st.caption("To learn from each loan's first row, open the history as a single file.")
    draft.set("behavioural", chosen)


def _edit_roles(draft: MappingDraft) -> None:
    """Draw a select box for each role. Those that the file lacks are folded away."""
    shape = draft.value("shape")
    roles = SHAPE_ROLES[shape] if shape else tuple(ROLES)
    options: dict[str | None, str] = {NO_COLUMN: "Not in this file", None: AUTOMATIC}
    options |= {column: column for column in draft.columns}
    lacking = [role for role in roles if getattr(draft.base, role) == NO_COLUMN]
    lacking += [role for role in SAMPLING_ROLES if getattr(draft.base, role) is None]
    in_view = ("term", draft.asked, "borrower" if draft.value("behavioural") else "")
    absent = [role for role in lacking if role in roles and role not in in_view]
    if "shape" in draft.changes:
        absent = []
    in_use = st.grid(2)
    folded = st.expander("Other columns that a tape may have").grid(2) if absent else in_use
    for role in roles:
        with folded if role in absent else in_use:
            draft.choose(role, options, _TIPS.get(role, ""))
    with in_use:
        _edit_time_settings(draft, shape, roles)


def _edit_time_settings(draft: MappingDraft, shape: str | None, roles: tuple[str, ...]) -> None:
    units = {unit: unit.capitalize() for unit in MONTHS_PER_UNIT}
    for role in ("duration", "term"):
        if role in roles and (draft.value(role) or draft.asked == f"{role}_unit"):
            draft.choose(f"{role}_unit", {None: AUTOMATIC, **units})
    if (
        shape in (None, "dates")
        or draft.value("behavioural")
        or (shape == "panel" and draft.value("report_date"))
    ):
        _edit_as_of(draft)
    if shape == "panel":
        for setting, options in _HISTORY_SETTINGS.items():
            applies = setting == "arrears_unit" and draft.value("days_past_due")
            if applies or draft.value(setting) or draft.detected(setting) or draft.asked == setting:
                draft.choose(setting, {None: AUTOMATIC, **options})
        days = st.number_input(
            draft.label("default_threshold"),
            min_value=1,
            value=draft.base.default_threshold,
            key=draft.widget_key("default_threshold"),
        )
        draft.set("default_threshold", days)


def _edit_as_of(draft: MappingDraft) -> None:
    shown = draft.base.as_of or draft.detected("as_of")
    before = datetime.date.fromisoformat(shown) if shown else None
    chosen = st.date_input(
        draft.label("as_of") + (" (detected)" if draft.detected("as_of") else ""),
        before,
        min_value=datetime.date.min,
        max_value=datetime.date.max,
        format="YYYY-MM-DD",
        key=draft.widget_key("as_of"),
        help="The day the tape was drawn. Running loans are counted up to it.",
    )
    if chosen != before:
        draft.set("as_of", chosen.isoformat() if chosen else None)
    if draft.base.as_of and st.checkbox("Detect the as-of date", key=draft.widget_key("no-as_of")):
        draft.set("as_of", None)


def _edit_observation(draft: MappingDraft) -> None:
    """Draw the settings that overrule which calendar months count."""
    st.markdown("**Months that count**")
    seen = draft.book.observation if draft.book else None
    measured = seen.reporting_lag if seen and draft.base.reporting_lag is None else None
    with st.grid(2):
        lag = st.number_input(
            draft.label("reporting_lag"),
            min_value=0,
            max_value=MAX_REPORTING_LAG,
            value=draft.base.reporting_lag,
            key=draft.widget_key("reporting_lag"),
            placeholder=AUTOMATIC if measured is None else f"Detected: {measured}",
            help="So many last months are set aside, because their defaults have yet to show.",
        )
        start = st.text_input(
            draft.label("observed_from"),
            draft.base.observed_from or "",
            key=draft.widget_key("observed_from"),
            placeholder="YYYY-MM",
            help="For a file without the loans that ended before this month, as after a migration.",
        )
    months = st.text_input(
        draft.label("months_set_aside"),
        ", ".join(draft.base.months_set_aside),
        key=draft.widget_key("months_set_aside"),
        placeholder="Such as 2020-04 to 2020-09, 2021-01",
        help="No loan counts as observed in these, as in a payment holiday.",
    )
    draft.set("reporting_lag", lag)
    draft.set("observed_from", start.strip() or None)
    draft.set("months_set_aside", tuple(filter(None, map(str.strip, months.split(",")))))


def _edit_statuses(draft: MappingDraft) -> None:
    """Draw a select box for the meaning of each status."""
    st.markdown(f"**{draft.label('statuses')}**")
    source = "status" if draft.base.status else "default_flag"
    if {"status", source} & set(draft.changes):
        st.caption("Apply your changes to see the values of the new column.")
        return
    # Unknown values first, so that those cut off below need no answer.
    rows = draft.statuses.sort_values("meaning", key=lambda m: m.notna(), kind="stable")
    meanings = dict(draft.base.statuses) if source == "status" else {}
    of_history = draft.value("shape") == "panel"
    for position, (value, loans, meaning) in enumerate(
        rows[["value", "loans", "meaning"]].head(MAX_STATUSES).itertuples(index=False)
    ):
        name, number, box = st.columns([8, 6, 10], vertical_alignment="center")
        name.text(value)
        number.caption(
            format_count(loans, "loan").replace(" ", "\N{NO-BREAK SPACE}"), text_alignment="right"
        )
        offered = [key for key in MEANINGS if of_history or key not in DAYS_LATE or key == meaning]
        chosen = box.selectbox(
            f"Meaning of {escape(value)}",
            offered,
            offered.index(meaning) if meaning in offered else None,
            MEANINGS.__getitem__,
            key=draft.widget_key(f"status-{position}"),
            placeholder="Choose a meaning",
            label_visibility="collapsed",
        )
        if chosen and chosen != meaning:
            meanings[value] = chosen
    if len(rows) > MAX_STATUSES:
        st.caption(
            f"{format_count(len(rows) - MAX_STATUSES, 'more value')} not shown. A column with this "
            "many is probably not the status."
        )
    if source == "status":
        draft.set("statuses", meanings)
    elif meanings:
        # A flag's meanings are fixed, so to have others the column becomes the status.
        shown = dict(zip(rows["value"], rows["meaning"], strict=True))
        draft.set("status", draft.base.default_flag)
        draft.set("default_flag", NO_COLUMN)
        draft.set("statuses", shown | meanings)
    if draft.base.codes_guessed:
        confirmed = st.checkbox("I have checked these meanings", key=draft.widget_key("confirmed"))
        draft.set("codes_guessed", not confirmed)


def show_columns(draft: MappingDraft) -> None:
    """Show which columns are features and why the others are not, and let either be overruled."""
    book, base = draft.book, draft.base
    left, right = st.columns(2)
    used, unused = left.container(border=True), right.container(border=True)
    features = list(book.features) if book else draft.columns
    excluded = list(book.excluded) if book else draft.columns
    used.markdown(f"**Features ({len(features):,})**" if book else "**Features**")
    unused.markdown(f"**Left out ({len(excluded):,})**" if book else "**Left out**")
    day = "its row's report date" if base.behavioural else "origination"
    with used:
        known = day if base.behavioural else "the day of origination"
        st.caption(f"What the models learn from. Each must be known on {known}.")
        exclude = _overrule(draft, "exclude", features, base.include)
    with unused:
        st.caption(f"A column measured after {day} makes a model look better than it is.")
        include = _overrule(draft, "include", excluded, base.exclude)
    draft.set("exclude", exclude)
    draft.set("include", include)
    with used:
        _edit_kinds(draft, [name for name in features if not draft.is_summary(name)])
        if summaries := [name for name in features if draft.is_summary(name)]:
            st.caption(escape(f"Made from each loan's past: {', '.join(summaries)}."))
    if book:
        with unused:
            _show_reasons(book)


def _overrule(
    draft: MappingDraft, setting: str, offered: list[str], opposite: tuple[str, ...]
) -> tuple[str, ...]:
    """Draw the choice of columns to include or exclude, without those in the `opposite` list."""
    chosen = getattr(draft.base, setting)
    options = [name for name in dict.fromkeys([*chosen, *offered]) if name not in opposite]
    return tuple(
        st.multiselect(
            draft.label(setting),
            options,
            chosen,
            key=draft.widget_key(setting),
            placeholder="Choose columns",
            select_all=False,
            wrap=True,
        )
    )


def _edit_kinds(draft: MappingDraft, features: list[str]) -> None:
    kinds = dict(draft.base.kinds)
    shown = {"Column": features, "Read as": [kinds.get(name) for name in features]}
    if draft.book:
        shown["For example"] = [_examples(draft.book.features[name]) for name in features]
    edited = st.data_editor(
        pd.DataFrame(shown, dtype=object),
        hide_index=True,
        height=min(35 * len(features) + 38, 740),
        disabled=["Column", "For example"],
        column_config={"Read as": st.column_config.SelectboxColumn(options=KINDS, required=True)},
        placeholder="–",
        key=draft.widget_key("kinds"),
    )
    st.caption("Double-click a cell under Read as to change it, as for codes that are not amounts.")
    kinds |= {
        name: kind for name, kind in zip(features, edited["Read as"], strict=True) if kind in KINDS
    }
    draft.set("kinds", kinds)


def _examples(column: pd.Series) -> str:
    values = column.head(200).dropna().unique()[:EXAMPLES]
    return ", ".join(
        f"{value:.10g}" if isinstance(value, float) else str(value) for value in values
    )


def _show_reasons(book: Portfolio) -> None:
    by_reason = defaultdict(list)
    for column, reason in book.excluded.items():
        by_reason[reason].append(column)
    # The columns that tell the outcome come last: nobody doubts those.
    roles = set(book.mapping.roles.values())
    groups = sorted(by_reason.items(), key=lambda group: (group[1][0] in roles, group[0]))
    rows = [(escape(", ".join(columns)), escape(reason)) for reason, columns in groups]
    if rows:
        st.table(pd.DataFrame(rows, columns=["Columns", "Why"]), border="horizontal")


def show_filters(upload: Upload, draft: MappingDraft) -> None:
    """Draw the filters that define a sub-portfolio, and the form that adds one."""
    left, right = st.columns(2)
    filters, rows = {}, "snapshots" if draft.base.behavioural else "loans"
    with left.container(border=True, height="stretch"):
        st.markdown(f"**{draft.label('filters')}**")
        st.caption(
            f"Charts and training use the {rows} that pass every filter. Untick one to remove it."
            if draft.base.filters
            else "None: every loan is used. Add one for a sub-portfolio, such as 36-month loans."
        )
        for place, (name, rule) in enumerate(draft.base.filters.items()):
            label = escape(describe_filters({name: rule}))
            if st.checkbox(label, True, key=draft.widget_key(f"filter-{place}")):
                filters[name] = rule
    with right.container(border=True, height="stretch"):
        st.markdown("**Add a filter**")
        column = st.selectbox(
            "Filter on",
            draft.columns,
            None,
            key=draft.widget_key("filter-column"),
            placeholder="Choose a column",
        )
        if column is not None and (rule := _edit_rule(upload, draft, column)):
            filters[column] = rule
            if column in draft.base.filters:
                st.caption("This replaces the filter that the column has now.")
    draft.set("filters", filters)


def _edit_rule(upload: Upload, draft: MappingDraft, column: str) -> FilterRule:
    """Draw the widgets for a new filter on a column, and return its rule, which may be empty."""
    mapping = json.dumps(draft.base.replace(filters={}).to_dict())
    try:
        choices = _choices(str(upload.path), mapping, column)
    except InputError as error:
        st.warning(escape(format_reader_message(str(error))), icon=":material/warning:")
        return {}
    key = draft.widget_key(f"filter-on-{draft.columns.index(column)}")
    by_values = bool(choices.values)
    if choices.values and choices.span:
        ways = ("Chosen values", "A range")
        by_values = st.radio("Keep", ways, horizontal=True, key=f"{key}-way") == ways[0]
    if by_values:
        values = st.multiselect(
            "Values to keep",
            choices.values,
            format_func=format_filter_value,
            key=key,
            select_all=False,
        )
        return {"values": [_int_if_whole(value) for value in values]} if values else {}
    if choices.span is None:
        st.caption("This column is empty, or has too many different values to choose from.")
        return {}
    rule: FilterRule = {}
    for end, box in zip(("from", "to"), st.columns(2), strict=True):
        if choices.kind == "date":
            limits = datetime.date(1900, 1, 1), datetime.date(2200, 1, 1)
            day = box.date_input(end.title(), None, *limits, key=key + end, format="YYYY-MM-DD")
            rule |= {end: day.isoformat()} if day else {}
        else:
            number = box.number_input(end.title(), value=None, format="%.15g", key=key + end)
            rule |= {} if number is None else {end: _int_if_whole(number)}
    least, greatest = map(format_filter_value, choices.span)
    st.caption(f"The file has {least} to {greatest}. Both ends count, and either may stay empty.")
    return rule


@st.cache_data(max_entries=50, show_spinner="Reading the column")
def _choices(path: str, mapping: str, column: str) -> FilterChoices:
    """Cache a column's choices by path, which holds a hash of the file's content."""
    return filter_choices(path, json.loads(mapping), column)


def _int_if_whole(value: str | float) -> str | float:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def show_file(upload: Upload, draft: MappingDraft) -> None:
    """Draw the file settings, and the download and upload of a saved mapping."""
    with st.container(border=True):
        st.markdown("**How the file was read**")
        show_settings(upload, draft)
    _show_saved(upload, draft)


def show_settings(upload: Upload, draft: MappingDraft) -> None:
    """Draw the settings by which the file's bytes become a table."""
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
    """Cache a file's sheets by path, which holds a hash of the file's content."""
    return sheet_names(Path(path))


def _placeholder(draft: MappingDraft, setting: str) -> str:
    return f"Detected: {detected}" if (detected := draft.detected(setting)) else AUTOMATIC


def _show_saved(upload: Upload, draft: MappingDraft) -> None:
    keep, reuse = st.columns(2)
    with keep.container(border=True, height="stretch"):
        st.markdown("**Keep this mapping**")
        st.caption("A small readable file, for next month's tape or the command line.")
        with st.container(horizontal=True):
            st.download_button(
                "Download mapping",
                draft.base.to_json(),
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
            with layout.plain_errors():
                mapping = _parse_mapping(saved.getvalue()) if saved and not afresh else None
                apply_mapping(upload, mapping)


def _parse_mapping(content: bytes) -> Mapping:
    try:
        saved = json.loads(content)
    except ValueError:
        raise InputError("This is not a mapping. Use a file from Download mapping.") from None
    return Mapping.from_dict(saved)
