"""The Explain page's reason codes, and the editor of their wording."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd
import streamlit as st

from gbst_core.analysis.explain.shap import ExplainedLoans
from gbst_core.analysis.scoring import jobs as scoring_jobs
from gbst_core.analysis.scoring.reasons import (
    PROTECTED,
    ReasonCoder,
    loans_by_column,
    protected_mark,
)
from gbst_core.analysis.scoring.wording import (
    FORMATS,
    Phrase,
    Wording,
    default_phrase,
    format_labels,
    parse_labels,
)
from gbst_core.portfolio import Portfolio
from gbst_core.utils.formatting import SHARE, FormattedTable, format_count
from gbst_core.workspace import StoredPortfolio
from pages.shell import layout
from pages.views.explain.focus import Focus, explained_sample
from pages.widgets import display
from pages.widgets.text import escape, format_time

_MAX_REASONS = 10
_FIELDS = {"name": "Name", "sentence": "Sentence", "if_blank": "If blank", "format": "Format"}
_LABELS = "Value labels"
_NO_REASON = " The economy is in the PD, but is never a reason: it is the same for all applicants."


def show_sample(focus: Focus) -> None:
    """Show the reasons of every explained loan, and the editor of their wording."""
    if (sample := explained_sample(focus)) is None:
        return
    st.caption(sample.basis)
    coder = scoring_jobs.reason_coder(focus.run, focus.model)
    if not coder.formats:
        st.info("This model has no features, so it gives no reasons.")
        return
    most = min(_MAX_REASONS, len(coder.formats))
    wanted = st.number_input("Reasons per loan", 1, most, coder.slots, width=180)
    coder = replace(coder, count=wanted)
    book = focus.stored.load()
    table = coder.riskiest_first(book, sample.rows, sample.contributions, focus.month)
    by_column, marked = loans_by_column(table), table[PROTECTED] != ""
    titles = {"id": "Loan", f"pd_{focus.month}m": "PD"}
    shown = table
    if warning := coder.warning(by_column, int(marked.sum()), len(table), book.row_name):
        st.error(f"**{escape(warning)}**", icon=":material/gavel:")
        titles[PROTECTED] = "Protected"
        if st.toggle(f"Only the {book.row_name}s with a protected reason"):
            shown = table[marked]
    elif coder.protected:
        used = ", ".join(coder.protected)
        display.warnings([f"The model uses protected attributes ({used}). None is a reason here."])
    titles |= {f"reason_{slot}": f"Reason {slot}" for slot in range(1, coder.slots + 1)}
    display.table(FormattedTable(shown[list(titles)].rename(columns=titles), {"PD": SHARE}))
    st.caption(
        f"What raises {focus.quantity} most, for the sample of "
        f"{format_count(len(table), book.row_name)}, riskiest first. A loan has fewer reasons if "
        "fewer factors raise its PD. The Scores page gives them for every loan."
        + (_NO_REASON if sample.contributions.economy else "")
    )
    display.offer(table, "reasons.csv")
    _show_editor(focus.stored, coder, by_column)


def show_loan(focus: Focus, book: Portfolio, loan: ExplainedLoans) -> None:
    """Show one loan's reasons, and any protected attribute that adds to its PD."""
    coder = scoring_jobs.reason_coder(focus.run, focus.model)
    unlimited = replace(coder, count=max(1, len(coder.formats)))
    values = loan.contributions.at(focus.month)[1]
    [adverse] = unlimited.for_loans(loan.features(book), values)
    top, lesser = adverse[: coder.count], adverse[coder.count :]
    st.markdown(f"**Reason codes: what raises this loan's {focus.quantity} most**")
    if mark := protected_mark(top):
        listed = escape(mark.removeprefix("PROTECTED: "))
        st.error(
            f"**PROTECTED ATTRIBUTE among this loan's reasons: {listed}.** Deciding on it may be "
            "unlawful.",
            icon=":material/gavel:",
        )
    if further := [reason for reason in lesser if reason.protected]:
        listed = ", ".join(f"{reason.column} ({_format_points(reason.adds)})" for reason in further)
        display.warnings([f"Protected attributes below the top reasons add points too: {listed}."])
    if not top:
        st.caption("No factor raises this loan's PD, so it has no adverse reasons.")
        return
    rows = [(reason.text, reason.column, _format_points(reason.adds)) for reason in top]
    display.table(
        pd.DataFrame(rows, columns=["Reason", "Column", "Points of PD"]), "loan-reasons.csv"
    )


