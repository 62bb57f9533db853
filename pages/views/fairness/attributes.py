"""The box in which the analyst confirms, edits and adds the sensitive columns."""

from dataclasses import replace

import pandas as pd
import streamlit as st

from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.attributes import (
    KINDS,
    NOT_GIVEN,
    Attribute,
    Attributes,
    new_attribute,
    unreadable_columns,
)
from gbst_core.analysis.fairness.groups import relabel, value_labels
from gbst_core.workspace import StoredPortfolio
from pages.shell import layout
from pages.widgets import display
from pages.widgets.text import escape

_NONE_FOUND = (
    "No column looks like gender, education, age or another protected attribute. A model can "
    "still treat people unequally through columns such as region or income. Add a column under "
    "Edit to compare the groups that it gives."
)
_MAX_BOXES = 12  # more labels than this are edited in a table


def show(stored: StoredPortfolio) -> Attributes:
    """Draw the box, and return the confirmed attributes or, until then, the suggested ones."""
    with st.spinner("Looking for sensitive columns"):
        current = fairness_jobs.load_attributes(stored)
    # New keys after each save close the editor, and forget its drafts.
    key = f"attributes-{stored.id}-{st.session_state.get('attributes-saves', 0)}"
    with st.container(border=True, key="attributes"):
        with st.container(horizontal=True, vertical_alignment="center"):
            badge = ":green-badge[Confirmed]" if current.confirmed else ":orange-badge[Suggested]"
            st.markdown(f"**Sensitive columns** {badge if current else ''}", width="stretch")
            editing = st.toggle("Edit", key=f"{key}-edit")
            if current and not current.confirmed and not editing and st.button("Confirm"):
                _save(stored, current)
        if editing:
            _edit(stored, current, key)
        elif current:
            display.notes(_describe(stored, attribute, current.confirmed) for attribute in current)
        else:
            st.caption("None is chosen. Add one under Edit." if current.confirmed else _NONE_FOUND)
        display.notes(
            f"'{name}' looks sensitive but cannot be used. {stored.load().excluded[name]}"
            for name in unreadable_columns(
                stored.load(), fairness_jobs.load_attribute_table(stored)
            )
        )
    return current


def _describe(stored: StoredPortfolio, attribute: Attribute, confirmed: bool) -> str:
    derived = ", ".join(f"'{name}'" for name in attribute.derived)
    columns = f"'{attribute.column}', with {derived}" if derived else f"'{attribute.column}'"
    parts = [f"{attribute.kind.capitalize()}: {columns}."]
    if not confirmed:
        parts.append(attribute.why)
    if attribute.column not in stored.load().features:
        parts.append("Not a feature, so no model saw it.")
    if attribute.labels_from:
        parts.append(f"Labelled as in {attribute.labels_from}, recognised by the file's columns.")
    return " ".join(parts)


@st.fragment
def _edit(stored: StoredPortfolio, current: Attributes, key: str) -> None:
    with layout.catch_bugs(), layout.plain_errors():
        chosen = st.multiselect(
            "Columns",
            stored.columns,
            [attribute.column for attribute in current if attribute.column in stored.columns],
            key=f"{key}-columns",
            help="Any column of the file, whether or not the models use it.",
        )
        suggested = fairness_jobs.suggested_attributes(stored)
        known = {attribute.column: attribute for attribute in (*suggested, *current)}
        edited = [
            _edit_attribute(
                stored, known.get(name) or _new_attribute(stored.id, name, stored), f"{key}-{name}"
            )
            for name in chosen
        ]
        if st.button("Save and confirm", type="primary"):
            _save(stored, Attributes(tuple(edited)))


@st.cache_resource(max_entries=32, show_spinner="Looking for columns derived from it")
def _new_attribute(portfolio_id: str, column: str, _stored: StoredPortfolio) -> Attribute:
    table = fairness_jobs.load_attribute_table(_stored, Attributes((Attribute("other", column),)))
    return new_attribute("other", column, table)


def _edit_attribute(stored: StoredPortfolio, attribute: Attribute, key: str) -> Attribute:
    left, right = st.columns([1, 3])
    name = escape(attribute.column)
    kind = left.selectbox(
        f"{name} holds",
        KINDS,
        KINDS.index(attribute.kind),
        format_func=str.capitalize,
        key=f"{key}-kind",
    )
    others = [column for column in stored.columns if column != attribute.column]
    derived = right.multiselect(
        f"Derived from {name}, and dropped with it",
        others,
        [column for column in attribute.derived if column in others],
        key=f"{key}-derived",
        placeholder="None",
    )
    attribute = replace(attribute, kind=kind, derived=tuple(derived))
    table = fairness_jobs.load_attribute_table(stored, Attributes((attribute,)))
    if not (labels := value_labels(attribute, stored.load(), table)):
        return attribute
    return relabel(attribute, _edit_labels(attribute.column, labels, key), stored.load(), table)


def _edit_labels(column: str, labels: dict[str, str], key: str) -> dict[str, str]:
    tip = f"Values with the same label form one group. Blanks are '{NOT_GIVEN}'."
    if len(labels) > _MAX_BOXES:
        rows = pd.DataFrame({"Value": list(labels), "Label": list(labels.values())})
        rows = st.data_editor(rows, hide_index=True, disabled=["Value"], height=215, key=key)
        st.caption(tip)
        return dict(zip(labels, rows["Label"].fillna("").str.strip(), strict=True))
    with st.container(horizontal=True):
        return {
            value: st.text_input(
                escape(f"{column} = {value}"), label, key=f"{key}={value}", help=tip, width=170
            ).strip()
            for value, label in labels.items()
        }


def _save(stored: StoredPortfolio, attributes: Attributes) -> None:
    with layout.plain_errors():
        fairness_jobs.save_attributes(stored, attributes)
        st.session_state["attributes-saves"] = st.session_state.get("attributes-saves", 0) + 1
        st.rerun()
