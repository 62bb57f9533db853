"""The sidebar's choice of project, portfolio and run, which holds for every page."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import streamlit as st

from gbst_core.portfolio.filter_rules import describe_filters
from gbst_core.words import counted
from gbst_core.workspace import Project, Run, StoredPortfolio
from pages.parts import sign_in, state
from pages.parts.text import distinct, escape, horizon_words, moment

Choice = TypeVar("Choice", Project, StoredPortfolio, Run)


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
    text = f"{counted(len(plan.models), 'model')}, {horizon_words(plan.horizon)}"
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
