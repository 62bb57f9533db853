"""Where the analyst can go: the menu of pages, and the sidebar's project, portfolio and run."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import streamlit as st

from gbst_core.portfolio.mapping import describe_filters
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Project, Run, StoredPortfolio
from pages.shell import preload, sign_in, state
from pages.widgets.text import describe_horizon, distinct_labels, escape, format_time

_PAGES_FOLDER = Path(__file__).resolve().parents[1]

Choice = TypeVar("Choice", Project, StoredPortfolio, Run)


class MenuEntry(NamedTuple):
    """A page in the menu. The home page shows the `question` that it answers."""

    section: str
    title: str
    icon: str
    question: str = ""


# The key is both the script's name in pages/ and its address. The first is the home page.
PAGES = {
    "home": MenuEntry("", "Home", ":material/home:"),
    "projects": MenuEntry("", "Projects", ":material/folder_open:"),
    "portfolio": MenuEntry("Build", "Portfolio", ":material/table_view:"),
    "train": MenuEntry("Build", "Train", ":material/model_training:"),
    "compare": MenuEntry("Results", "Compare", ":material/leaderboard:", "Which model is best?"),
    "protocols": MenuEntry(
        "Results", "Protocols", ":material/repeat:", "Does that hold on other splits?"
    ),
    "inside": MenuEntry(
        "Results",
        "Inside the models",
        ":material/account_tree:",
        "What did the other models learn?",
    ),
    "curves": MenuEntry(
        "Results", "Curves", ":material/show_chart:", "Do predictions match outcomes?"
    ),
    "explain": MenuEntry("Understand", "Explain", ":material/troubleshoot:", "What drives the PD?"),
    "economy": MenuEntry("Understand", "Economy", ":material/public:", "Does PD follow the cycle?"),
    "what_if": MenuEntry("Understand", "What if", ":material/tune:", "What if the loans change?"),
    "fairness": MenuEntry("Understand", "Fairness", ":material/balance:", "Who is affected?"),
    "rolls": MenuEntry("Understand", "Roll rates", ":material/moving:", "Where do late loans go?"),
    "validation": MenuEntry(
        "Deliver", "Validation", ":material/fact_check:", "Would it pass a review?"
    ),
    "expected_loss": MenuEntry(
        "Deliver", "Expected loss", ":material/account_balance:", "What is the provision?"
    ),
    "scores": MenuEntry("Deliver", "Scores", ":material/list_alt:", "What is each new loan's PD?"),
    "report": MenuEntry(
        "Deliver", "Report", ":material/picture_as_pdf:", "The PDF for the committee"
    ),
}


def route() -> None:
    """Draw the menu and run the page that the address asks for."""
    admitted = sign_in.is_admitted()
    page = st.navigation(_menu(), expanded=True, position="sidebar" if admitted else "hidden")
    st.session_state[state.ROUTED] = True
    state.check_access()
    if not admitted:
        sign_in.turn_away()
    with preload.afterwards(state.current_run()):
        page.run()


def require_routing() -> None:
    """Start again in app.py, which a fresh server skips when its first visit is a deep link."""
    if state.ROUTED not in st.session_state:
        # Without icons: until app.py sets the tab's icon, Streamlit would fetch one from the web.
        bare = [st.Page(_PAGES_FOLDER / f"{name}.py", default=name == "home") for name in PAGES]
        st.switch_page(st.navigation(bare, position="hidden"))


def go_to(name: str) -> None:
    """Open the page with this key in `PAGES`, which ends the present one."""
    st.switch_page(_page(name))


def button_to(name: str, label: str, primary: bool = True, key: str | None = None) -> None:
    """Draw a button that opens the page with this key in `PAGES`."""
    if st.button(label, icon=PAGES[name].icon, type="primary" if primary else "secondary", key=key):
        go_to(name)


def show_sidebar() -> None:
    """Draw the choice of project, portfolio and run, which holds for every page."""
    project, stored = state.project(), state.current_portfolio()
    if notice := st.session_state.pop(state.NOTICE, None):
        st.toast(escape(notice), duration="long")
    with st.sidebar:
        _project_picker(project)
        if portfolios := project.portfolios():
            labels = _portfolio_labels(portfolios)
            _picker("Current portfolio", portfolios, labels, stored, state.select_portfolio)
        if stored and stored.mapping.behavioural:
            st.caption(f"Behavioural: {format_count(stored.counts['snapshots'], 'snapshot')}")
        if stored and (filters := stored.mapping.filters):
            st.caption(escape(f"Filtered: {describe_filters(filters)}"))
        if stored and (runs := project.runs(stored)):
            run = state.current_run()
            labels = [format_time(run.created) for run in runs]
            _picker("Current run", runs, labels, run, state.select_run)
            if run:
                lines = [describe_run(run)]
                if run.scored_models():
                    lines.append(escape(f"Champion: {run.result(run.champion()).label}"))
                st.caption("  \n".join(lines))
        sign_in.show_account()


def describe_run(run: Run) -> str:
    """Return a run's plan in a few words, such as '5 models, 24-month horizon'."""
    plan = run.plan
    text = f"{format_count(len(plan.models), 'model')}, {describe_horizon(plan.horizon)}"
    if any(settings.get("monotone_constraints") for settings in plan.models.values()):
        text += ", GBST constrained"
    if plan.follows_economy:
        text += ", with the economy"
    return text if plan.competing else f"{text}, prepayment ignored"


def _page(name: str) -> st.Page:
    entry = PAGES[name]
    return st.Page(
        _PAGES_FOLDER / f"{name}.py", title=entry.title, icon=entry.icon, default=name == "home"
    )


def _menu() -> dict[str, list[st.Page]]:
    sections: dict[str, list[st.Page]] = {}
    for name, entry in PAGES.items():
        sections.setdefault(entry.section, []).append(_page(name))
    return sections


def _project_picker(current: Project) -> None:
    user = sign_in.user()
    projects = state.workspace().projects(user)
    other_owners = {
        project: details.owner_name
        for project, details in projects.items()
        if details.owner != (user and user.id)
    }
    if len(projects) > 1 or user:
        labels = [
            f"{details.name} ({owner})" if (owner := other_owners.get(project)) else details.name
            for project, details in projects.items()
        ]
        _picker("Current project", list(projects), labels, current, state.select_project)
    if current in other_owners:  # so that an idle tab also leaves a project once sharing stops
        st.fragment(state.check_access, run_every=5)()


def _portfolio_labels(portfolios: list[StoredPortfolio]) -> list[str]:
    """Label portfolios, given newest first, so that earlier mappings and files stand out."""
    labels, uploads, names = [], set(), set()
    for stored in portfolios:
        if stored.upload_id in uploads:
            labels.append(f"Earlier mapping of {stored.name}, {format_time(stored.last_read)}")
        elif stored.name in names:
            labels.append(f"Earlier file {stored.name}, {format_time(stored.last_read)}")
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
    shown = distinct_labels({choice.id: text for choice, text in zip(choices, labels, strict=True)})
    by_label = {shown[choice.id]: choice for choice in choices}

    def choose() -> None:
        if st.session_state[label] in by_label:
            select(by_label[st.session_state[label]])

    # A page may have changed the selection since this was last drawn.
    st.session_state[label] = shown[current.id] if current and current in choices else None
    st.selectbox(label, list(by_label), key=label, on_change=choose)
