"""The Economy page: the effects and their fit, the detail behind them, and the macro files."""

from functools import partial

import streamlit as st

from gbst_core.analysis.economy import charts, commentary, fit, jobs
from gbst_core.errors import InputError
from gbst_core.models.economy import Economy
from gbst_core.models.economy.paths import describe_path
from gbst_core.portfolio.columns.dates import format_months
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Run, StoredPortfolio, macro_files
from pages.shell import layout, navigation
from pages.widgets import display
from pages.widgets.text import escape

_LAYOUTS = (
    "Files are read as they come: the Federal Reserve's history, one series a file from FRED, or "
    "a spreadsheet with dates down or across. Weekly to yearly, and optionally by region. They "
    "should start a year before the loans do."
)


def show_effects(run: Run, name: str, economy: Economy) -> None:
    """Draw the effects on default and their fit, with the other views a click away."""
    if name != run.champion():
        labels = (run.result(model).label for model in (name, run.champion()))
        display.warnings([commentary.not_the_champion(*labels)])
    views = {cause.capitalize(): partial(_show_cause, economy, cause) for cause in economy.by_month}
    if economy.effects:
        views["Drivers"] = partial(_show_drivers, economy)
        views["PD of the book"] = partial(_show_pd, run, name, economy)
    views["How they were chosen"] = partial(_show_choice, economy)
    if warnings := commentary.warnings(economy):
        views[format_count(len(warnings), "warning")] = partial(display.warnings, warnings)
    display.tabs(views, f"economy-view-{run.id}")


def show_way_in(stored: StoredPortfolio, run: Run | None) -> None:
    """Say what is still to do before a model follows the economy."""
    given = _load(stored)
    with st.container(border=True):
        if given is None:
            st.subheader("Add the economy's history", anchor=False)
            st.markdown(
                "With series such as unemployment or house prices, GBST learns how default and "
                "prepayment move with them. PD then follows the economy, and so do scenarios."
            )
        else:
            st.subheader("Train GBST with the economy", anchor=False)
            st.markdown("The Train page now uses these series, and chooses the drivers for you.")
            if run and run.plan.follows_economy:
                failed = (result for result in run.results() if result.error)
                display.warnings(f"{result.label} failed. {result.error}" for result in failed)
            navigation.button_to("train", "Train models")
        ask_files(stored, given)


def ask_files(stored: StoredPortfolio, given: macro_files.MacroFiles | None = None) -> None:
    """Draw the stored macro files, and the upload that replaces them."""
    if given := given or _load(stored, quiet=True):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(escape(commentary.describe_files(given.names, given.macro)))
            if st.button("Remove", type="tertiary", icon=":material/delete:"):
                macro_files.remove(stored)
                st.rerun()
        display.warnings(given.macro.warnings)
    chosen = st.file_uploader(
        "Replace them (earlier runs keep their own)" if given else "Macro files, all at once",
        accept_multiple_files=True,
        key=f"macro-upload-{stored.id}-{given.added if given else ''}",
    )
    st.caption(_LAYOUTS)
    if chosen:
        with layout.plain_errors():
            macro_files.save(stored, [(file.name, file) for file in chosen])
            st.rerun()


def _load(stored: StoredPortfolio, quiet: bool = False) -> macro_files.MacroFiles | None:
    try:
        return macro_files.load(stored)
    except InputError as error:
        display.warnings([] if quiet else [str(error)])
        return None


def _show_cause(economy: Economy, cause: str) -> None:
    table, has_effects = fit.by_period(economy, cause), bool(commentary.effects_on(economy, cause))
    st.markdown("  \n".join(f"**{escape(text)}**" for text in commentary.headline(economy, cause)))
    if has_effects:
        st.caption(commentary.basis(economy, cause))
    display.chart(
        charts.fit_chart(table, cause, has_effects),
        commentary.fit_title(cause),
        commentary.fit_remark(table, has_effects),
        f"economy-{cause}",
    )
    ends = {end: table[end].map(format_months) for end in ("first", "last")}
    display.offer(table.drop(columns="middle").assign(**ends), f"{cause}_by_period.csv")


def _show_drivers(economy: Economy) -> None:
    st.markdown(escape(describe_path(economy)))
    drivers = commentary.distinct_drivers(economy)
    for place, (title, effect) in enumerate(drivers.items()):
        if place % 2 == 0:
            row = st.columns(min(len(drivers), 2))
        with row[place % 2]:
            figure = charts.driver_chart(economy, effect)
            display.chart(figure, title, commentary.DRIVER, f"driver-{place}")
    navigation.button_to("what_if", "Try another path", primary=False)


def _show_pd(run: Run, name: str, economy: Economy) -> None:
    with layout.plain_errors():
        with st.spinner("Predicting the book"):
            pds = jobs.book_pd(run, name)
        st.markdown(escape(commentary.pd_sentence(pds, economy)))
        display.figures((label, value, None) for label, value in commentary.pd_figures(pds))
        title = "Point-in-time against through-the-cycle PD"
        display.chart(charts.pd_chart(pds), title, describe_path(economy), "economy-pd")


def _show_choice(economy: Economy) -> None:
    st.markdown("\n".join(f"- {escape(text)}" for text in commentary.choice(economy)))
    st.caption(commentary.METHOD)
    navigation.button_to("train", "Choose other drivers", primary=False)