def _format_points(adds: float) -> str:
    return f"+{100 * adds:.2f}" if adds >= 0.00005 else "under 0.01"


def _show_editor(stored: StoredPortfolio, coder: ReasonCoder, by_column: Mapping[str, int]) -> None:
    current = coder.wording
    key = f"{stored.id}-{current.revision}"
    st.subheader("Wording", anchor=False)
    st.caption(
        (f"Revision {current.revision}. " if current.revision else "The default wording. ")
        + "Double-click a cell to edit it. A sentence may hold `{name}` and `{value}`. Value "
        "labels look like `1 = owner; 2 = tenant`. No wording removes the mark of a protected "
        "attribute."
    )
    columns = sorted(coder.formats, key=lambda column: -by_column.get(column, 0))
    with st.form(f"wording-{key}", border=False):
        edited = st.data_editor(
            pd.DataFrame([_editor_row(coder, name, by_column.get(name, 0)) for name in columns]),
            hide_index=True,
            disabled=["Column", "Loans", "Protected"],
            column_config={
                "Loans": st.column_config.NumberColumn(
                    f"{stored.load().row_name.capitalize()}s", help="For which it is a reason."
                ),
                "Format": st.column_config.SelectboxColumn(
                    options=FORMATS,
                    help="For numbers. 12 as a percent and 0.12 as a share are 12%.",
                ),
            },
            key=f"wording-table-{key}",
        )
        with st.container(horizontal=True, vertical_alignment="bottom"):
            currency = st.text_input("Currency sign", current.currency, max_chars=8, width=180)
            saving = st.form_submit_button("Save wording", type="primary")
    if saving:
        with layout.plain_errors():
            scoring_jobs.save_wording(stored, _edited_wording(coder, edited, currency))
            st.rerun()
    st.download_button(
        "Download for gbst score",
        current.to_json(),
        "wording.json",
        "application/json",
        help="Pass it as `--wording wording.json`.",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )
    if folded := display.expander("Use another wording", f"other-wording-{key}"):
        with folded, layout.plain_errors():
            _show_other_wordings(stored, key)


def _show_other_wordings(stored: StoredPortfolio, key: str) -> None:
    saved = reversed(scoring_jobs.wording_revisions(stored).items())
    labels = {number: f"Revision {number}, {format_time(time)}" for number, time in saved}
    labels[0] = "The default wording"
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = st.selectbox("Revision", list(labels), format_func=labels.__getitem__, width=360)
        if st.button("Restore"):
            scoring_jobs.save_wording(stored, scoring_jobs.load_wording(stored, chosen))
            st.rerun()
    file = st.file_uploader("Or a wording file", "json", key=f"wording-file-{key}")
    if file is not None and st.button("Use this file"):
        scoring_jobs.save_wording(stored, Wording.from_json(file.getvalue()))
        st.rerun()


def _editor_row(coder: ReasonCoder, column: str, loans: int) -> dict[str, object]:
    phrase = coder.wording.columns.get(column, Phrase())
    default = default_phrase(column, coder.formats[column])
    return {
        "Column": column,
        "Loans": loans,
        "Protected": coder.protected.get(column, ""),
        **{title: getattr(phrase, key) or getattr(default, key) for key, title in _FIELDS.items()},
        _LABELS: format_labels(phrase.labels),
    }


def _edited_wording(coder: ReasonCoder, table: pd.DataFrame, currency: str) -> Wording:
    """Keep only what differs from the default, and the phrases for other models' columns."""
    phrases = dict(coder.wording.columns)
    for row in table.fillna("").to_dict("records"):
        column = row["Column"]
        default = default_phrase(column, coder.formats[column])
        labels = phrases.pop(column, Phrase()).labels
        if row[_LABELS] != format_labels(labels):
            labels = parse_labels(row[_LABELS], column)
        typed = {name: row[title].strip() for name, title in _FIELDS.items()}
        changed = {name: text for name, text in typed.items() if text != getattr(default, name)}
        if (phrase := Phrase(**changed, labels=labels)) != Phrase():
            phrases[column] = phrase
    return Wording(phrases, currency)
