"""The first loans as the models will see them, and the rows that were dropped or corrected.

The two ways in: the analyst's own file, or a simulated sample.

The head of the Portfolio page: what the file holds, what to beware of, and the next step.

The offer to read a new file as an earlier one with the same columns was read.
"""

from pathlib import Path
from typing import BinaryIO

import pandas as pd
import streamlit as st

from gbst_core.outcomes import DEFAULT, PREPAYMENT, as_outcomes
from gbst_core.portfolio import Mapping, Portfolio
from gbst_core.portfolio.mapping import describe_filters
from gbst_core.samples import list_samples
from gbst_core.utils.formatting import format_count, format_list
from gbst_core.workspace import StoredPortfolio, Upload
from gbst_core.workspace.portfolios import MappingSuggestion, dismiss_suggestion
from pages.shell import layout, navigation, sign_in, state
from pages.views.portfolio.draft import (
    LABELS,
    Problem,
    discard_changes,
    forget_problem,
    in_page_words,
    read,
)
from pages.widgets import display
from pages.widgets.text import count, escape

SHOWN = 200

_OPENED = "files-opened"

_COUNTS = {
    "loans": ("Loans", None),
    "defaults": ("Defaults", "Loans that defaulted at any time."),
    "prepayments": ("Prepayments", "Paid off before their term."),
    "matured": ("Matured", "Paid off at or after their term, so known never to default."),
    "running": ("Running", "Still on book when last seen. They count for the months observed."),
}

_LISTED = 8
_WORDS = LABELS | {
    "kinds": "Types of columns",
    "codes_guessed": "Checked codes",
    "include": "Features kept anyway",
    "exclude": "Left-out columns",
}


def show_loans(book: Portfolio) -> None:
    if len(book.problems):
        with st.container(border=True):
            st.markdown(f"**Rows with a problem ({len(book.problems):,})**")
            problems = book.problems.rename(columns=str.capitalize)
            display.table(problems.head(SHOWN), height=min(35 * len(problems) + 38, 250))
            display.offer(problems, "problem_rows.csv", "Download all as CSV")
    with st.container(border=True):
        st.markdown(f"**The first {format_count(min(len(book), SHOWN), 'loan')}, as read**")
        display.table(_first_loans(book), "first-loans.csv")
        st.caption("Check a loan that you know. Months on book are counted from 1.")


def _first_loans(book: Portfolio) -> pd.DataFrame:
    read = {"Loan": book.ids.head(SHOWN)}
    if book.origination is not None:
        read["Issued"] = book.origination.head(SHOWN).dt.strftime("%b %Y")
    if book.outcomes is not None and book.mapping.shape == "flag":
        read["Defaulted"] = book.outcomes["event"].head(SHOWN) == DEFAULT
    elif book.outcomes is not None:
        outcomes = as_outcomes(book.outcomes.head(SHOWN))
        words = pd.Series("Running", index=range(len(outcomes))).mask(outcomes.matured, "Matured")
        words = words.mask(outcomes.event == DEFAULT, "Default")
        read["Outcome"] = words.mask(outcomes.event == PREPAYMENT, "Prepayment")
        read["Months on book"] = pd.Series(outcomes.duration)
    features = book.features.head(SHOWN)
    features = features.rename(columns={name: f"{name} (feature)" for name in read})
    return pd.concat([pd.DataFrame(read), features], axis=1)


def show_open() -> None:
    # A new key empties the uploader, which frees its copy of the file and lets it come again.
    opened = st.session_state.get(_OPENED, 0)
    st.subheader("Your own file", anchor=False)
    file = st.file_uploader("Loan tape", key=f"tape-{opened}", label_visibility="collapsed")
    st.caption(
        "CSV (zipped too), Excel, Parquet, SAS or Stata, with a row for each loan or for each loan "
        "and month. To train, it needs a status, an event or days past due. " + sign_in.privacy()
    )
    if file is not None:
        _open(file.name, file)

    st.subheader("Or try a sample", anchor=False)
    samples = list_samples()
    for sample, card in zip(samples, st.columns(len(samples)), strict=True):
        with card.container(border=True, height="stretch"):
            st.markdown(f"**{sample.title}**")
            st.caption(sample.description)
            st.space("stretch")
            clicked = st.button(
                "Open sample",
                key=f"sample-{sample.path.name.split('.')[0]}",
                type="primary"
                if sample == samples[0] and not state.current_upload()
                else "secondary",
            )
        if clicked:
            _open(sample.path.name, sample.path)


def _open(name: str, content: BinaryIO | Path) -> None:
    project, before = state.project(), state.current_upload()
    upload = project.add_upload(name, content)
    # A file that was never read is in no list, so nobody could delete it later.
    if before and before != upload and not project.portfolios(before):
        project.remove_upload(before)
    state.select_upload(upload)
    forget_problem()
    st.session_state[_OPENED] = st.session_state.get(_OPENED, 0) + 1
    st.rerun()


