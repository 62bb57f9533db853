"""The Explain page's reason codes, for the champion's PD."""

from dataclasses import replace

import numpy as np
import pandas as pd
import streamlit as st

from gbst_core.analysis import reasons as codes
from gbst_core.models.shapley.contributions import Contributions
from gbst_core.words import counted
from gbst_core.workspace import Run, wording
from gbst_core.workspace.portfolios import StoredPortfolio
from pages.parts import display, reasons_editor
from pages.parts.text import escape

_MOST_REASONS = 10


def show(
    stored: StoredPortfolio, run: Run, rows: np.ndarray, contributions: Contributions, month: int
) -> None:
    """Every explained loan's reasons. `rows` are their positions in the portfolio."""
    book, reasons = stored.load(), _reasons(stored, run)
    if not reasons.formats:
        st.info("This model has no features, so it gives no reasons.")
        return
    most = min(_MOST_REASONS, len(reasons.formats))
    wanted = st.number_input("Reasons per loan", 1, most, reasons.slots, width=180)
    reasons = replace(reasons, count=wanted)
    base, values = contributions.at(month)
    table = reasons.table(book.features.iloc[rows], values)
    by_column, marked = codes.loans_by_column(table), table[codes.PROTECTED] != ""
    if warning := reasons.warning(by_column, int(marked.sum()), len(table)):
        st.error(f"**{escape(warning)}**", icon=":material/gavel:")
    elif reasons.protected:
        used = ", ".join(reasons.protected)
        display.warnings([f"The model uses protected attributes ({used}). None is a reason here."])
    chance = f"pd_{month}m"
    table.insert(0, chance, base + values.sum(axis=1))
    table.insert(0, "id", book.ids.iloc[rows].to_numpy())
    table = table.sort_values(chance, ascending=False, kind="stable")
    titles = {"id": "Loan", chance: "PD"} | ({codes.PROTECTED: "Protected"} if warning else {})
    titles |= {f"reason_{slot}": f"Reason {slot}" for slot in range(1, reasons.slots + 1)}
    only_marked = bool(warning) and st.toggle("Only the loans with a protected reason")
    shown = table[table[codes.PROTECTED] != ""] if only_marked else table
    display.table(
        shown[list(titles)].rename(columns=titles),
        column_config={"PD": st.column_config.NumberColumn(format="percent", step=0.0001)},
    )
    st.caption(
        f"What raises PD{_by(month, run)} most, for the sample of {counted(len(table), 'loan')}, "
        "riskiest first. A loan has fewer reasons if fewer factors raise its PD. The Scores page "
        "gives them for every loan."
    )
    display.offer(table, "reasons.csv")
    reasons_editor.show(stored, reasons, by_column)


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
    if mark := codes.protected_mark(found):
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


def _reasons(stored: StoredPortfolio, run: Run) -> codes.Reasons:
    plain = _plain_reasons(stored.id, run.id, run.champion(), stored, run)
    return replace(plain, wording=wording.load(stored))


@st.cache_resource(max_entries=16, show_spinner=False)
def _plain_reasons(
    portfolio_id: str, run_id: str, name: str, _stored: StoredPortfolio, _run: Run
) -> codes.Reasons:
    return codes.Reasons.of(_run.load_model(name), _stored.load().features)
