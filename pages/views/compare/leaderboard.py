"""What the Compare page's views share: one run's results for one outcome.

The top of the Compare page: headline figures, the verdict and the leaderboard.

The Compare page's first view: ranking and error, overall and month by month.

The Compare page's view of every headline figure, each with its interval.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import streamlit as st

from gbst_core.comparison.charts import c_index_chart, measure_chart, monthly_chart
from gbst_core.comparison.compare import rescored
from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.leaderboard import gaps, leaderboard, monthly_scores
from gbst_core.comparison.results import MEASURES, ModelResult, columns_of
from gbst_core.comparison.significance import all_pairs, verdict_parts
from gbst_core.render.style import Look, model_looks
from gbst_core.workspace import Run
from pages.widgets import display
from pages.widgets.text import BLANK, count, escape, figure

_SHOWN = ("c_index", "auc", "integrated_brier")

FORMS = {
    "Cumulative": ("", "loans with a {cause} by that month from all the others"),
    "At risk": ("_at_risk", "loans with a {cause} in that month from the others still on book"),
}

_GROUPS = {
    "Ranking over time": ("c_index", "c_index_uno", "c_index_cause_specific"),
    "Separation{within}": ("auc", "gini", "ks", "h_measure"),
    "Error of the probabilities": ("integrated_brier", "brier_skill"),
}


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


def show_leaderboard(compared: Compared) -> None:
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


def show_overview(compared: Compared) -> None:
    monthly, looks = monthly_scores(compared.results, compared.cause), compared.looks
    left, right = st.columns(2)
    with left:
        display.chart(
            c_index_chart(compared.board, looks),
            "C-index with its 95% interval",
            "Further right ranks loans better. Overlapping intervals can still hide a real gap: "
            "the paired tests tell.",
            "c-index",
        )
    with right:
        # The raw scores mostly follow the event rate, and their lines lie on top of each other.
        display.chart(
            monthly_chart(monthly, "brier_skill", looks),
            "Brier score, against no covariates",
            "The share of squared error that each model removes, next to giving every loan the "
            "training loans' average curve. Higher is better; below zero is worse.",
            "brier",
        )
    _show_ranking(monthly, looks, compared.cause)
    compared.show_notes()


def _show_ranking(monthly: pd.DataFrame, looks: dict[str, Look], cause: str) -> None:
    one_period = monthly["month"].max() == 1
    st.subheader("Separation" if one_period else "Month by month", anchor=False)
    controls = st.container(horizontal=True, gap="medium")
    scale = controls.segmented_control("Scale", ["AUC", "Gini"], default="AUC", required=True)
    if one_period:
        suffix, groups = "", "loans with a {cause} from the others"
    else:
        form = controls.segmented_control(
            "Form",
            list(FORMS),
            default="Cumulative",
            required=True,
            help="Cumulative suits a lifetime PD. At risk is the GBST paper's form: it counts one "
            "month's events only, and so is noisier.",
        )
        suffix, groups = FORMS[form]
    groups = groups.format(cause=cause)
    when = "" if one_period else f" by month, {form.lower()}"
    left, right = st.columns(2)
    with left:
        display.chart(
            monthly_chart(monthly, f"{scale.lower()}{suffix}", looks),
            f"{scale}{when}",
            f"How well each model tells {groups}. Higher is better; Gini is 2 × AUC − 1.",
            "auc",
        )
    with right:
        display.chart(
            monthly_chart(monthly, f"ks{suffix}", looks),
            f"KS{when}",
            f"How far the best single cut-off separates {groups}. Higher is better.",
            "ks",
        )
    display.notes(f"No AUC or KS. {gap}" for gap in gaps(monthly, f"gap{suffix}"))
    display.offer(monthly, f"monthly-scores-{cause}.csv", "Download these figures")


def show_measures(compared: Compared) -> None:
    board = compared.board.dropna(subset="c_index")
    meanings = {
        name: about.meaning.format(cause=compared.cause) for name, about in MEASURES.items()
    }
    for title, names in _GROUPS.items():
        st.markdown(f"**{escape(title.format(within=compared.within))}**, with 95% intervals")
        figures = {MEASURES[name].label: with_intervals(board, name) for name in names}
        table = pd.DataFrame({"Model": board["label"], **figures})
        display.table(table, f"measures-{names[0]}-{compared.cause}.csv", height="content")
        display.notes(f"{MEASURES[name].label}: {meanings[name]}" for name in names)
    compared.show_notes()
    name = st.selectbox(
        "Measure",
        [name for name in MEASURES if board[name].notna().any()],
        format_func=lambda name: MEASURES[name].label,
        key="compare-measure",
        width=280,
    )
    display.chart(
        measure_chart(board, name, compared.looks),
        f"{MEASURES[name].label} with its 95% interval",
        meanings[name],
        "measure",
    )
