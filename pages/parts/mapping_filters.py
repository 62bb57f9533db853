"""The filters that define a sub-portfolio."""

import datetime
import json

import streamlit as st

from gbst_core.errors import InputError
from gbst_core.portfolio.filter_rules import Rule, describe_filters, written
from gbst_core.portfolio.filters import Choices
from gbst_core.portfolio.reader import filter_choices
from gbst_core.workspace import Upload
from pages.parts.mapping_draft import Draft
from pages.parts.mapping_words import in_page_words
from pages.parts.text import escape


def show(upload: Upload, draft: Draft) -> None:
    left, right = st.columns(2)
    filters = {}
    with left.container(border=True, height="stretch"):
        st.markdown(f"**{draft.label('filters')}**")
        st.caption(
            "Charts and training use the loans that pass every filter. Untick one to remove it."
            if draft.base.filters
            else "None: every loan is used. Add one for a sub-portfolio, such as 36-month loans."
        )
        for place, (name, rule) in enumerate(draft.base.filters.items()):
            words = escape(describe_filters({name: rule}))
            if st.checkbox(words, True, key=draft.widget_key(f"filter-{place}")):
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
        if column is not None and (rule := _rule(upload, draft, column)):
            filters[column] = rule
            if column in draft.base.filters:
                st.caption("This replaces the filter that the column has now.")
    draft.set("filters", filters)


@st.cache_data(max_entries=50, show_spinner="Reading the column")
def _choices(path: str, mapping: str, column: str) -> Choices:
    """The path holds a hash of the file's content."""
    return filter_choices(path, json.loads(mapping), column)


def _rule(upload: Upload, draft: Draft, column: str) -> Rule:
    mapping = json.dumps(draft.base.replace(filters={}).to_dict())
    try:
        choices = _choices(str(upload.path), mapping, column)
    except InputError as error:
        st.warning(escape(in_page_words(str(error))), icon=":material/warning:")
        return {}
    key = draft.widget_key(f"filter-on-{draft.columns.index(column)}")
    by_values = bool(choices.values)
    if choices.values and choices.span:
        ways = ("Chosen values", "A range")
        by_values = st.radio("Keep", ways, horizontal=True, key=f"{key}-way") == ways[0]
    if by_values:
        values = st.multiselect(
            "Values to keep", choices.values, format_func=written, key=key, select_all=False
        )
        return {"values": [_plain(value) for value in values]} if values else {}
    if choices.span is None:
        st.caption("This column is empty, or has too many different values to choose from.")
        return {}
    rule: Rule = {}
    for end, box in zip(("from", "to"), st.columns(2), strict=True):
        if choices.kind == "date":
            limits = datetime.date(1900, 1, 1), datetime.date(2200, 1, 1)
            day = box.date_input(end.title(), None, *limits, key=key + end, format="YYYY-MM-DD")
            rule |= {end: day.isoformat()} if day else {}
        else:
            number = box.number_input(end.title(), value=None, format="%.15g", key=key + end)
            rule |= {} if number is None else {end: _plain(number)}
    least, greatest = map(written, choices.span)
    st.caption(f"The file has {least} to {greatest}. Both ends count, and either may stay empty.")
    return rule


def _plain(value: str | float) -> str | float:
    return int(value) if isinstance(value, float) and value.is_integer() else value
