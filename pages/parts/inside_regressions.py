"""The run's regressions side by side: a forest plot and a table of their ratios."""

import pandas as pd
import streamlit as st

from gbst_core.analysis import coefficients
from gbst_core.analysis.coefficients import MEANINGS, REGRESSIONS, Ratios
from gbst_core.models.registry import MODELS
from gbst_core.report.coefficients import forest_plot
from gbst_core.report.style import model_looks
from gbst_core.workspace import Run, StoredPortfolio
from pages.parts import display, inside_offer

WITH_INTERVALS = ("fine_gray", "pseudo_gee", "cox")
_TERMS_DRAWN, _MOST_TERMS = 15, 60


def show(stored: StoredPortfolio, run: Run) -> None:
    inside_offer.failures(run, list(REGRESSIONS))
    names = [name for name in REGRESSIONS if name in run.scored_models()]
    if not names:
        text = "A regression gives each column a hazard ratio, with an interval."
        inside_offer.empty_state(run, "This run has no regression", text, WITH_INTERVALS)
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
    inside_offer.button(run, WITH_INTERVALS)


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
    if drawn := coefficients.clearest_terms(table, _MOST_TERMS if columns else _TERMS_DRAWN):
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
