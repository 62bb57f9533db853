"""The Explain page's reason codes, for the champion's PD.

Editing the wording of reason codes, and its earlier revisions.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import streamlit as st

from gbst_core.analysis.scoring import jobs as scoring_jobs
from gbst_core.analysis.scoring import reasons as scoring_reasons
from gbst_core.analysis.scoring.reasons import Reasons
from gbst_core.analysis.scoring.wording import (
    FORMATS,
    Phrase,
    Wording,
    default_phrase,
    parse_labels,
)
from gbst_core.models.shapley.contributions import Contributions
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Run
from gbst_core.workspace.portfolios import StoredPortfolio
from pages.shell import layout
from pages.widgets import display
from pages.widgets.text import escape, moment

_MAX_REASONS = 10

_FIELDS = {"name": "Name", "sentence": "Sentence", "if_blank": "If blank", "format": "Format"}
_LABELS = "Value labels"


def show(
    stored: StoredPortfolio, run: Run, rows: np.ndarray, contributions: Contributions, month: int
) -> None:
    """Every explained loan's reasons. `rows` are their positions in the portfolio."""
    book, reasons = stored.load(), _reasons(stored, run)
    if not reasons.formats:
        st.info("This model has no features, so it gives no reasons.")
        return
    most = min(_MAX_REASONS, len(reasons.formats))
    wanted = st.number_input("Reasons per loan", 1, most, reasons.slots, width=180)
    reasons = replace(reasons, count=wanted)
    base, values = contributions.at(month)
    table = reasons.table(book.features.iloc[rows], values)
    by_column, marked = (
        scoring_reasons.loans_by_column(table),
        table[scoring_reasons.PROTECTED] != "",
    )
    if warning := reasons.warning(by_column, int(marked.sum()), len(table)):
        st.error(f"**{escape(warning)}**", icon=":material/gavel:")
    elif reasons.protected:
        used = ", ".join(reasons.protected)
        display.warnings([f"The model uses protected attributes ({used}). None is a reason here."])
    chance = f"pd_{month}m"
    table.insert(0, chance, base + values.sum(axis=1))
    table.insert(0, "id", book.ids.iloc[rows].to_numpy())
    table = table.sort_values(chance, ascending=False, kind="stable")
    titles = {"id": "Loan", chance: "PD"} | (
        {scoring_reasons.PROTECTED: "Protected"} if warning else {}
    )
    titles |= {f"reason_{slot}": f"Reason {slot}" for slot in range(1, reasons.slots + 1)}
    only_marked = bool(warning) and st.toggle("Only the loans with a protected reason")
    shown = table[table[scoring_reasons.PROTECTED] != ""] if only_marked else table
    display.table(
        shown[list(titles)].rename(columns=titles),
        column_config={"PD": st.column_config.NumberColumn(format="percent", step=0.0001)},
    )
    st.caption(
        f"What raises PD{_by(month, run)} most, for the sample of {format_count(len(table), 'loan')}, "
        "riskiest first. A loan has fewer reasons if fewer factors raise its PD. The Scores page "
        "gives them for every loan."
    )
    display.offer(table, "reasons.csv")
    show_editor(stored, reasons, by_column)


def show_loan(
    stored: StoredPortfolio, run: Run, row: int, contributions: Contributions, month: int
) -> None:
    """The reasons of the portfolio's loan `row`, which is the only loan of `contributions`."""
    values = contributions.at(month)[1]
    reasons = _reasons(stored, run)
    every = replace(reasons, count=max(1, len(reasons.formats)))
    [adverse] = every.for_loans(stored.load().features.iloc[[row]], values)
    found, lesser = adverse[: reasons.count], adverse[reasons.count :]
    st.markdown(f"**Reason codes: what raises this loan's PD{_by(month, run)} most**")
    if mark := scoring_reasons.protected_mark(found):
        listed = escape(mark.removeprefix("PROTECTED: "))
        st.error(
            f"**PROTECTED ATTRIBUTE among this loan's reasons: {listed}.** Deciding on it may be "
            "unlawful.",
            icon=":material/gavel:",
        )
    if further := [f"{each.column} ({_points(each.adds)})" for each in lesser if each.protected]:
        listed = ", ".join(further)
        display.warnings([f"Protected attributes below the top reasons add points too: {listed}."])
    if not found:
        st.caption("No factor raises this loan's PD, so it has no adverse reasons.")
        return
    rows = [(reason.text, reason.column, _points(reason.adds)) for reason in found]
    display.table(
        pd.DataFrame(rows, columns=["Reason", "Column", "Points of PD"]), "loan-reasons.csv"
    )


