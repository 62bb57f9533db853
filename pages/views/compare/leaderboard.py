"""The top of the Compare page: the champion's figures, the verdict and the leaderboard."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import streamlit as st

from gbst_core.comparison.compare import complete_scores
from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.leaderboard import leaderboard, rank_by_c_index
from gbst_core.comparison.results import MEASURES, ModelResult, columns_of
from gbst_core.comparison.significance import all_pairs, verdict_parts
from gbst_core.render.style import Look, model_looks
from gbst_core.utils.formatting import COUNT
from gbst_core.workspace import Run
from pages.widgets import display
from pages.widgets.text import escape

_LEADERBOARD_MEASURES = ("c_index", "auc", "integrated_brier")


@dataclass(frozen=True)
class ComparisonView:
    """One run's results for one outcome, which every part of the page shows."""

    run: Run
    loans: HeldOut
    results: list[ModelResult]
    cause: str
    champion: str
    horizon: int

    @property
    def key(self) -> tuple[str, ...]:
        """What identifies these results in a cache. A run that is still training gains some."""
        return (str(self.run.folder), self.cause, *(result.name for result in self.results))

    @cached_property
    def board(self) -> pd.DataFrame:
        return leaderboard(self.results, self.cause)

    @cached_property
    def looks(self) -> dict[str, Look]:
        return model_looks(self.results, accent=self.champion)

    @cached_property
    def labels(self) -> dict[str, str]:
        """The label of each model that was scored for this outcome, by name and the best first."""
        scored = self.board.dropna(subset="c_index")
        return dict(zip(scored["model"], scored["label"], strict=True))

    @property
    def leading(self) -> str:
        """The champion, or the best model where the champion does not predict this outcome."""
        return self.champion if self.champion in self.labels else next(iter(self.labels))

    @property
    def by_horizon(self) -> str:
        """The ending " by month 24", or nothing for a one-period portfolio."""
        return f" by month {self.horizon}" if self.horizon > 1 else ""

    def results_of(self, name: str) -> list[ModelResult]:
        return [result for result in self.results if result.name == name]

    def pairs(self) -> pd.DataFrame:
        """Return the table of `all_pairs`: the run's stored one, if it covers these models."""
        return _all_pairs(self.key, self)

    def show_notes(self, models: Collection[str] | None = None) -> None:
        """Show what must be said under any table of these models."""
        shown = self.labels if models is None else models
        noted = [result for result in self.results if result.name in shown and result.notes]
        display.notes(f"{result.label}: {' '.join(result.notes)}" for result in noted)


def complete_results(run: Run, loans: HeldOut) -> list[ModelResult]:
    """Return the run's results, with the figures that an early version did not store."""
    return [
        result
        if all(scores.figures for scores in result.scores.values())
        else _completed_result(str(run.folder), result.name, run, loans)
        for result in run.results()
    ]


def show_leaderboard(compared: ComparisonView) -> None:
    _show_headline(compared)
    verdict = st.container(border=True, key="verdict")
    _show_table(compared)
    with verdict:  # filled last, so that the leaderboard does not wait for the bootstrap
        first, *rest = verdict_parts(compared.pairs(), compared.champion, compared.cause)
        st.markdown(f"**Verdict.** {escape(first)}")
        if rest:
            st.markdown(escape(" ".join(rest)))


def format_measure(table: pd.DataFrame, measure: str) -> list[str]:
    """Write each row's value of a measure with its interval, as '0.6812 (0.6650 to 0.6970)'."""
    write = MEASURES[measure].value_format.interval
    return [write(*row) for row in table[columns_of(measure)].to_numpy()]


def _show_headline(compared: ComparisonView) -> None:
    """Answer first how good the champion is. Tiles are narrow, so its name stands above them."""
    name, cause, loans = compared.leading, compared.cause, compared.loans
    role = "the champion" if name == compared.champion else "standing in for the champion"
    heading = f"{compared.labels[name]}, {role}: {cause}{compared.by_horizon}"
    st.subheader(escape(heading), anchor=False)
    row = compared.board.set_index("model").loc[name]

    def tile(measure: str) -> tuple[str, str, str]:
        definition = MEASURES[measure]
        value = definition.value_format(row[measure])
        return definition.label, value, definition.meaning.format(cause=cause)

    rank = f"{rank_by_c_index(compared.board, name)} of {len(compared.labels)}"
    events = loans.events(cause, compared.horizon)
    display.figures(
        [
            tile("c_index"),
            ("Rank", rank, "Its place by C-index. The verdict says whether a lead is noise."),
            tile("integrated_brier"),
            ("Held-out loans", COUNT(len(loans)), "No model saw these loans in training."),
            (f"{cause.capitalize()}s", COUNT(events), f"Among those loans{compared.by_horizon}."),
        ]
    )


def _show_table(compared: ComparisonView) -> None:
    st.subheader("Leaderboard", anchor=False)
    board, cause = compared.board, compared.cause
    scored, failed = board["c_index"].notna(), board["error"] != ""
    remark = pd.Series("", board.index).mask(board["notes"] != "", "See below")
    titles = {name: f"{MEASURES[name].label} (95% interval)" for name in _LEADERBOARD_MEASURES}
    is_champion = board["model"] == compared.champion
    display.table(
        pd.DataFrame(
            {
                "Model": board["label"].mask(is_champion, board["label"] + " (champion)"),
                **{title: format_measure(board, name) for name, title in titles.items()},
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


@st.cache_data(max_entries=32, show_spinner="Testing the gaps between the models")
def _all_pairs(key: tuple[str, ...], _compared: ComparisonView) -> pd.DataFrame:
    run, cause = _compared.run, _compared.cause
    stored = run.pairs(cause)
    if stored is not None and set(stored["model"]) == set(_compared.labels):
        return stored
    return all_pairs(_compared.loans.outcomes, _compared.results, cause, run.plan.seed)


@st.cache_resource(max_entries=24, show_spinner="Measuring this earlier run in full")
def _completed_result(folder: str, name: str, _run: Run, _loans: HeldOut) -> ModelResult:
    return complete_scores(_loans.book, _run.split(), _run.result(name))
