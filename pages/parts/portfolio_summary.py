"""The head of the Portfolio page: what the file holds, what to beware of, and the next step."""

import streamlit as st

from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.filter_rules import describe_filters
from gbst_core.words import counted
from gbst_core.workspace import StoredPortfolio, Upload
from pages.parts import display, mapping_offer, navigation, shell, state
from pages.parts.mapping_words import in_page_words
from pages.parts.portfolio_reading import Problem, forget_problem
from pages.parts.text import count, escape

_COUNTS = {
    "loans": ("Loans", None),
    "defaults": ("Defaults", "Loans that defaulted at any time."),
    "prepayments": ("Prepayments", "Paid off before their term."),
    "matured": ("Matured", "Paid off at or after their term, so known never to default."),
    "running": ("Running", "Still on book when last seen. They count for the months observed."),
}


def show(upload: Upload, stored: StoredPortfolio, pending: bool) -> None:
    """`pending`: the editor holds changes that the figures do not reflect yet."""
    book = stored.load()
    with _heading(upload, _describe(book)):
        if book.outcomes is not None and pending:
            tip = "Apply or discard your changes first."
            st.button("Train models", icon=":material/model_training:", disabled=True, help=tip)
        elif book.outcomes is not None:
            _next_steps(stored)
    mapping_offer.show(upload, book.columns, book.mapping)
    if book.mapping.filters:
        whole = counted(int(book.reading["loans_before_filters"]), "loan")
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
    mapping_offer.show(upload, problem.columns, None)


def _next_steps(stored: StoredPortfolio) -> None:
    is_new = not state.project().jobs(stored)
    navigation.button_to("train", "Train models", primary=not is_new)
    if is_new and st.button(
        "Run the standard analysis",
        type="primary",
        icon=":material/play_arrow:",
        help="Trains, validates and explains the usual models, and makes the PDF.",
    ):
        from pages.parts import home_analysis  # late, as it loads every analysis

        home_analysis.start(stored)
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
            with shell.plain_errors():
                state.project().remove_upload(upload)
                others = state.project().portfolios()
                state.select_upload(state.project().upload(others[0].upload_id) if others else None)
                forget_problem()
                st.rerun()
    return row


def _describe(book: Portfolio) -> str:
    parts = [counted(len(book), "loan")]
    if book.origination is not None and book.origination.notna().any():
        parts.append(f"issued {book.origination.min():%b %Y} to {book.origination.max():%b %Y}")
    parts.append(
        f"{book.features.shape[1]:,} of {counted(len(book.columns), 'column')} are features"
    )
    return " · ".join(parts)
