"""The list of pages, and links between them.

The sidebar's choice of project, portfolio and run, which holds for every page.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import streamlit as st

from gbst_core.portfolio.mapping import describe_filters
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Project, Run, StoredPortfolio
from pages.shell import preload, sign_in, state
from pages.widgets.text import distinct, escape, horizon_words, moment

_FOLDER = Path(__file__).resolve().parents[1]

Choice = TypeVar("Choice", Project, StoredPortfolio, Run)


class Entry(NamedTuple):
    """A page in the menu. The home page shows the `question` that it answers."""

    section: str
    title: str
    icon: str
    question: str = ""


# The key is both the script's name in pages/ and its address. The first is the home page.
PAGES = {
    "home": Entry("", "Home", ":material/home:"),
    "projects": Entry("", "Projects", ":material/folder_open:"),
    "portfolio": Entry("Build", "Portfolio", ":material/table_view:"),
    "train": Entry("Build", "Train", ":material/model_training:"),
    "compare": Entry("Results", "Compare", ":material/leaderboard:", "Which model is best?"),
    "protocols": Entry(
        "Results", "Protocols", ":material/repeat:", "Does that hold on other splits?"
    ),
    "inside": Entry(
        "Results",
        "Inside the models",
        ":material/account_tree:",
        "What did the other models learn?",
    ),
    "curves": Entry("Results", "Curves", ":material/show_chart:", "Do predictions match outcomes?"),
    "explain": Entry("Understand", "Explain", ":material/troubleshoot:", "What drives the PD?"),
    "what_if": Entry("Understand", "What if", ":material/tune:", "What if the loans change?"),
    "fairness": Entry("Understand", "Fairness", ":material/balance:", "Who is affected?"),
    "validation": Entry(
        "Deliver", "Validation", ":material/fact_check:", "Would it pass a review?"
    ),
    "expected_loss": Entry(
        "Deliver", "Expected loss", ":material/account_balance:", "What is the provision?"
    ),
    "scores": Entry("Deliver", "Scores", ":material/list_alt:", "What is each new loan's PD?"),
    "report": Entry("Deliver", "Report", ":material/picture_as_pdf:", "The PDF for the committee"),
}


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


def show() -> None:
    project, stored = state.project(), state.current_portfolio()
    if notice := st.session_state.pop(state.NOTICE, None):
        st.toast(escape(notice), duration="long")
    with st.sidebar:
        _project_picker(project)
        if portfolios := project.portfolios():
            labels = _portfolio_labels(portfolios)
            _picker("Current portfolio", portfolios, labels, stored, state.select_portfolio)
        if stored and (filters := stored.mapping.filters):
            st.caption(escape(f"Filtered: {describe_filters(filters)}"))
        if stored and (runs := project.runs(stored)):
            run = state.current_run()
            labels = [moment(each.created) for each in runs]
            _picker("Current run", runs, labels, run, state.select_run)
            if run:
                lines = [describe_run(run)]
                if run.scored_models():
                    lines.append(escape(f"Champion: {run.result(run.champion()).label}"))
                st.caption("  \n".join(lines))
        sign_in.show_account()


def describe_run(run: Run) -> str:
    plan = run.plan
    text = f"{format_count(len(plan.models), 'model')}, {horizon_words(plan.horizon)}"
    if any(settings.get("monotone_constraints") for settings in plan.models.values()):
        text += ", GBST constrained"
    return text if plan.competing else f"{text}, prepayment ignored"


def _project_picker(current: Project) -> None:
    user = sign_in.user()
    projects = state.workspace().projects(user)
    theirs = {
        p: about.owner_name for p, about in projects.items() if about.owner != (user and user.id)
    }
    if len(projects) > 1 or user:
        labels = [
            f"{about.name} ({theirs[each]})" if theirs.get(each) else about.name
            for each, about in projects.items()
        ]
        _picker("Current project", list(projects), labels, current, state.select_project)
    if current in theirs:  # so that an idle tab also leaves a project that is no longer shared
        st.fragment(state.check_access, run_every=5)()


def _portfolio_labels(portfolios: list[StoredPortfolio]) -> list[str]:
    labels, uploads, names = [], set(), set()
    for stored in portfolios:
        if stored.upload_id in uploads:
            labels.append(f"Earlier mapping of {stored.name}, {moment(stored.last_read)}")
        elif stored.name in names:
            labels.append(f"Earlier file {stored.name}, {moment(stored.last_read)}")
        else:
            labels.append(stored.name)
        uploads.add(stored.upload_id)
        names.add(stored.name)
    return labels


def _picker(
    label: str,
    choices: Sequence[Choice],
    labels: list[str],
    current: Choice | None,
    select: Callable[[Choice], None],
) -> None:
    shown = distinct({choice.id: text for choice, text in zip(choices, labels, strict=True)})
    by_label = {shown[choice.id]: choice for choice in choices}

    def choose() -> None:
        if st.session_state[label] in by_label:
            select(by_label[st.session_state[label]])

    # A page may have changed the selection since this was last drawn.
    st.session_state[label] = next((t for t, each in by_label.items() if each == current), None)
    st.selectbox(label, list(by_label), key=label, on_change=choose)
