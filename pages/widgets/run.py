"""The choice of a run's champion, which every page that needs one model then uses.

The warning on a run that is too good to be honest, with the way out.
"""

import streamlit as st

from gbst_core.comparison.leaderboard import leaderboard
from gbst_core.comparison.leakage import excluding, plan_without
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout, navigation, state
from pages.widgets import display
from pages.widgets.text import escape

_HELP = "The other models are tested against it, and the other pages use it."


def candidates(run: Run) -> dict[str, str]:
    """The labels of the scored models by name, the best first."""
    board = leaderboard(run.results()).query("error == ''")
    return dict(zip(board["model"], board["label"], strict=True))


def pick(run: Run) -> str:
    """Draw the picker, and give the champion's name."""
    labels, key = candidates(run), f"champion-{run.id}"

    def choose() -> None:
        with layout.plain_errors():
            run.choose_champion(st.session_state[key])

    # Another tab may have chosen since this one was drawn.
    st.session_state[key] = run.champion()
    st.selectbox(
        "Champion",
        list(labels),
        format_func=labels.__getitem__,
        key=key,
        on_change=choose,
        help=_HELP,
        width=280,
    )
    return run.champion()


def show_notes(run: Run) -> None:
    """What a page that rests on the champion must say about it."""
    result = run.result(run.champion())
    display.notes(f"{result.label}: {note}" for note in result.notes)


def show(stored: StoredPortfolio, run: Run | None) -> None:
    if run is None or (suspicion := run.suspicion()) is None:
        return
    with st.container(border=True, key="leak"):
        st.error(escape(suspicion.message), icon=":material/gpp_maybe:")
        with st.container(horizontal=True, vertical_alignment="bottom"):
            columns = st.multiselect(
                "Columns to leave out",
                list(stored.load().features.columns),
                suspicion.columns,
                help="Add any others that were measured after origination. This run is kept.",
                wrap=True,
                key=f"leak-columns-{run.id}",
            )
            clicked = st.button(
                "Retrain without them",
                type="primary",
                icon=":material/replay:",
                disabled=not columns,
            )
        if clicked:
            with layout.plain_errors():
                _retrain(stored, run, columns)


def _retrain(stored: StoredPortfolio, run: Run, columns: list[str]) -> None:
    project = state.project()
    if upload := project.upload(stored.upload_id):
        with st.spinner("Reading the file again"):
            cleaned = project.read(upload, excluding(stored.mapping, columns))
        state.select_run(project.start_run(cleaned, plan_without(run.plan, columns)))
        navigation.go_to("train")
