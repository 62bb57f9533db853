"""The controls that make a scenario."""

import math
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.explain import shap
from gbst_core.analysis.scenarios import definition
from gbst_core.analysis.scenarios.definition import Change, Condition, Multiplier, Scenario
from gbst_core.analysis.scenarios.impact import Baseline
from gbst_core.analysis.scenarios.projection import segment_columns
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio.columns.names import words_of
from pages.widgets.text import escape

_HOWS = {"scale": "Scale", "points": "Points", "shift": "Shift", "set": "Set"}
_CLOCKS = {"ahead": "From the reporting date", "on_book": "From each loan's origination"}
_INCOME = {"inc", "income"}
_HAZARD_HELP = (
    "A month's chance q becomes 1 − (1 − q) to this power: close to q times the multiplier, "
    "and never above 100%."
)


def put(owner: str, scenario: Scenario) -> None:
    """Have the controls start again from `scenario`, by giving them new keys."""
    edition = st.session_state.get(f"scenario-{owner}", {}).get("edition", 0) + 1
    st.session_state[f"scenario-{owner}"] = {"edition": edition, "start": scenario, "now": scenario}


def show(owner: str, baseline: Baseline) -> tuple[Scenario, str]:
    """The scenario as the controls have it, and the prefix of their keys."""
    if f"scenario-{owner}" not in st.session_state:
        put(owner, _first(baseline))
    draft = st.session_state[f"scenario-{owner}"]
    key = f"scenario-{owner}-{draft['edition']}"
    if f"{key}-columns" not in st.session_state:  # Streamlit forgets the controls of a closed view
        draft["start"] = draft["now"]
    start: Scenario = draft["start"]

    names = [*baseline.model.schema_.ranges, *baseline.model.schema_.categories]
    names = [name for name in baseline.model.schema_.names if name in names]
    earlier = {change.column: change for change in start.changes if change.column in names}
    chosen = st.multiselect("Features to change", names, list(earlier), key=f"{key}-columns")
    changes = [_change(baseline, name, earlier.get(name), f"{key}-c-{name}") for name in chosen]

    multipliers = []
    for cause in CAUSES[: baseline.model.n_causes_]:
        given = [each for each in start.multipliers if each.cause == cause]
        for at, each in enumerate(given or [Multiplier(cause, 1.0)]):
            multipliers.append(_multiplier(each, baseline.model.horizon_, f"{key}-{cause}-{at}"))
    if baseline.model.n_causes_ == 1:
        st.caption("This model has no prepayment hazard to multiply.")

    known = {n: v for n, v in segment_columns(baseline.book).items() if v.notna().any()}
    rules = {rule.column: rule for rule in start.segment if rule.column in known}
    by = st.multiselect(
        "Only for a segment", list(known), list(rules), key=f"{key}-by", placeholder="All loans"
    )
    segment = [_condition(n, known[n], rules.get(n), f"{key}-s-{n}") for n in by]
    draft["now"] = Scenario(
        start.name,
        tuple(filter(None, changes)),
        tuple(each for each in multipliers if each.factor != 1),
        tuple(filter(None, segment)),
    )
    return draft["now"], key


def _first(baseline: Baseline) -> Scenario:
    """No change, but with a slider ready to move: on income, or else on any column of numbers."""
    names = sorted(baseline.ranges, key=lambda name: _INCOME.isdisjoint(words_of(name)))
    return Scenario(changes=tuple(Change(name, "scale", 1.0) for name in names[:1]))


def _change(baseline: Baseline, name: str, start: Change | None, key: str) -> Change | None:
    schema, label = baseline.model.schema_, escape(name)
    with st.container(border=True):
        if (known := schema.categories.get(name)) is not None:
            at = known.index(str(start.value)) if start and start.value in known else None
            text = st.selectbox(f"{label}: set to", known, at, key=key, placeholder="As it is")
            return None if text is None else Change(name, "set", text)
        rate = definition.is_rate(schema, name) or bool(start and start.how == "points")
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
            size, middle = definition.point_size(schema, name), values.median()
            st.caption(
                f"Read as {'a percentage' if size == 1 else 'a fraction'}: the median of "
                f"{middle:g} becomes {middle + points * size:g}. If that is wrong, use Shift."
            )
            return Change(name, how, points)
        low, high = schema.ranges[name]
        step = _step(values, high - low)
        if how == "shift":
            reach = max(math.ceil((high - low) / 2 / step), 1) * step
            return Change(name, how, _slider(f"{label}: add", -reach, reach, step, given or 0, key))
        low, high = math.floor(low / step) * step, (math.floor(high / step) + (low == high)) * step
        usual = round(values.median() / step) * step if given is None else given
        return Change(name, "set", _slider(f"{label}: set to", low, high, step, usual, key))


def _multiplier(start: Multiplier, horizon: int, key: str) -> Multiplier:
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
                help="It makes no difference here, where every loan starts at origination.",
            )
        return Multiplier(start.cause, factor, first, None if endless else last, clock)


def _condition(name: str, values: pd.Series, start: Condition | None, key: str) -> Condition | None:
    label = escape(name)
    if not shap.is_number(values):
        given = list(start.values or ()) if start else []
        options = sorted({*map(str, values.dropna().unique()), *given})
        picked = st.multiselect(f"{label} is", options, given, key=key, placeholder="Anything")
        return Condition(name, tuple(picked)) if picked else None
    ends = []
    for side, word, end, extreme in zip(
        st.columns(2),
        ("from", "up to"),
        (start.low, start.high) if start else (None, None),
        (values.min(), values.max()),
        strict=True,
    ):
        ends.append(
            side.number_input(
                f"{label} {word}",
                value=None if end is None else float(end),
                format="%g",
                key=f"{key}-{word}",
                placeholder=f"{extreme:.10g}",
            )
        )
    if ends == [None, None] and not (start and start.low is start.high is None):
        return None
    return Condition(name, None, ends[0], ends[1])


def _step(values: pd.Series, span: float) -> float:
    step = 10.0 ** math.floor(math.log10(span / 30)) if span > 0 else 1.0
    return max(step, 1.0) if (values.dropna().head(2000) % 1 == 0).all() else step


def _slider(
    label: str, low: float, high: float, step: float, value: float, key: str, tip: Any = None
) -> float:
    """Widened to hold `value`, which may come from an imported file."""
    low, high = float(min(low, value)), float(max(high, value))
    value = st.slider(label, low, high, float(value), float(step), "%g", key=key, help=tip)
    return round(value, 12)
