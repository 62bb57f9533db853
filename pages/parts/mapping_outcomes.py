"""Which columns tell a loan's outcome, and what each status means."""

import datetime

import streamlit as st

from gbst_core.portfolio.mapping import (
    MEANINGS,
    MONTHS_PER_UNIT,
    NO_COLUMN,
    ROLES,
    SHAPE_ROLES,
    SHAPES,
)
from gbst_core.words import counted
from pages.parts import display
from pages.parts.mapping_draft import Draft
from pages.parts.mapping_words import in_page_words
from pages.parts.text import escape

AUTOMATIC = "Detect automatically"
MAX_STATUSES = 40

_TIPS = {
    "term": "With it, paying off early is a prepayment and paying off at the end is maturity.",
    "maturity_date": "Gives the term where no column does.",
    "duration": "Time from origination to the event, or to when the loan was last seen.",
    "default_date": "A default date overrides a later status.",
    "close_date": "When a repaid loan ended.",
    "last_payment_date": "Without a default date, default is in the month after this.",
    "report_date": "The date that a row describes.",
}


def show(draft: Draft) -> None:
    left, right = st.columns(2)
    with left.container(border=True):
        st.markdown("**Columns that tell the outcome**")
        draft.choose("shape", {None: AUTOMATIC, **SHAPES})
        _roles(draft)
    with right:
        if len(draft.statuses):
            with st.container(border=True):
                _statuses(draft)
        if draft.book and (notes := [n for n in draft.book.notes if n not in draft.book.warnings]):
            with st.container(border=True):
                st.markdown("**Decisions made in reading**")
                display.notes(in_page_words(note, "in the mapping") for note in notes)


def _roles(draft: Draft) -> None:
    shape = draft.value("shape")
    roles = SHAPE_ROLES[shape] if shape else tuple(ROLES)
    options: dict[str | None, str] = {NO_COLUMN: "Not in this file", None: AUTOMATIC}
    options |= {column: column for column in draft.columns}
    absent = [
        role
        for role in roles
        if getattr(draft.base, role) == NO_COLUMN and role not in ("term", draft.asked)
    ]
    if "shape" in draft.changes:
        absent = []
    in_use = st.grid(2)
    folded = st.expander("Other columns that a tape may have").grid(2) if absent else in_use
    for role in roles:
        with folded if role in absent else in_use:
            draft.choose(role, options, _TIPS.get(role, ""))
    with in_use:
        _time_settings(draft, shape, roles)


def _time_settings(draft: Draft, shape: str | None, roles: tuple[str, ...]) -> None:
    units = {unit: unit.capitalize() for unit in MONTHS_PER_UNIT}
    for role in ("duration", "term"):
        if role in roles and (draft.value(role) or draft.asked == f"{role}_unit"):
            draft.choose(f"{role}_unit", {None: AUTOMATIC, **units})
    if shape in (None, "dates") or (shape == "panel" and draft.value("report_date")):
        _as_of(draft)
    if shape == "panel":
        days = st.number_input(
            draft.label("default_threshold"),
            min_value=1,
            value=draft.base.default_threshold,
            key=draft.widget_key("default_threshold"),
        )
        draft.set("default_threshold", days)


def _as_of(draft: Draft) -> None:
    shown = draft.base.as_of or draft.found("as_of")
    before = datetime.date.fromisoformat(shown) if shown else None
    chosen = st.date_input(
        draft.label("as_of") + (" (detected)" if draft.found("as_of") else ""),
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


def _statuses(draft: Draft) -> None:
    st.markdown(f"**{draft.label('statuses')}**")
    source = "status" if draft.base.status else "default_flag"
    if {"status", source} & set(draft.changes):
        st.caption("Apply your changes to see the values of the new column.")
        return
    # Unknown values first, so that those cut off below need no answer.
    rows = draft.statuses.sort_values("meaning", key=lambda m: m.notna(), kind="stable")
    meanings = dict(draft.base.statuses) if source == "status" else {}
    for position, (value, loans, meaning) in enumerate(
        rows[["value", "loans", "meaning"]].head(MAX_STATUSES).itertuples(index=False)
    ):
        name, number, box = st.columns([8, 6, 10], vertical_alignment="center")
        name.text(value)
        number.caption(
            counted(loans, "loan").replace(" ", "\N{NO-BREAK SPACE}"), text_alignment="right"
        )
        chosen = box.selectbox(
            f"Meaning of {escape(value)}",
            list(MEANINGS),
            list(MEANINGS).index(meaning) if meaning in MEANINGS else None,
            MEANINGS.__getitem__,
            key=draft.widget_key(f"status-{position}"),
            placeholder="Choose a meaning",
            label_visibility="collapsed",
        )
        if chosen and chosen != meaning:
            meanings[value] = chosen
    if len(rows) > MAX_STATUSES:
        st.caption(
            f"{counted(len(rows) - MAX_STATUSES, 'more value')} not shown. A column with this many "
            "is probably not the status."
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
