"""The first loans as the models will see them, and the rows that were dropped or corrected."""

import pandas as pd
import streamlit as st

from gbst_core.outcomes import DEFAULT, PREPAYMENT, as_outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.words import counted
from pages.parts import display

SHOWN = 200


def show(book: Portfolio) -> None:
    if len(book.problems):
        with st.container(border=True):
            st.markdown(f"**Rows with a problem ({len(book.problems):,})**")
            problems = book.problems.rename(columns=str.capitalize)
            display.table(problems.head(SHOWN), height=min(35 * len(problems) + 38, 250))
            display.offer(problems, "problem_rows.csv", "Download all as CSV")
    with st.container(border=True):
        st.markdown(f"**The first {counted(min(len(book), SHOWN), 'loan')}, as read**")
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
