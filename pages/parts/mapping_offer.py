"""The offer to read a new file as an earlier one with the same columns was read."""

import streamlit as st

from gbst_core.portfolio import Mapping
from gbst_core.portfolio.filter_rules import describe_filters
from gbst_core.words import listed
from gbst_core.workspace import Upload
from gbst_core.workspace.offers import Offer, close_offer
from pages.parts import display, shell, state
from pages.parts.mapping_draft import discard_changes
from pages.parts.mapping_words import LABELS
from pages.parts.portfolio_reading import read
from pages.parts.text import escape

_LISTED = 8
_WORDS = LABELS | {
    "kinds": "Types of columns",
    "codes_guessed": "Checked codes",
    "include": "Features kept anyway",
    "exclude": "Left-out columns",
}


def show(upload: Upload, columns: list[str], current: Mapping | None) -> None:
    """`current` is None while the file cannot be read."""
    offer = state.project().offered_mapping(upload, columns)
    if offer is None:
        return
    changes = offer.differences(current) if current else []
    name = escape(offer.source.name)
    if current and not changes:
        st.caption(f":material/history: Read with the same mapping as {name}.")
        return
    with st.container(border=True, key="mapping-offer"):
        with st.container(horizontal=True, vertical_alignment="center"):
            alike = "nearly the same" if offer.added or offer.missing else "the same"
            st.markdown(
                f":material/history: **Use the mapping of {name}?** That file has {alike} columns.",
                width="stretch",
            )
            st.button("No, thanks", on_click=close_offer, args=(upload,))
            taken = st.button("Use that mapping", type="primary")
        display.notes(_details(offer, changes))
        if taken:
            with shell.plain_errors():
                read(upload, offer.mapping)
                close_offer(upload)
                discard_changes()
                st.rerun()


def _details(offer: Offer, changes: list[str]) -> list[str]:
    details = []
    if changes:
        details.append(
            f"It differs in: {listed([_WORDS[name] for name in changes], most=_LISTED)}."
        )
    if offer.mapping.filters:
        details.append(f"It keeps only loans where {describe_filters(offer.mapping.filters)}.")
    if as_of := offer.source.mapping.as_of:
        details.append(f"Its as-of date, {as_of}, is not carried over.")
    if offer.added:
        details.append(f"New in this file: {listed(offer.added, most=_LISTED)}.")
    if offer.missing:
        details.append(f"Not in this file: {listed(offer.missing, most=_LISTED)}.")
    return details
