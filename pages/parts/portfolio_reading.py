"""Reading an upload, and remembering what stood in the way until the analyst has answered."""

import secrets
from dataclasses import dataclass, field

import pandas as pd
import streamlit as st

from gbst_core.errors import InputError
from gbst_core.portfolio.mapping import Mapping, MappingError, no_statuses
from gbst_core.workspace import StoredPortfolio, Upload
from pages.parts import state

_KEY = "reading-problem"


@dataclass(frozen=True, eq=False)
class Problem:
    """A reading that failed, with as much of the file as the editor can be given."""

    upload: Upload
    last_good: StoredPortfolio | None
    message: str
    mapping: Mapping
    columns: list[str]
    statuses: pd.DataFrame
    setting: str = ""  # the Mapping field that answers it, where one does
    id: str = field(default_factory=lambda: secrets.token_hex(4))


def read(upload: Upload, mapping: Mapping | None = None) -> None:
    """Select the portfolio that `mapping` gives, or keep the problem for `current_problem`."""
    last_good, before = state.current_portfolio(), _remembered(upload)
    try:
        with st.spinner("Reading the file", show_time=True):
            stored = state.project().read(upload, mapping)
    except InputError as error:
        tried, statuses = mapping or Mapping(), no_statuses()
        columns = before.columns if before else last_good.load().columns if last_good else []
        setting = error.setting if isinstance(error, MappingError) else ""
        if isinstance(error, MappingError) and error.columns:
            tried, columns, statuses = error.mapping, error.columns, error.statuses
        st.session_state[_KEY] = Problem(
            upload, last_good, str(error), tried, columns, statuses, setting
        )
    else:
        forget_problem()
        state.select_portfolio(stored)


def current_problem(upload: Upload) -> Problem | None:
    """None if the upload has a portfolio to show. An upload that has neither is read now."""
    if _remembered(upload) is None and state.current_portfolio() is None:
        read(upload)
        st.rerun()  # the sidebar was drawn before there was a portfolio
    return _remembered(upload)


def forget_problem() -> None:
    st.session_state.pop(_KEY, None)


def _remembered(upload: Upload) -> Problem | None:
    problem: Problem | None = st.session_state.get(_KEY)
    if problem and (problem.upload, problem.last_good) == (upload, state.current_portfolio()):
        return problem
    return None
