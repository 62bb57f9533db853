"""The list of pages, and links between them."""

from pathlib import Path
from typing import NamedTuple

import streamlit as st

from pages.parts import preload, sign_in, state


class Entry(NamedTuple):
    section: str
    title: str
    icon: str


# The key is both the script's name in pages/ and its address. The first is the home page.
PAGES = {
    "home": Entry("", "Home", ":material/home:"),
    "projects": Entry("", "Projects", ":material/folder_open:"),
    "portfolio": Entry("Build", "Portfolio", ":material/table_view:"),
    "train": Entry("Build", "Train", ":material/model_training:"),
    "compare": Entry("Results", "Compare", ":material/leaderboard:"),
    "protocols": Entry("Results", "Protocols", ":material/repeat:"),
    "inside": Entry("Results", "Inside the models", ":material/account_tree:"),
    "curves": Entry("Results", "Curves", ":material/show_chart:"),
    "explain": Entry("Understand", "Explain", ":material/troubleshoot:"),
    "what_if": Entry("Understand", "What if", ":material/tune:"),
    "fairness": Entry("Understand", "Fairness", ":material/balance:"),
    "validation": Entry("Deliver", "Validation", ":material/fact_check:"),
    "expected_loss": Entry("Deliver", "Expected loss", ":material/account_balance:"),
    "scores": Entry("Deliver", "Scores", ":material/list_alt:"),
    "report": Entry("Deliver", "Report", ":material/picture_as_pdf:"),
}
_FOLDER = Path(__file__).resolve().parents[1]


def route() -> None:
    """Draw the menu and run the page that the address asks for."""
    admitted = sign_in.is_admitted()
    page = st.navigation(_sections(), expanded=True, position="sidebar" if admitted else "hidden")
    st.session_state[state.ROUTED] = True
    state.check_access()
    if not admitted:
        sign_in.turn_away()
    with preload.afterwards(state.current_run()):
        page.run()


def require_routing() -> None:
    """On a fresh server, Streamlit runs a deep link's page without app.py. Start again there."""
    if state.ROUTED not in st.session_state:
        # Without icons: until app.py sets the tab's icon, Streamlit would fetch one from the web.
        bare = [st.Page(_FOLDER / f"{name}.py", default=name == "home") for name in PAGES]
        st.switch_page(st.navigation(bare, position="hidden"))


def go_to(name: str) -> None:
    st.switch_page(_page(name))


def button_to(name: str, label: str, primary: bool = True, key: str | None = None) -> None:
    """A button that opens another page."""
    if st.button(label, icon=PAGES[name].icon, type="primary" if primary else "secondary", key=key):
        go_to(name)


def _page(name: str) -> st.Page:
    entry = PAGES[name]
    return st.Page(
        _FOLDER / f"{name}.py", title=entry.title, icon=entry.icon, default=name == "home"
    )


def _sections() -> dict[str, list[st.Page]]:
    sections: dict[str, list[st.Page]] = {}
    for name, entry in PAGES.items():
        sections.setdefault(entry.section, []).append(_page(name))
    return sections
