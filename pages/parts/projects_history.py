"""The current project's history, with the settings and the mapping behind a chosen row."""

import streamlit as st

from gbst_core.workspace import history
from pages.parts import display, state


def show() -> None:
    project = state.project()
    if not (events := history.events(project.folder)):
        st.caption("Nothing has happened in this project yet.")
        return
    rows = history.table(events)
    chosen = st.dataframe(
        rows.drop(columns=["Settings", "Mapping"]),
        hide_index=True,
        on_select="rerun",
        selection_mode="single-row",
        key=f"history-{project.id}-{len(events)}",
    )["selection"]["rows"]
    st.caption("Tick a row to see its settings and how its data was read.")
    display.offer(rows, "history.csv")
    for event in (events[row] for row in chosen):
        parts = {"Settings": event.settings, "Data": event.data}
        for (title, content), column in zip(parts.items(), st.columns(2), strict=True):
            if content:
                column.markdown(f"**{title}**")
                column.json(content, expanded=2)
