"""The Inside page: the regressions' ratios side by side, and what the forests rely on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.explain import coefficients
from gbst_core.analysis.explain.charts import forest_importance_chart, forest_plot
from gbst_core.analysis.explain.forest_importance import ForestImportance
from gbst_core.analysis.explain.jobs import FOREST_IMPORTANCE, ExplanationSettings
from gbst_core.models.registry import MODELS
from gbst_core.render.style import model_looks
from gbst_core.utils.cache import cached
from gbst_core.utils.formatting import BRIER, METRIC
from gbst_core.workspace import Run, StoredPortfolio
from gbst_core.workspace.project import book_of
from pages.shell import layout, navigation
from pages.views.train import plan as train_plan
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets.text import escape

# The regressions with intervals, which the page shows first and offers to train.
_SUGGESTED = ("fine_gray", "pseudo_gee", "cox")
_TERMS_DRAWN, _MAX_TERMS = 15, 60
_ERROR = "1 less the C-index. Each training loan is predicted by the trees that did not see it."
_BRIER = "The integrated Brier score of the same predictions. Lower is better."


def show_regressions(stored: StoredPortfolio, run: Run) -> None:
    others = [name for name, info in MODELS.items() if info.ratio and name not in _SUGGESTED]
    regressions = [*_SUGGESTED, *others]
    _show_failures(run, regressions)
    names = [name for name in regressions if name in run.scored_models()]
    if not names:
        text = "A regression gives each column a hazard ratio, with an interval."
        _show_empty(run, "This run has no regression", text, _SUGGESTED)
        return
    chosen = st.pills(
        "Regressions",
        names,
        default=[name for name in names if name in _SUGGESTED] or names[:3],
        selection_mode="multi",
        format_func=lambda name: MODELS[name].label,
        key=f"inside-models-{run.id}-{len(names)}",
        persist_state="session",
        wrap=True,
    )
    ratios = {name: _ratios(run, name) for name in names if name in chosen}
    notes = {name: [*ratios[name].notes, *run.result(name).notes] for name in ratios}
    if tables := [model.table for model in ratios.values() if len(model.table)]:
        table = pd.concat(tables, ignore_index=True)
        _show_ratios(run, table)
        noted = table.assign(notes=table["model"].map(lambda name: " ".join(notes[name])))
        display.offer(noted, "hazard_ratios.csv")
    else:
        st.info("Choose a regression that has ratios to show.", icon=":material/info:")
    display.notes(f"{MODELS[name].label}: {note}" for name in notes for note in notes[name])
    _offer_training(run, _SUGGESTED)


def show_forests(stored: StoredPortfolio, run: Run) -> None:
    forests = [name for name, info in MODELS.items() if info.has_importances]
    _show_failures(run, forests)
    names = [name for name in forests if name in run.scored_models()]
    if not names:
        text = "It shows which columns matter for default, and which for prepayment."
        _show_empty(run, "This run has no competing-risk forest", text, forests[:1])
        return
    name = st.segmented_control(
        "Forest", names, default=names[0], required=True, format_func=lambda n: MODELS[n].label
    )
    forest: Any = run.load_model(name)
    display.figures(
        (f"Out-of-bag {label}: {cause}", write(errors[column]), explanation)
        for cause, errors in forest.oob_error_.iterrows()
        for column, label, write, explanation in (
            ("error", "error", METRIC, _ERROR),
            ("integrated_brier", "Brier", BRIER, _BRIER),
        )
    )
    settings = ExplanationSettings(run.id, name)
    job = FOREST_IMPORTANCE.find(stored, settings)
    if job is None:
        st.markdown(
            "Importance is measured by shuffling each column among the held-out "
            f"{run.split().row_name}s. That takes from a few seconds to a few minutes, and the "
            "result is kept."
        )
        if st.button("Measure importance", type="primary", icon=":material/play_arrow:"):
            FOREST_IMPORTANCE.start(stored, settings)
            st.rerun()
    elif importance := FOREST_IMPORTANCE.load(job):
        _show_importance(importance)
    else:
        widgets_jobs.follow(job, lambda: FOREST_IMPORTANCE.load(job) is None)
    display.notes(run.result(name).notes)


def _show_ratios(run: Run, table: pd.DataFrame) -> None:
    causes = list(table["cause"].unique())
    with st.container(horizontal=True, vertical_alignment="bottom"):
        cause = causes[0]
        if len(causes) > 1:
            cause = st.segmented_control(
                "Outcome", causes, default=cause, required=True, format_func=str.capitalize
            )
        columns = st.multiselect(
            "Columns",
            list(table["column"].unique()),
            placeholder="All",
            key=f"inside-columns-{run.id}",
            persist_state="session",
        )
    table = table[(table["cause"] == cause) & (table["column"].isin(columns) | (not columns))]
    models = list(table["model"].unique())
    if drawn := coefficients.clearest_terms(table, _MAX_TERMS if columns else _TERMS_DRAWN):
        caption = "Each ratio holds the other columns equal, and shows association, not cause."
        if table["low"].notna().any():
            caption += " Lines are 95% intervals, not corrected for the number of terms."
        if table["few_events"].any():
            caption += (
                f" A term with under {coefficients.MIN_EVENTS} {cause}s behind it has no interval."
            )
        if len(drawn) < (terms := table["term"].nunique()):
            caption += f" The {len(drawn)} clearest of {terms} terms are drawn; the table has all."
        looks = model_looks([run.result(name) for name in models], models[0])
        figure = forest_plot(table[table["term"].isin(drawn)], looks)
        display.chart(figure, f"What moves {cause}", caption, "ratios")
    for measure, rows in table.groupby("measure", sort=False):
        labels = ", ".join(MODELS[name].label for name in rows["model"].unique())
        st.caption(f"**{measure}** ({labels}): {coefficients.RATIO_MEANINGS[measure]}.")
    headings = {"term": "Term", "contrast": "Ratio is"} | {n: MODELS[n].label for n in models}
    display.table(coefficients.side_by_side(table, models).rename(columns=headings))


@cached(maxsize=64)
def _ratios(run: Run, name: str) -> coefficients.HazardRatios:
    book, split = book_of(run), run.split()
    training = book.features.iloc[split.train], split.training_outcomes(book)
    return coefficients.hazard_ratios(run.load_model(name), *training)


def _show_importance(importance: ForestImportance) -> None:
    causes, number = list(importance.brier_rise), st.column_config.NumberColumn
    for cause, column in zip(causes, st.columns(len(causes)), strict=True):
        with column:
            display.chart(
                forest_importance_chart(importance.table(cause), cause),
                f"What the forest relies on for {cause}",
                f"Columns at the top left matter most. {importance.agreement(cause)}",
                f"importance-{cause}",
            )
            display.table(
                importance.table(cause),
                column_config={
                    "column": "Column",
                    "brier_rise": number("Rise in Brier", format="%.6f"),
                    "importance_rank": number("Rank", width=50),
                    "minimal_depth": number("Depth", format="%.2f", width=55),
                    "depth_rank": number("Rank", width=50),
                },
            )
    st.caption(
        f"{escape(importance.basis)} A rise near or below 0 means no help. Columns that overlap "
        "stand in for each other, so each looks less important. Minimal depth is the mean depth "
        "of a column's first split, and can favour columns with many values."
    )
    tables = [importance.table(cause).assign(cause=cause) for cause in causes]
    display.offer(pd.concat(tables).assign(notes=importance.basis), "forest_importance.csv")


def _show_failures(run: Run, names: Sequence[str]) -> None:
    failed = [result for result in run.results() if result.error and result.name in names]
    display.warnings(f"{result.label} failed: {result.error}" for result in failed)


def _show_empty(run: Run, title: str, text: str, names: Sequence[str]) -> None:
    with layout.empty_card(title, text):
        _offer_training(run, names, primary=True)


def _offer_training(run: Run, names: Sequence[str], primary: bool = False) -> None:
    """Offer to open the Train page on this run's plan, with those of `names` that it lacks."""
    plan, finished = run.plan, run.finished_models()
    if run.status().active and any(name in plan.models and name not in finished for name in names):
        st.caption("More of them are still training, and will appear here.")
        return
    if not (missing := [name for name in names if name not in run.scored_models()]):
        return
    label = f"Train {', '.join(MODELS[name].label for name in missing)}"
    if st.button(label, icon=":material/add:", type="primary" if primary else "tertiary"):
        added = {name: {} if plan.competing else {"competing": False} for name in missing}
        train_plan.adopt(run.portfolio_id, replace(plan, models=added | dict(plan.models)))
        navigation.go_to("train")
