"""The Fairness page's attributes and its switch of views. Only the open view is drawn.

The box in which the analyst confirms, edits and adds the sensitive columns.
"""

from dataclasses import replace
from importlib import import_module

import pandas as pd
import streamlit as st

from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.attributes import (
    KINDS,
    NOT_GIVEN,
    Attribute,
    Attributes,
    new_attribute,
    unreadable,
    value_labels,
)
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout
from pages.widgets import display
from pages.widgets.text import escape

# By name: some views import scikit-learn or numba, for which the first draw must not wait.
VIEWS = {
    "Dropping columns": "ablation",
    "Who is affected": "by_group",
    "Proxies": "proxies",
    "Alternatives": "alternatives",
    "Classifier grid": "grid",
}

_NONE = (
    "No column looks like gender, education, age or another protected attribute. A model can "
    "still treat people unequally through columns such as region or income. Add a column under "
    "Edit to compare the groups that it gives."
)
_MAX_BOXES = 12


def show(stored: StoredPortfolio, run: Run) -> None:
    attributes = confirm(stored)
    view = display.switch(VIEWS, "fairness-view")
    import_module(f"pages.views.fairness.{VIEWS[view]}").show(stored, run, attributes)


def confirm(stored: StoredPortfolio) -> Attributes:
    """Draw the box, and give what is confirmed or, until then, what is suggested."""
    with st.spinner("Looking for sensitive columns"):
        current = fairness_jobs.load_attributes(stored)
    # New keys after each save close the editor, and forget its drafts.
    key = f"attributes-{stored.id}-{st.session_state.get('attributes-saves', 0)}"
    with st.container(border=True, key="attributes"):
        with st.container(horizontal=True, vertical_alignment="center"):
            state = ":green-badge[Confirmed]" if current.confirmed else ":orange-badge[Suggested]"
            st.markdown(f"**Sensitive columns** {state if current else ''}", width="stretch")
            editing = st.toggle("Edit", key=f"{key}-edit")
            if current and not current.confirmed and not editing and st.button("Confirm"):
                _save(stored, current)
        if editing:
            _edit(stored, current, key)
        elif current:
            display.notes(_describe(stored, each, current.confirmed) for each in current)
        else:
            st.caption("None is chosen. Add one under Edit." if current.confirmed else _NONE)
        display.notes(
            f"'{name}' looks sensitive but cannot be used. {stored.load().excluded[name]}"
            for name in unreadable(stored.load(), fairness_jobs.load_attribute_table(stored))
        )
    return current


def _describe(stored: StoredPortfolio, attribute: Attribute, confirmed: bool) -> str:
    derived = ", ".join(f"'{name}'" for name in attribute.derived)
    parts = [
        f"{attribute.kind.capitalize()}: '{attribute.column}'{derived and ', with '}{derived}."
    ]
    if not confirmed:
        parts.append(attribute.why)
    if attribute.column not in stored.load().features:
        parts.append("Not a feature, so no model saw it.")
    if attribute.labels_from:
        parts.append(f"Labelled as in {attribute.labels_from}, recognised by the file's columns.")
    return " ".join(parts)


@st.fragment
def _edit(stored: StoredPortfolio, current: Attributes, key: str) -> None:
    with layout.last_resort(), layout.plain_errors():
        chosen = st.multiselect(
            "Columns",
            stored.columns,
            [each.column for each in current if each.column in stored.columns],
            key=f"{key}-columns",
            help="Any column of the file, whether or not the models use it.",
        )
        known = {
            each.column: each for each in (*fairness_jobs.suggested_attributes(stored), *current)
        }
        edited = [
            _edit_one(stored, known.get(name) or _added(stored.id, name, stored), f"{key}-{name}")
            for name in chosen
        ]
        if st.button("Save and confirm", type="primary"):
            _save(stored, Attributes(tuple(edited)))


@st.cache_resource(max_entries=32, show_spinner="Looking for columns derived from it")
def _added(portfolio_id: str, column: str, _stored: StoredPortfolio) -> Attribute:
    table = fairness_jobs.load_attribute_table(_stored, Attributes((Attribute("other", column),)))
    return new_attribute("other", column, table)


def _edit_one(stored: StoredPortfolio, attribute: Attribute, key: str) -> Attribute:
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
    book, table = (
        stored.load(),
        fairness_jobs.load_attribute_table(stored, Attributes((attribute,))),
    )
    shown = value_labels(attribute, book, table)
    if not shown:
        return attribute
    typed = _edit_labels(attribute.column, shown, key)
    if typed == shown:
        return attribute
    plain = value_labels(replace(attribute, labels={}), book, table)
    # Values outside this sub-portfolio keep their labels.
    labels = {value: label for value, label in attribute.labels.items() if value not in shown}
    labels |= {value: label for value, label in typed.items() if label not in ("", plain[value])}
    return replace(attribute, labels=labels, labels_from="")


def _edit_labels(column: str, shown: dict[str, str], key: str) -> dict[str, str]:
    tip = f"Values with the same label form one group. Blanks are '{NOT_GIVEN}'."
    if len(shown) > _MAX_BOXES:
        rows = pd.DataFrame({"Value": list(shown), "Label": list(shown.values())})
        rows = st.data_editor(rows, hide_index=True, disabled=["Value"], height=215, key=key)
        st.caption(tip)
        return dict(zip(shown, rows["Label"].fillna("").str.strip(), strict=True))
    with st.container(horizontal=True):
        return {
            value: st.text_input(
                escape(f"{column} = {value}"), label, key=f"{key}={value}", help=tip, width=170
            ).strip()
            for value, label in shown.items()
        }


def _save(stored: StoredPortfolio, attributes: Attributes) -> None:
    with layout.plain_errors():
        fairness_jobs.save_attributes(stored, attributes)
        st.session_state["attributes-saves"] = st.session_state.get("attributes-saves", 0) + 1
        st.rerun()
