"""A forest's out-of-bag error, and its permutation importance against minimal depth.

The way from the Inside page to training the models that it would show.

The run's regressions side by side: a forest plot and a table of their ratios.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.explain import coefficients
from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain.charts import forest_importance_chart, forest_plot
from gbst_core.analysis.explain.coefficients import MEANINGS, REGRESSIONS, Ratios
from gbst_core.analysis.explain.forest_importance import FORESTS, Importance
from gbst_core.models.registry import MODELS
from gbst_core.render.style import model_looks
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout, navigation, state
from pages.views.train import plan as train_plan
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets.text import escape, figure

_ERROR = "1 less the C-index. Each training loan is predicted by the trees that did not see it."
_BRIER = "The integrated Brier score of the same predictions. Lower is better."

WITH_INTERVALS = ("fine_gray", "pseudo_gee", "cox")
_TERMS_DRAWN, _MAX_TERMS = 15, 60


def show_forests(stored: StoredPortfolio, run: Run) -> None:
    failures(run, FORESTS)
    names = [name for name in FORESTS if name in run.scored_models()]
    if not names:
        text = "It shows which columns matter for default, and which for prepayment."
        empty_state(run, "This run has no competing-risk forest", text, FORESTS[:1])
        return
    name = st.segmented_control(
        "Forest", names, default=names[0], required=True, format_func=lambda n: MODELS[n].label
    )
    forest: Any = run.load_model(name)
    display.figures(
        (f"Out-of-bag {label}: {cause}", figure(errors[column], decimals), explanation)
        for cause, errors in forest.oob_error_.iterrows()
        for column, label, decimals, explanation in (
            ("error", "error", 4, _ERROR),
            ("integrated_brier", "Brier", 5, _BRIER),
        )
    )
    settings = {"run": run.id, "model": name}
    jobs = state.project().jobs(stored, explain_jobs.IMPORTANCE)
    job = next((job for job in jobs if job.settings == settings), None)
    if job is None:
        st.markdown(
            "Importance is measured by shuffling each column among the held-out loans. That "
            "takes from a few seconds to a few minutes, and the result is kept."
        )
        if st.button("Measure importance", type="primary", icon=":material/play_arrow:"):
            state.project().start_job(explain_jobs.IMPORTANCE, stored, settings)
            st.rerun()
    elif importance := explain_jobs.stored_importance(job):
        _show_importance(importance)
    else:
        widgets_jobs.follow(job, lambda: explain_jobs.stored_importance(job) is None)
    display.notes(run.result(name).notes)


def _show_importance(importance: Importance) -> None:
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


def empty_state(run: Run, title: str, text: str, names: Sequence[str]) -> None:
    with layout.empty_card(title, text):
        button(run, names, primary=True)


def button(run: Run, names: Sequence[str], primary: bool = False) -> None:
    """Opens the Train page on this run's plan, with those of `names` that it lacks."""
    plan, done = run.plan, run.finished_models()
    if run.status().active and any(name in plan.models and name not in done for name in names):
        st.caption("More of them are still training, and will appear here.")
        return
    if not (missing := [name for name in names if name not in run.scored_models()]):
        return
    label = f"Train {', '.join(MODELS[name].label for name in missing)}"
    if st.button(label, icon=":material/add:", type="primary" if primary else "tertiary"):
        added = {name: {} if plan.competing else {"competing": False} for name in missing}
        train_plan.adopt(run.portfolio_id, replace(plan, models=added | dict(plan.models)))
        navigation.go_to("train")


def failures(run: Run, names: Sequence[str]) -> None:
    failed = [result for result in run.results() if result.error and result.name in names]
    display.warnings(f"{result.label} failed: {result.error}" for result in failed)


def show_regressions(stored: StoredPortfolio, run: Run) -> None:
    failures(run, list(REGRESSIONS))
    names = [name for name in REGRESSIONS if name in run.scored_models()]
    if not names:
        text = "A regression gives each column a hazard ratio, with an interval."
        empty_state(run, "This run has no regression", text, WITH_INTERVALS)
        return
    chosen = st.pills(
        "Regressions",
        names,
        default=[name for name in names if name in WITH_INTERVALS] or names[:3],
        selection_mode="multi",
        format_func=lambda name: MODELS[name].label,
        key=f"inside-models-{run.id}-{len(names)}",
        persist_state="session",
        wrap=True,
    )
    ratios = {name: _ratios(run.id, name, stored, run) for name in names if name in chosen}
    notes = {name: [*each.notes, *run.result(name).notes] for name, each in ratios.items()}
    if tables := [each.table for each in ratios.values() if len(each.table)]:
        table = pd.concat(tables, ignore_index=True)
        _show_ratios(run, table)
        noted = table.assign(notes=table["model"].map(lambda name: " ".join(notes[name])))
        display.offer(noted, "hazard_ratios.csv")
    else:
        st.info("Choose a regression that has ratios to show.", icon=":material/info:")
    display.notes(f"{MODELS[name].label}: {note}" for name in notes for note in notes[name])
    button(run, WITH_INTERVALS)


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
        how = "Each ratio holds the other columns equal, and shows association, not cause."
        if table["low"].notna().any():
            how += " Lines are 95% intervals, not corrected for the number of terms."
        if table["few_events"].any():
            how += (
                f" A term with under {coefficients.FEW_EVENTS} {cause}s behind it has no interval."
            )
        if len(drawn) < (terms := table["term"].nunique()):
            how += f" The {len(drawn)} clearest of {terms} terms are drawn; the table has all."
        looks = model_looks([run.result(name) for name in models], models[0])
        figure = forest_plot(table[table["term"].isin(drawn)], looks)
        display.chart(figure, f"What moves {cause}", how, "ratios")
    for measure, rows in table.groupby("measure", sort=False):
        labels = ", ".join(MODELS[name].label for name in rows["model"].unique())
        st.caption(f"**{measure}** ({labels}): {MEANINGS[measure]}.")
    headings = {"term": "Term", "contrast": "Ratio is"} | {n: MODELS[n].label for n in models}
    display.table(coefficients.side_by_side(table, models).rename(columns=headings))


@st.cache_data(max_entries=64, show_spinner=False)
def _ratios(run_id: str, name: str, _stored: StoredPortfolio, _run: Run) -> Ratios:
    book, split = _stored.load(), _run.split()
    training = book.features.iloc[split.train], split.training_outcomes(book)
    return coefficients.hazard_ratios(_run.load_model(name), *training)
