"""What the Compare page's views share: one run's results for one outcome."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import streamlit as st

from gbst_core.analysis.comparison import ModelResult, leaderboard
from gbst_core.analysis.held_out import HeldOut
from gbst_core.analysis.measures import MEASURES, columns_of
from gbst_core.analysis.model_runs import rescored
from gbst_core.analysis.significance import all_pairs
from gbst_core.report.style import Look, model_looks
from gbst_core.workspace import Run
from pages.parts import display
from pages.parts.text import BLANK, figure


@dataclass(frozen=True)
class Compared:
    run: Run
    loans: HeldOut
    results: list[ModelResult]
    cause: str
    champion: str
    horizon: int

    @property
    def key(self) -> tuple[str, ...]:
        """For caches. A run that is still training gains results."""
        return (str(self.run.folder), self.cause, *(result.name for result in self.results))

    @cached_property
    def board(self) -> pd.DataFrame:
        return leaderboard(self.results, self.cause)

    @cached_property
    def looks(self) -> dict[str, Look]:
        return model_looks(self.results, accent=self.champion)

    @cached_property
    def labels(self) -> dict[str, str]:
        """Of the models scored for this outcome, the best first."""
        scored = self.board.dropna(subset="c_index")
        return dict(zip(scored["model"], scored["label"], strict=True))

    @property
    def leading(self) -> str:
        """The champion, or the best model where the champion does not predict this outcome."""
        return self.champion if self.champion in self.labels else next(iter(self.labels))

    @property
    def within(self) -> str:
        return f" by month {self.horizon}" if self.horizon > 1 else ""

    def pairs(self) -> pd.DataFrame:
        return _pairs(self.key, self)

    def show_notes(self, models: Collection[str] | None = None) -> None:
        """What must be said under any table of these models."""
        shown = self.labels if models is None else models
        noted = [result for result in self.results if result.name in shown and result.notes]
        display.notes(f"{result.label}: {' '.join(result.notes)}" for result in noted)


def full_results(run: Run, loans: HeldOut) -> list[ModelResult]:
    """The run's results, with the figures that an early version did not store."""
    return [
        result
        if all(scores.figures for scores in result.scores.values())
        else _rescored(str(run.folder), result.name, run, loans)
        for result in run.results()
    ]


def intervals(low: pd.Series, high: pd.Series, decimals: int, style: str = "f") -> list[str]:
    return [
        BLANK if pd.isna(start) else f"{start:.{decimals}{style}} to {end:.{decimals}{style}}"
        for start, end in zip(low, high, strict=True)
    ]


def with_intervals(table: pd.DataFrame, measure: str) -> list[str]:
    """'0.6812 (0.6650 to 0.6970)' for each row."""
    value, low, high = (table[column] for column in columns_of(measure))
    decimals = MEASURES[measure].decimals
    return [
        figure(each, decimals) + ("" if ends == BLANK else f" ({ends})")
        for each, ends in zip(value, intervals(low, high, decimals), strict=True)
    ]


@st.cache_data(max_entries=32, show_spinner="Testing the gaps between the models")
def _pairs(key: tuple[str, ...], _compared: Compared) -> pd.DataFrame:
    run, cause = _compared.run, _compared.cause
    stored = run.pairs(cause)
    if stored is not None and set(stored["model"]) == set(_compared.labels):
        return stored
    return all_pairs(_compared.loans.outcomes, _compared.results, cause, run.plan.seed)


@st.cache_resource(max_entries=24, show_spinner="Measuring this earlier run in full")
def _rescored(folder: str, name: str, _run: Run, _loans: HeldOut) -> ModelResult:
    return rescored(_loans.book, _run.split(), _run.result(name))
