"""What every page of results shows about its run: the champion, and a warning of leakage."""

import streamlit as st

from gbst_core.comparison.leaderboard import leaderboard
from gbst_core.comparison.leakage import mapping_without, plan_without
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout, navigation, state
from pages.widgets import display
from pages.widgets.text import escape


def scored_model_labels(run: Run) -> dict[str, str]:
    """Return the labels of the run's scored models by name, the best first."""
    board = leaderboard(run.results()).query("error == ''")
    return dict(zip(board["model"], board["label"], strict=True))


def pick_champion(run: Run) -> str:
    """Draw the choice of the run's champion, and return the champion's name."""
    labels, key = scored_model_labels(run), f"champion-{run.id}"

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
        help="The other models are tested against it, and the other pages use it.",
        width=280,
    )
    return run.champion()


def show_champion_notes(run: Run) -> None:
    """Draw the champion's notes, which every page that rests on it must show."""
    result = run.result(run.champion())
    display.notes(f"{result.label}: {note}" for note in result.notes)


def show_leak_warning(stored: StoredPortfolio, run: Run | None) -> None:
    """Warn of a run that is too good to be honest, and offer to retrain without the cause."""
    if run is None or (leakage := run.suspicion()) is None:
        return
    start = "their report date" if stored.mapping.behavioural else "origination"
    with st.container(border=True, key="leak"):
        st.error(escape(leakage.message), icon=":material/gpp_maybe:")
        with st.container(horizontal=True, vertical_alignment="bottom"):
            columns = st.multiselect(
                "Columns to leave out",
                list(stored.load().features.columns),
                leakage.columns,
                help=f"Add any others that were measured after {start}. This run is kept.",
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
            cleaned = project.read(upload, mapping_without(stored.mapping, columns))
        state.select_run(project.start_run(cleaned, plan_without(run.plan, columns)))
        navigation.go_to("train")
