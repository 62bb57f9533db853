"""The head of the Portfolio page: opening a file, what it holds, and the next step."""

import streamlit as st

from gbst_core.analysis.profiling.charts import calendar_chart
from gbst_core.portfolio import Mapping, Portfolio
from gbst_core.portfolio.mapping import SHAPE_ROLES, describe_filters
from gbst_core.samples import list_samples
from gbst_core.utils.formatting import COUNT, format_count, format_list
from gbst_core.workspace import StoredPortfolio, Upload
from gbst_core.workspace.portfolios import MappingSuggestion, dismiss_suggestion
from pages.shell import layout, navigation, sign_in, state
from pages.views.portfolio import profile
from pages.views.portfolio.draft import (
    LABELS,
    ReadingProblem,
    apply_mapping,
    discard_changes,
    forget_problem,
    format_reader_message,
    read_upload,
)
from pages.widgets import display
from pages.widgets.text import escape

_OPENED_KEY = "files-opened"

_COUNTS = {
    "loans": ("Loans", None),
    "defaults": ("Defaults", "Loans that defaulted at any time."),
    "prepayments": ("Prepayments", "Paid off before their term."),
    "matured": ("Matured", "Paid off at or after their term, so known never to default."),
    "running": ("Running", "Still on book when last seen. They count for the months observed."),
}
_HISTORY_COUNTS = {
    "loans": _COUNTS["loans"],
    "rows": ("Rows", "One for each loan and report date, without those that repeat."),
    "defaults": _COUNTS["defaults"],
    "snapshots": (
        "Snapshots",
        "Open loans at a report date, which the models learn from. A large history is sampled.",
    ),
    "loans_without_applicant": ("With no applicant", "Loans whose applicant's columns are blank."),
    "applicants_without_loan": ("Applicants unused", "Applicants who have no row in the history."),
}

_MAX_LISTED = 8
_SETTING_LABELS = LABELS | {
    "kinds": "Types of columns",
    "codes_guessed": "Checked codes",
    "include": "Features kept anyway",
    "exclude": "Left-out columns",
}


def show_open() -> None:
    """Draw the two ways in: the analyst's own file, or a simulated sample."""
    # A new key empties the uploader, which frees its copy of the file and lets it come again.
    opened = st.session_state.get(_OPENED_KEY, 0)
    st.subheader("Your own file", anchor=False)
    given = st.file_uploader(
        "Loan tape", accept_multiple_files=True, key=f"tape-{opened}", label_visibility="collapsed"
    )
    st.caption(
        "CSV (zipped too), Excel, Parquet, SAS or Stata, with a row for each loan or for each loan "
        "and month. To train, it needs a status, an event or days past due. Choose monthly tapes, "
        "or a history and its applicants, all at once. " + sign_in.describe_privacy()
    )
    if given:
        with layout.plain_errors():
            _open(state.project().add_uploads([(file.name, file) for file in given]))

    st.subheader("Or try a sample", anchor=False)
    samples = list_samples()
    cards = [card for _ in samples[::3] for card in st.columns(3)]
    for sample, card in zip(samples, cards, strict=False):
        is_suggested = sample == samples[0] and not state.current_upload()
        with card.container(border=True, height="stretch"):
            st.markdown(f"**{sample.title}**")
            st.caption(sample.description)
            st.space("stretch")
            clicked = st.button(
                "Open sample",
                key=f"sample-{sample.path.name.split('.')[0]}",
                type="primary" if is_suggested else "secondary",
            )
        if clicked and sample.macro:
            from gbst_core.analysis.economy.jobs import open_sample

            open_sample(state.project(), sample)
        if clicked:
            _open(state.project().add_upload(sample.path.name, sample.path))


def show_summary(upload: Upload, stored: StoredPortfolio, pending: bool) -> None:
    """Show the counts and warnings. `pending` says that the editor holds unapplied changes."""
    book = stored.load()
    with _show_heading(upload, _describe(book)):
        if book.outcomes is not None and pending:
            tip = "Apply or discard your changes first."
            st.button("Train models", icon=":material/model_training:", disabled=True, help=tip)
        elif stored.outdated_warning:
            if st.button("Read the file again", type="primary", icon=":material/refresh:"):
                apply_mapping(upload, book.mapping)
        elif book.outcomes is not None:
            _show_next_steps(stored)
    _show_suggestion(upload, book.columns, book.mapping)
    if book.mapping.filters:
        whole = format_count(int(book.reading["loans_before_filters"]), book.row_name)
        st.info(
            f"**Filtered: {COUNT(len(book))} of {whole}**, where "
            f"{escape(describe_filters(book.mapping.filters))}."
            + (
                " Loans, rows and defaults count the whole file."
                if book.mapping.behavioural
                else ""
            ),
            icon=":material/filter_alt:",
        )
    if book.mapping.behavioural:
        _show_history(upload, stored)
        return
    # Without times, nothing is known to be prepaid, matured or running.
    shown = {"none": ["loans"], "flag": ["loans", "defaults"]}.get(str(book.mapping.shape), _COUNTS)
    with st.grid(len(_COUNTS), min_column_width=130):
        for name in shown:
            label, meaning = _COUNTS[name]
            st.metric(label, COUNT(book.counts[name]), help=meaning, border=True)
    display.warnings(map(format_reader_message, book.warnings))
    _show_observation(upload, book)