def _points(adds: float) -> str:
    return f"+{100 * adds:.2f}" if adds >= 0.00005 else "under 0.01"


def _by(month: int, run: Run) -> str:
    return f" by month {month}" if run.plan.horizon > 1 else ""


def _reasons(stored: StoredPortfolio, run: Run) -> scoring_reasons.Reasons:
    plain = _plain_reasons(stored.id, run.id, run.champion(), stored, run)
    return replace(plain, wording=scoring_jobs.load_wording(stored))


@st.cache_resource(max_entries=16, show_spinner=False)
def _plain_reasons(
    portfolio_id: str, run_id: str, name: str, _stored: StoredPortfolio, _run: Run
) -> scoring_reasons.Reasons:
    return scoring_reasons.Reasons.of(_run.load_model(name), _stored.load().features)


def show_editor(stored: StoredPortfolio, reasons: Reasons, by_column: Mapping[str, int]) -> None:
    current = reasons.wording
    key = f"{stored.id}-{current.revision}"
    st.subheader("Wording", anchor=False)
    st.caption(
        (f"Revision {current.revision}. " if current.revision else "The default wording. ")
        + "Double-click a cell to edit it. A sentence may hold `{name}` and `{value}`. Value "
        "labels look like `1 = owner; 2 = tenant`. No wording removes the mark of a protected "
        "attribute."
    )
    columns = sorted(reasons.formats, key=lambda column: -by_column.get(column, 0))
    with st.form(f"wording-{key}", border=False):
        edited = st.data_editor(
            pd.DataFrame([_row(reasons, name, by_column.get(name, 0)) for name in columns]),
            hide_index=True,
            disabled=["Column", "Loans", "Protected"],
            column_config={
                "Loans": st.column_config.NumberColumn(help="For which it is a reason."),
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
            scoring_jobs.save_wording(stored, _edited(reasons, edited, currency))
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
            _show_others(stored, key)


def _show_others(stored: StoredPortfolio, key: str) -> None:
    saved = reversed(scoring_jobs.wording_revisions(stored).items())
    labels = {number: f"Revision {number}, {moment(time)}" for number, time in saved}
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


def _defaults(reasons: Reasons, column: str) -> Phrase:
    return default_phrase(column, reasons.formats[column])


def _row(reasons: Reasons, column: str, loans: int) -> dict[str, object]:
    own, usual = reasons.wording.columns.get(column, Phrase()), _defaults(reasons, column)
    return {
        "Column": column,
        "Loans": loans,
        "Protected": reasons.protected.get(column, ""),
        **{title: getattr(own, name) or getattr(usual, name) for name, title in _FIELDS.items()},
        _LABELS: _spelled(own.labels),
    }


def _spelled(labels: Mapping[str, str]) -> str:
    return "; ".join(f"{value} = {words}" for value, words in labels.items())


def _edited(reasons: Reasons, table: pd.DataFrame, currency: str) -> Wording:
    """Only what differs from the default is kept. So are the columns of other models."""
    phrases = dict(reasons.wording.columns)
    for row in table.fillna("").to_dict("records"):
        column, usual = row["Column"], _defaults(reasons, row["Column"])
        labels = phrases.pop(column, Phrase()).labels
        if row[_LABELS] != _spelled(labels):
            labels = parse_labels(row[_LABELS], column)
        typed = {name: row[title].strip() for name, title in _FIELDS.items()}
        changed = {name: text for name, text in typed.items() if text != getattr(usual, name)}
        if (phrase := Phrase(**changed, labels=labels)) != Phrase():
            phrases[column] = phrase
    return Wording(phrases, currency)
