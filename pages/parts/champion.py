"""The choice of a run's champion, which every page that needs one model then uses."""

import streamlit as st

from gbst_core.analysis.comparison import leaderboard
from gbst_core.workspace import Run
from pages.parts import display, shell

_HELP = "The other models are tested against it, and the other pages use it."


def candidates(run: Run) -> dict[str, str]:
    """The labels of the scored models by name, the best first."""
    board = leaderboard(run.results()).query("error == ''")
    return dict(zip(board["model"], board["label"], strict=True))


def pick(run: Run) -> str:
    """Draw the picker, and give the champion's name."""
    labels, key = candidates(run), f"champion-{run.id}"

    def choose() -> None:
        with shell.plain_errors():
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
