"""Switches, tabs and expanders whose closed parts cost neither the server nor the browser time."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator


def switch(views: Iterable[str], key: str) -> str:
    """The chosen view of a page, which is still the chosen one after a visit to another page."""
    names = list(views)
    return st.segmented_control(
        "View",
        names,
        default=names[0],
        required=True,
        label_visibility="collapsed",
        key=key,
        persist_state="session",
    )


def tabs(views: Mapping[str, Callable[..., None]], key: str, *arguments: Any) -> None:
    """Call the open tab's function alone."""
    places = st.tabs(list(views), key=key, on_change="rerun")
    for tab, show in zip(places, views.values(), strict=True):
        if tab.open:
            with tab:
                show(*arguments)


def form_tabs(names: list[str], key: str, first: str) -> dict[str, DeltaGenerator]:
    """The tabs that have been opened so far."""
    places = st.tabs(names, default=first, key=key, on_change="rerun")
    return {
        name: tab
        for name, tab in zip(names, places, strict=True)
        if _was_opened(f"{key}-{name}", tab.open)
    }


def expander(label: str, key: str, **options: Any) -> DeltaGenerator | None:
    """None while it is closed. Options are st.expander's."""
    place = st.expander(label, key=key, on_change="rerun", **options)
    return place if place.open else None


def form_expander(label: str, key: str, **options: Any) -> DeltaGenerator | None:
    """None until it has been opened."""
    place = st.expander(label, key=key, on_change="rerun", **options)
    return place if _was_opened(key, place.open) else None


def _was_opened(key: str, is_open: bool | None) -> bool:
    """A part of a form is still drawn after it closes, or its widgets would lose their values."""
    opened = st.session_state.setdefault("opened-parts", set())
    if is_open:
        opened.add(key)
    return key in opened
