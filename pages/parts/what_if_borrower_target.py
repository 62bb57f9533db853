"""The search for the smallest change that reaches a target PD."""

import streamlit as st

from gbst_core.analysis.borrower import Lab, Route, smallest_change
from gbst_core.analysis.borrower.columns import in_words
from gbst_core.analysis.borrower.target import MOST_COLUMNS
from pages.parts import display, shell
from pages.parts.text import escape, percent
from pages.parts.what_if_borrower_controls import Draft

_KEY = "borrower-route"


def show(lab: Lab, draft: Draft, month: int, own_pd: float, sensitive: dict[str, str]) -> None:
    names = list(lab.importance)
    with st.form("borrower-target", border=False):
        left, right = st.columns([3, 1])
        columns = left.multiselect(
            "Columns that may change",
            names,
            [name for name in names if name not in sensitive][:2],
            max_selections=MOST_COLUMNS,
        )
        usual = min(max(round(75 * own_pd, 2), 0.01), 99.99)
        target = right.number_input("Target PD (%)", 0.001, 99.999, usual, 0.5, "%g") / 100
        asked = st.form_submit_button("Find the smallest change", icon=":material/search:")
    # An answer holds only for the model, the month and the sliders that it started from.
    question = (id(lab), draft.key, month, dict(draft.changes))
    if asked:
        st.session_state.pop(_KEY, None)
        with shell.plain_errors(), st.spinner("Searching"):
            route = smallest_change(lab, draft.borrower, columns, target, month, draft.changes)
            st.session_state[_KEY] = (question, target, route)
    answered, target, route = st.session_state.get(_KEY, (None, None, None))
    if answered == question:
        _show_route(draft, target, route)
        display.warnings(sensitive[name] for name in route.moves if name in sensitive)


def _show_route(draft: Draft, target: float, route: Route) -> None:
    now = {**draft.borrower.values, **draft.changes}
    steps = "; ".join(
        f"{name} from {in_words(now[name])} to {in_words(new)}" for name, new in route.moves.items()
    )
    way = "falls" if target < route.start_pd else "rises"
    result = f"PD {way} from {percent(route.start_pd, 2)} to {percent(route.pd, 2)} with {steps}."
    if target > route.start_pd:
        st.caption("PD is already below the target, so this is what would take it up there.")
    if route.reached:
        st.success(escape(result if steps else "PD is at the target already."))
    else:
        nearest = f"At best, {result}" if steps else "No value tried moves PD towards it."
        verdict = "cannot be reached" if route.exhaustive else "was not reached"
        display.warnings(
            [f"{percent(target, 2)} {verdict} with these columns' training values. {nearest}"]
        )
    st.caption(
        "A change's size is the share of training loans that it passes. "
        + (
            "Every combination of training values was considered."
            if route.exhaustive
            else "The search used a grid of training values, so it may have missed a better answer."
        )
    )
    if steps:
        st.button("Apply to the sliders", on_click=draft.apply, args=(route.moves,))