def show_summary(upload: Upload, stored: StoredPortfolio, pending: bool) -> None:
    """`pending`: the editor holds changes that the figures do not reflect yet."""
    book = stored.load()
    with _heading(upload, _describe(book)):
        if book.outcomes is not None and pending:
            tip = "Apply or discard your changes first."
            st.button("Train models", icon=":material/model_training:", disabled=True, help=tip)
        elif book.outcomes is not None:
            _next_steps(stored)
    show_suggestion(upload, book.columns, book.mapping)
    if book.mapping.filters:
        whole = format_count(int(book.reading["loans_before_filters"]), "loan")
        st.info(
            f"**Filtered: {count(len(book))} of {whole}**, where "
            f"{escape(describe_filters(book.mapping.filters))}.",
            icon=":material/filter_alt:",
        )
    # Without times, nothing is known to be prepaid, matured or running.
    shown = {"none": ["loans"], "flag": ["loans", "defaults"]}.get(str(book.mapping.shape), _COUNTS)
    with st.grid(len(_COUNTS), min_column_width=130):
        for name in shown:
            label, meaning = _COUNTS[name]
            st.metric(label, count(book.counts[name]), help=meaning, border=True)
    display.warnings(map(in_page_words, book.warnings))


def show_problem(upload: Upload, problem: Problem, can_go_back: bool) -> None:
    is_table = bool(problem.columns)
    with _heading(upload, "Needs your answer" if is_table else "Could not be read"):
        if can_go_back:
            st.button("Back to the last mapping", icon=":material/undo:", on_click=forget_problem)
    st.error(
        escape(in_page_words(problem.message)),
        icon=":material/help:" if is_table else ":material/error:",
    )
    show_suggestion(upload, problem.columns, None)


def _next_steps(stored: StoredPortfolio) -> None:
    is_new = not state.project().jobs(stored)
    navigation.button_to("train", "Train models", primary=not is_new)
    if is_new and st.button(
        "Run the standard analysis",
        type="primary",
        icon=":material/play_arrow:",
        help="Trains, validates and explains the usual models, and makes the PDF.",
    ):
        from pages.views import home  # late, as it loads every analysis

        home.start(stored)
        navigation.go_to("home")


def _heading(upload: Upload, caption: str) -> st.delta_generator.DeltaGenerator:
    """The file's name and its Remove button. The row that is returned takes more buttons."""
    row = st.container(horizontal=True, vertical_alignment="center")
    with row.container(gap=None):
        st.subheader(escape(upload.name), anchor=False)
        st.caption(caption)
    with row.popover("Remove", icon=":material/delete:", type="tertiary", key=f"drop-{upload.id}"):
        st.markdown("This deletes the stored copy of the file, and every model trained on it.")
        if st.button("Delete file and models"):
            with layout.plain_errors():
                state.project().remove_upload(upload)
                others = state.project().portfolios()
                state.select_upload(state.project().upload(others[0].upload_id) if others else None)
                forget_problem()
                st.rerun()
    return row


def _describe(book: Portfolio) -> str:
    parts = [format_count(len(book), "loan")]
    if book.origination is not None and book.origination.notna().any():
        parts.append(f"issued {book.origination.min():%b %Y} to {book.origination.max():%b %Y}")
    parts.append(
        f"{book.features.shape[1]:,} of {format_count(len(book.columns), 'column')} are features"
    )
    return " · ".join(parts)


def show_suggestion(upload: Upload, columns: list[str], current: Mapping | None) -> None:
    """`current` is None while the file cannot be read."""
    offer = state.project().offered_mapping(upload, columns)
    if offer is None:
        return
    changes = offer.differences(current) if current else []
    name = escape(offer.source.name)
    if current and not changes:
        st.caption(f":material/history: Read with the same mapping as {name}.")
        return
    with st.container(border=True, key="mapping-offer"):
        with st.container(horizontal=True, vertical_alignment="center"):
            alike = "nearly the same" if offer.added or offer.missing else "the same"
            st.markdown(
                f":material/history: **Use the mapping of {name}?** That file has {alike} columns.",
                width="stretch",
            )
            st.button("No, thanks", on_click=dismiss_suggestion, args=(upload,))
            taken = st.button("Use that mapping", type="primary")
        display.notes(_details(offer, changes))
        if taken:
            with layout.plain_errors():
                read(upload, offer.mapping)
                dismiss_suggestion(upload)
                discard_changes()
                st.rerun()


def _details(offer: MappingSuggestion, changes: list[str]) -> list[str]:
    details = []
    if changes:
        details.append(
            f"It differs in: {format_list([_WORDS[name] for name in changes], most=_LISTED)}."
        )
    if offer.mapping.filters:
        details.append(f"It keeps only loans where {describe_filters(offer.mapping.filters)}.")
    if as_of := offer.source.mapping.as_of:
        details.append(f"Its as-of date, {as_of}, is not carried over.")
    if offer.added:
        details.append(f"New in this file: {format_list(offer.added, most=_LISTED)}.")
    if offer.missing:
        details.append(f"Not in this file: {format_list(offer.missing, most=_LISTED)}.")
    return details