def _show_history(upload: Upload, stored: StoredPortfolio) -> None:
    """Show what a history holds, how its applicants matched, and its default rate over time."""
    book = stored.load()
    counts = book.counts | {
        key: int(book.reading[key]) for key in _HISTORY_COUNTS if key in book.reading
    }
    display.figures(
        (label, COUNT(counts[name]), meaning)
        for name, (label, meaning) in _HISTORY_COUNTS.items()
        if name in counts
    )
    display.warnings(map(format_reader_message, book.warnings))
    profile.show_history_chart(stored)
    if "loans_without_applicant" not in counts:
        with st.expander("Add a file of applicants", icon=":material/person_add:"):
            _offer_applicants(upload, book.mapping)


def _offer_applicants(upload: Upload, mapping: Mapping) -> None:
    key = f"applicants-{st.session_state.get(_OPENED_KEY, 0)}"
    file = st.file_uploader("Applicants", key=key, label_visibility="collapsed")
    st.caption("A row for each loan, with the same loan ids. Its columns become features too.")
    if file is not None:
        # The applicants may have the origination date or the term that the history lacks.
        lacking = [role for role in SHAPE_ROLES["none"] if not getattr(mapping, role)]
        with layout.plain_errors():
            joined = state.project().add_to_upload(upload, file.name, file)
            _open(joined, mapping.replace(**dict.fromkeys(lacking)))


def _show_observation(upload: Upload, book: Portfolio) -> None:
    """Show which months count, and offer the start that a migrated book seems to have."""
    if (seen := book.observation) is None or seen.by_month is None:
        return
    start = seen.suggested_start
    if start and st.button(f"Take the file as complete from {start}", icon=":material/start:"):
        apply_mapping(upload, book.mapping.replace(observed_from=start))
    display.chart(calendar_chart(seen.by_month), "Defaults by month", seen.summary, "calendar")


def show_problem(upload: Upload, problem: ReadingProblem, can_go_back: bool) -> None:
    """Show why the file could not be read, in place of its summary."""
    is_table = bool(problem.columns)
    with _show_heading(upload, "Needs your answer" if is_table else "Could not be read"):
        if can_go_back:
            st.button("Back to the last mapping", icon=":material/undo:", on_click=forget_problem)
    st.error(
        escape(format_reader_message(problem.message)),
        icon=":material/help:" if is_table else ":material/error:",
    )
    _show_suggestion(upload, problem.columns, None)


def _open(upload: Upload, mapping: Mapping | None = None) -> None:
    project, before = state.project(), state.current_upload()
    # A file that was never read is in no list, so nobody could delete it later.
    if before and before != upload and not project.portfolios(before):
        project.remove_upload(before)
    state.select_upload(upload)
    forget_problem()
    if mapping:
        dismiss_suggestion(upload)
        read_upload(upload, mapping)
    st.session_state[_OPENED_KEY] = st.session_state.get(_OPENED_KEY, 0) + 1
    st.rerun()


def _show_next_steps(stored: StoredPortfolio) -> None:
    is_new = not state.project().jobs(stored)
    navigation.button_to("train", "Train models", primary=not is_new)
    if is_new and st.button(
        "Run the standard analysis",
        type="primary",
        icon=":material/play_arrow:",
        help="Trains, validates and explains the usual models, and makes the PDF.",
    ):
        from pages.views import home  # late, as it loads every analysis

        home.start_analysis(stored)
        navigation.go_to("home")


def _show_heading(upload: Upload, caption: str) -> st.delta_generator.DeltaGenerator:
    """Draw the file's name and its Remove button, and return the row, which takes more buttons."""
    row = st.container(horizontal=True, vertical_alignment="center")
    with row.container(gap=None):
        st.subheader(escape(upload.name), anchor=False)
        st.caption(caption)
    if upload.parts:  # a recipe names this zip, which the analyst has never had
        row.download_button(
            "Zip",
            upload.path.read_bytes,
            upload.name,
            help="The files as they are stored, for the command line.",
            on_click="ignore",
            type="tertiary",
            icon=":material/download:",
        )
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
    if book.mapping.behavioural:
        features = format_count(book.features.shape[1], "feature")
        return " · ".join(
            filter(None, ["Behavioural history", book.reading.get("period"), features])
        )
    parts = [format_count(len(book), "loan")]
    if book.origination is not None and book.origination.notna().any():
        parts.append(f"issued {book.origination.min():%b %Y} to {book.origination.max():%b %Y}")
    parts.append(
        f"{book.features.shape[1]:,} of {format_count(len(book.columns), 'column')} are features"
    )
    return " · ".join(parts)


def _show_suggestion(upload: Upload, columns: list[str], current: Mapping | None) -> None:
    """Offer the mapping of an earlier, similar file. `current` is None if reading failed."""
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
        display.notes(_describe_suggestion(offer, changes))
        if taken:
            with layout.plain_errors():
                read_upload(upload, offer.mapping)
                dismiss_suggestion(upload)
                discard_changes()
                st.rerun()


def _describe_suggestion(offer: MappingSuggestion, changes: list[str]) -> list[str]:
    details = []
    if changes:
        details.append(
            "It differs in: "
            f"{format_list([_SETTING_LABELS[name] for name in changes], most=_MAX_LISTED)}."
        )
    if offer.mapping.filters:
        details.append(f"It keeps only loans where {describe_filters(offer.mapping.filters)}.")
    if as_of := offer.source.mapping.as_of:
        details.append(f"Its as-of date, {as_of}, is not carried over.")
    if offer.added:
        details.append(f"New in this file: {format_list(offer.added, most=_MAX_LISTED)}.")
    if offer.missing:
        details.append(f"Not in this file: {format_list(offer.missing, most=_MAX_LISTED)}.")
    return details
