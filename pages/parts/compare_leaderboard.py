"""The top of the Compare page: headline figures, the verdict and the leaderboard."""

import pandas as pd
import streamlit as st

from gbst_core.analysis.measures import MEASURES
from gbst_core.analysis.verdict import verdict_parts
from pages.parts import display
from pages.parts.compare_context import Compared, with_intervals
from pages.parts.text import count, escape, figure

_SHOWN = ("c_index", "auc", "integrated_brier")


def show(compared: Compared) -> None:
    _show_headline(compared)
    verdict = st.container(border=True, key="verdict")
    _show_leaderboard(compared)
    with verdict:  # filled last, so that the leaderboard does not wait for the bootstrap
        first, *rest = verdict_parts(compared.pairs(), compared.champion, compared.cause)
        st.markdown(f"**Verdict.** {escape(first)}")
        if rest:
            st.markdown(escape(" ".join(rest)))


def _show_headline(compared: Compared) -> None:
    board, cause, loans = compared.board, compared.cause, compared.loans
    best, closest = board.iloc[0], board.loc[board["integrated_brier"].idxmin()]
    events = loans.events(cause, compared.horizon)
    display.figures(
        [
            (
                f"Highest C-index: {best['label']}",
                figure(best["c_index"], 4),
                MEASURES["c_index"].meaning.format(cause=cause),
            ),
            (
                f"Lowest integrated Brier: {closest['label']}",
                figure(closest["integrated_brier"], 5),
                MEASURES["integrated_brier"].meaning,
            ),
            ("Held-out loans", count(len(loans)), "No model saw these loans in training."),
            (f"{cause.capitalize()}s{compared.within}", count(events), None),
        ]
    )


def _show_leaderboard(compared: Compared) -> None:
    st.subheader("Leaderboard", anchor=False)
    board, cause = compared.board, compared.cause
    scored, failed = board["c_index"].notna(), board["error"] != ""
    remark = pd.Series("", board.index).mask(board["notes"] != "", "See below")
    titles = {name: f"{MEASURES[name].label} (95% interval)" for name in _SHOWN}
    is_champion = board["model"] == compared.champion
    display.table(
        pd.DataFrame(
            {
                "Model": board["label"].mask(is_champion, board["label"] + " (champion)"),
                **{title: with_intervals(board, name) for name, title in titles.items()},
                "Training time": board["seconds"],
                "Notes": remark.where(scored, f"Does not predict {cause}").mask(failed, "Failed"),
            }
        ),
        height="content",
        column_config={
            "Training time": st.column_config.NumberColumn(format="%.1f s"),
            **{
                title: st.column_config.TextColumn(help=MEASURES[name].meaning.format(cause=cause))
                for name, title in titles.items()
            },
        },
    )
    display.warnings(f"{row.label} failed. {row.error}" for row in board[failed].itertuples())
    display.notes(f"{row.label}: {row.notes}" for row in board.itertuples() if row.notes)
    display.offer(board, f"leaderboard-{cause}.csv", "Download the leaderboard")
