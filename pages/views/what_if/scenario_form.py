"""The controls that make a scenario."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.scenarios.definition import Change, Condition, Multiplier, Scenario
from gbst_core.analysis.scenarios.impact import Baseline
from gbst_core.analysis.scenarios.projection import (
    fixed_columns,
    is_rate,
    point_size,
    segment_columns,
)
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio.columns.names import words_of
from pages.views.what_if import path_form
from pages.widgets import display
from pages.widgets.text import escape

_HOWS = {"scale": "Scale", "points": "Points", "shift": "Shift", "set": "Set"}
_CLOCKS = {"ahead": "From the reporting date", "on_book": "From each loan's origination"}
_INCOME = {"inc", "income"}
_HAZARD_HELP = (
    "A month's chance q becomes 1 − (1 − q) to this power: close to q times the multiplier, "
    "and never above 100%."
)


def reset_to(portfolio_id: str, scenario: Scenario) -> None:
    """Have the controls start again from `scenario`, by giving them new keys."""
    edition = st.session_state.get(f"scenario-{portfolio_id}", {}).get("edition", 0) + 1
    st.session_state[f"scenario-{portfolio_id}"] = {
        "edition": edition,
        "start": scenario,
        "now": scenario,
    }


def show(portfolio_id: str, baseline: Baseline) -> tuple[Scenario, str]:
    """Draw the controls, and return the scenario that they hold and the prefix of their keys."""
    if f"scenario-{portfolio_id}" not in st.session_state:
        reset_to(portfolio_id, _initial_scenario(baseline))
    form = st.session_state[f"scenario-{portfolio_id}"]
    key = f"scenario-{portfolio_id}-{form['edition']}"
    economy = baseline.economy
    # Streamlit forgets the controls of a closed view, and those of a path with another champion.
    if f"{key}-columns" not in st.session_state or form.get("economy") is not economy:
        form["start"], form["economy"] = form["now"], economy
    start: Scenario = form["start"]
    if economy is None:
        path = form["now"].economy
        if path is not None:
            display.warnings(
                [f"The champion does not follow the economy, so this is left out: {path}."]
            )
        form["now"] = replace(_ask_changes(baseline, start, key), economy=path)
        return replace(form["now"], economy=None), key

    place = st.container()  # filled last, so that a fault in the path loses no other control
    is_used = replace(start, economy=None).describe() != Scenario().describe()
    with st.expander("Features, multipliers and segments", is_used):
        form["now"] = replace(_ask_changes(baseline, start, key), economy=form["now"].economy)
    with place:
        path = path_form.show(economy, start.economy, f"{key}-path-{id(economy)}")
    form["now"] = replace(form["now"], economy=path)
    return form["now"], key


def _ask_changes(baseline: Baseline, start: Scenario, key: str) -> Scenario:
    """Draw the controls of all but the path."""
    schema, horizon = baseline.model.schema_, baseline.model.horizon_
    names = [name for name in schema.names if name in baseline.ranges or name in schema.categories]
    names = [name for name in names if name not in fixed_columns(baseline.book)]
    earlier = {change.column: change for change in start.changes if change.column in names}
    chosen = st.multiselect("Features to change", names, list(earlier), key=f"{key}-columns")
    changes = [_ask_change(baseline, name, earlier.get(name), f"{key}-c-{name}") for name in chosen]

    multipliers = []
    for cause in CAUSES[: baseline.model.n_causes_]:
        given = [multiplier for multiplier in start.multipliers if multiplier.cause == cause]
        for number, multiplier in enumerate(given or [Multiplier(cause, 1.0)]):
            multipliers.append(_ask_multiplier(multiplier, horizon, f"{key}-{cause}-{number}"))
    if baseline.model.n_causes_ == 1:
        st.caption("This model has no prepayment hazard to multiply.")

    columns = segment_columns(baseline.book)
    known = {name: values for name, values in columns.items() if values.notna().any()}
    rules = {rule.column: rule for rule in start.segment if rule.column in known}
    segment_by = st.multiselect(
        "Only for a segment", list(known), list(rules), key=f"{key}-by", placeholder="All loans"
    )
    segment = [
        _ask_condition(name, known[name], rules.get(name), f"{key}-s-{name}") for name in segment_by
    ]
    return Scenario(
        start.name,
        tuple(filter(None, changes)),
        tuple(multiplier for multiplier in multipliers if multiplier.factor != 1),
        tuple(filter(None, segment)),
    )


def _initial_scenario(baseline: Baseline) -> Scenario:
    """Return a downturn, or else no change, but with a slider ready: on income if there is one."""
    if baseline.economy:
        return Scenario(economy=path_form.initial_path(baseline.economy))
    names = sorted(baseline.ranges, key=lambda name: _INCOME.isdisjoint(words_of(name)))
    return Scenario(changes=tuple(Change(name, "scale", 1.0) for name in names[:1]))


def _ask_change(baseline: Baseline, name: str, start: Change | None, key: str) -> Change | None:
    schema, label = baseline.model.schema_, escape(name)
    with st.container(border=True):
        if (known := schema.categories.get(name)) is not None:
            index = known.index(str(start.value)) if start and start.value in known else None
            text = st.selectbox(f"{label}: set to", known, index, key=key, placeholder="As it is")
            return None if text is None else Change(name, "set", text)
        rate = is_rate(schema, name) or bool(start and start.how == "points")
        hows = [how for how in _HOWS if rate or how != "points"]
        how = st.segmented_control(
            f"How to change {label}",
            hows,
            default=start.how if start else "points" if rate else "scale",
            format_func=_HOWS.__getitem__,
            key=f"{key}-how",
            required=True,
            label_visibility="collapsed",
        )
        given = float(start.value) if start and start.how == how else None
        key, values = f"{key}-{how}", baseline.book.features[name]
        if how == "scale":
            percent = 0.0 if given is None else round(100 * (given - 1), 10)
            percent = _slider(f"{label}: change in %", -50, 50, 1, percent, key)
            return Change(name, how, round(1 + percent / 100, 12))
        if how == "points":
            points = _slider(f"{label}: change in points", -10, 10, 0.25, given or 0.0, key)
            size, middle = point_size(schema, name), values.median()
            st.caption(
                f"Read as {'a percentage' if size == 1 else 'a fraction'}: the median of "
                f"{middle:g} becomes {middle + points * size:g}. If that is wrong, use Shift."
            )
            return Change(name, how, points)
        low, high = schema.ranges[name]
        step = _slider_step(values, high - low)
        if how == "shift":
            reach = max(math.ceil((high - low) / 2 / step), 1) * step
            return Change(name, how, _slider(f"{label}: add", -reach, reach, step, given or 0, key))
        low, high = math.floor(low / step) * step, (math.floor(high / step) + (low == high)) * step
        initial = round(values.median() / step) * step if given is None else given
        return Change(name, "set", _slider(f"{label}: set to", low, high, step, initial, key))


def _ask_multiplier(start: Multiplier, horizon: int, key: str) -> Multiplier:
    cause = start.cause.capitalize()
    with st.container(border=True):
        factor = _slider(f"{cause} hazard multiplier", 0, 4, 0.05, start.factor, key, _HAZARD_HELP)
        end = max(horizon, start.first, start.last or 1)
        if end == 1 or factor == 1:
            return Multiplier(start.cause, factor, start.first, start.last, start.clock)
        first, last = st.slider(
            f"{cause} months", 1, end, (start.first, start.last or end), key=f"{key}-months"
        )
        endless = last == end and st.checkbox(
            "And every later month", start.last is None, key=f"{key}-later"
        )
        clock = start.clock
        if first > 1 or not endless:
            clock = st.selectbox(
                "For loans already on book, count months",
                list(_CLOCKS),
                list(_CLOCKS).index(start.clock),
                format_func=_CLOCKS.__getitem__,
                key=f"{key}-clock",
                help="It makes no difference to loans that start at origination.",
            )
        return Multiplier(start.cause, factor, first, None if endless else last, clock)


def _ask_condition(
    name: str, values: pd.Series, start: Condition | None, key: str
) -> Condition | None:
    label = escape(name)
    if not pd.api.types.is_numeric_dtype(values):
        given = list(start.values or ()) if start else []
        options = sorted({*map(str, values.dropna().unique()), *given})
        picked = st.multiselect(f"{label} is", options, given, key=key, placeholder="Anything")
        return Condition(name, tuple(picked)) if picked else None

    def ask(side: Any, word: str, end: float | None, extreme: float) -> float | None:
        value, hint = None if end is None else float(end), f"{extreme:.10g}"
        return side.number_input(
            f"{label} {word}", value=value, format="%g", key=f"{key}-{word}", placeholder=hint
        )

    left, right = st.columns(2)
    low = ask(left, "from", start.low if start else None, values.min())
    high = ask(right, "up to", start.high if start else None, values.max())
    if low is high is None and not (start and start.low is start.high is None):
        return None
    return Condition(name, None, low, high)


def _slider_step(values: pd.Series, span: float) -> float:
    """Return a round step for a slider, and a whole one for a column of whole numbers."""
    step = 10.0 ** math.floor(math.log10(span / 30)) if span > 0 else 1.0
    return max(step, 1.0) if (values.dropna().head(2000) % 1 == 0).all() else step


def _slider(
    label: str, low: float, high: float, step: float, value: float, key: str, tip: Any = None
) -> float:
    """Draw a slider that is widened to hold `value`, which may come from an imported file."""
    low, high = float(min(low, value)), float(max(high, value))
    value = st.slider(label, low, high, float(value), float(step), "%g", key=key, help=tip)
    return round(value, 12)
