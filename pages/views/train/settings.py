"""The settings that the Train page folds away: each model's parameters, and its constraints."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.tuning.monotone import numeric_features, suggest_directions
from gbst_core.analysis.tuning.search import training_loans
from gbst_core.analysis.tuning.spaces import SPACES
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.models.params import PARAMETERS, Parameter, constraint_notes
from gbst_core.models.registry import MODELS, make_model, missing_extra, traits
from gbst_core.portfolio.history.summaries import DIRECTIONS
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import StoredPortfolio
from pages.shell import layout
from pages.widgets import display
from pages.widgets.text import escape

Models = dict[str, dict[str, Any]]

# GBST's parameters that are shown under "Method". All others are under "More settings".
_METHOD = (
    "split_search",
    "quantile_tolerance",
    "preprocessing",
    "top_features",
    "learn_past_horizon",
)
_PROMISES = {1: "PD never falls as these rise", -1: "PD never rises as these rise"}


def show(models: Models, last: Plan, key: str) -> tuple[Models, int]:
    """Draw the form. Return the models with the settings that were changed, and the seed."""
    display.warnings(filter(None, map(missing_extra, models)))
    seed, tunable = (
        last.seed,
        [name for name in models if name in SPACES or traits(name).parameters],
    )
    if more := display.form_expander("More settings", f"{key}-more", icon=":material/tune:"):
        with more:
            models = _ask_in_tabs(_ask_more_settings, tunable, models, last, key)
            seed = st.number_input(
                "Random seed",
                min_value=0,
                max_value=2**32 - 1,
                value=last.seed,
                help="The same seed gives the same split and the same models.",
                key=f"{key}-seed",
                persist_state="session",
            )
    else:
        names = [name for name in _labelled_parameters() if name not in _METHOD]
        models = _carry_over(names, tunable, models, last)
    if forms := _gbst_forms(models):
        icon = ":material/account_tree:"
        if method := display.form_expander("Method", f"{key}-method", icon=icon):
            with method:
                models = _ask_in_tabs(_ask_method, forms, models, last, key)
        else:
            models = _carry_over(_METHOD, forms, models, last)
    # They carry over from the last run, so they must not stay out of sight.
    for changes in describe_models(models):
        st.caption(f"Changed for {changes}.")
    return models, seed


def show_constraints(stored: StoredPortfolio, plan: Plan, last: Plan, key: str) -> Plan:
    """Ask for monotone constraints, and return the plan with them on each of its GBST forms."""
    forms = _gbst_forms(plan.models)
    numeric = numeric_features(stored.load().features)
    if not forms or not numeric:
        return plan
    before: dict[str, int] = {}
    for settings in last.models.values():
        before |= settings.get("monotone_constraints") or {}
    chosen = {sign: [name for name in numeric if before.get(name) == sign] for sign in _PROMISES}
    icon = ":material/trending_up:"
    if form := display.form_expander("Monotone constraints", f"{key}-constraints", icon=icon):
        with form:
            chosen = _ask_directions(stored, plan, numeric, chosen, key)
    if both := set(chosen[1]) & set(chosen[-1]):
        raise InputError(f"'{min(both)}' is constrained both ways. Remove it from one list.")
    constraints = {name: direction for direction, names in chosen.items() for name in names}
    if not constraints:
        return plan
    added = {"monotone_constraints": constraints}
    st.caption(escape(constraint_notes(added)[0]))
    constrained = {name: {**plan.models[name], **added} for name in forms}
    return replace(plan, models={**plan.models, **constrained})


def describe(settings: Mapping[str, Any]) -> str:
    """Return the settings as a phrase, such as "learning rate 0.1, early stopping off"."""
    phrases = []
    for name, parameter in _labelled_parameters().items():
        label, value = parameter.label.lower(), settings.get(name)
        if parameter.type is bool and name in settings:
            phrases.append(f"{label} {'on' if value else 'off'}")
        elif parameter.type is str and value in parameter.options:
            phrases.append(f"{label}: {parameter.options[settings[name]].lower()}")
        elif parameter.type in (int, float) and value is not None:
            phrases.append(f"{label} {value:.10g}")
    return ", ".join(phrases)


def describe_models(models: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Return a phrase such as "GBST: learning rate 0.1" for each model with a change."""
    changes = {name: describe(models.get(name, {})) for name in MODELS}
    return [f"{MODELS[name].label}: {phrase}" for name, phrase in changes.items() if phrase]


@dataclass(frozen=True)
class _ModelForm:
    """The widgets of one model, which start at its settings in the `last` run."""

    parameters: dict[str, Parameter]
    defaults: dict[str, Any]
    last: Mapping[str, Any]
    key: str

    def ask(self, name: str) -> dict[str, Any]:
        """Draw a parameter's widget. Return its setting, or nothing at the default."""
        parameter, default, key = self.parameters[name], self.defaults[name], f"{self.key}-{name}"
        common: dict[str, Any] = {"help": parameter.help, "key": key, "persist_state": "session"}
        start = self.last.get(name, default)
        value: Any
        if parameter.type is bool:
            value = st.toggle(parameter.label, value=bool(start), **common)
            return {} if value == bool(default) else {name: value}
        if parameter.type is str:
            options = list(parameter.options)
            value = st.selectbox(
                parameter.label,
                options,
                index=options.index(start),
                format_func=parameter.options.__getitem__,
                **common,
            )
            return {} if value == default else {name: value}
        # Through the state, not `value`: only a box whose default is blank can be cleared.
        if key not in st.session_state and name in self.last:
            st.session_state[key] = start
        low, high = parameter.form_bounds
        value = st.number_input(
            parameter.label,
            min_value=low,
            max_value=high,
            value=None,
            step=1 if parameter.type is int else None,
            format="%d" if parameter.type is int else "%g",
            placeholder=parameter.when_none if default is None else f"{default:g}",
            **common,
        )
        return {} if value is None else {name: value}


def _labelled_parameters(*models: str) -> dict[str, Parameter]:
    """Return the parameters that have a label, as these models take them, or else as any does."""
    declared = {entry.name: entry for name in models or MODELS for entry in MODELS[name].parameters}
    return {name: entry for name, entry in (PARAMETERS | declared).items() if entry.label}


def _gbst_forms(models: Mapping[str, Any]) -> list[str]:
    return [name for name, info in MODELS.items() if info.is_gbst and name in models]


def _ask_in_tabs(
    ask: Callable[[_ModelForm], dict[str, Any]],
    names: list[str],
    models: Models,
    last: Plan,
    key: str,
) -> Models:
    """Call `ask` in a tab for each named model, and return the models with its answers."""
    if not names:
        return models
    changed = dict(models)
    for name, tab in zip(names, st.tabs([MODELS[name].label for name in names]), strict=True):
        defaults, last_settings = make_model(name).get_params(), last.models.get(name, {})
        form = _ModelForm(_labelled_parameters(name), defaults, last_settings, f"{key}-{name}")
        with tab:
            changed[name] = models[name] | ask(form)
    return changed


def _carry_over(settings: Sequence[str], names: list[str], models: Models, last: Plan) -> Models:
    """Return the models as the widgets of a part that was never opened would give them."""
    changed = dict(models)
    for name in names:
        before = last.models.get(name, {})
        kept = {setting: before[setting] for setting in settings if before.get(setting) is not None}
        changed[name] = models[name] | kept
    return changed


def _ask_more_settings(form: _ModelForm) -> dict[str, Any]:
    """Ask for the choices, then the numbers two to a row, then the switches."""

    def offered(*types: type) -> list[str]:
        names = (name for name, entry in form.parameters.items() if entry.type in types)
        return [name for name in names if name in form.defaults and name not in _METHOD]

    st.caption("A blank box keeps the default that it shows.")
    values: dict[str, Any] = {}
    for name in offered(str):
        values |= form.ask(name)
    for position, name in enumerate(offered(int, float)):
        if position % 2 == 0:
            row = st.columns(2)
        with row[position % 2]:
            values |= form.ask(name)
    for name in offered(bool):
        values |= form.ask(name)
    return values


def _ask_method(form: _ModelForm) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name in _METHOD:
        if name != "quantile_tolerance" or (form.defaults | values)["split_search"] == "quantile":
            values |= form.ask(name)
    return values


def _ask_directions(
    stored: StoredPortfolio, plan: Plan, numeric: list[str], before: dict[int, list[str]], key: str
) -> dict[int, list[str]]:
    """Return the columns that the analyst chose for each direction, 1 and -1."""
    st.caption(
        "A promise for every loan and month, other things being equal, in both GBST forms. "
        "It says nothing of a loan whose value is blank."
    )
    if stored.mapping.behavioural and set(numeric) & set(DIRECTIONS):
        st.caption(
            "The summaries of arrears are constrained already: PD never falls as a loan gets later."
        )
    chosen = {}
    for direction, label in _PROMISES.items():
        widget = f"{key}-monotone{direction}"
        if widget not in st.session_state:
            st.session_state[widget] = before[direction]
        chosen[direction] = st.multiselect(label, numeric, key=widget, persist_state="session")
    if st.button("Suggest directions", icon=":material/insights:"):
        with layout.plain_errors():
            evidence = _evidence(stored.id, replace(plan, models={"": {}}).to_dict(), stored)
            if stored.mapping.behavioural:
                evidence = evidence[~evidence["feature"].isin(list(DIRECTIONS))]
            _show_suggestions(evidence, plan.horizon, key)
    return chosen


@st.dialog("What the training loans suggest", width="large")
def _show_suggestions(evidence: pd.DataFrame, horizon: int, key: str) -> None:
    suggested = evidence[evidence["direction"] != 0]

    def accept() -> None:
        # The analyst's own choices stay, also where the loans disagree.
        taken = {name for sign in _PROMISES for name in st.session_state[f"{key}-monotone{sign}"]}
        for sign in _PROMISES:
            names = suggested.loc[suggested["direction"] == sign, "feature"]
            widget = f"{key}-monotone{sign}"
            st.session_state[widget] = st.session_state[widget] + [
                name for name in names if name not in taken
            ]

    ends = [f"{rates[0]:.1%} to {rates[-1]:.1%}" if rates else None for rates in evidence["pd"]]
    display.table(
        evidence.assign(ends=ends)[["feature", "finding", "pd", "ends", "trend"]],
        "monotone-evidence.csv",
        column_config={
            "feature": st.column_config.TextColumn("Feature"),
            "finding": st.column_config.TextColumn("Finding"),
            "pd": st.column_config.BarChartColumn("PD by group", y_min=0, width="medium"),
            "ends": "First group to last",
            "trend": st.column_config.NumberColumn("Trend (standard errors)", format="%.1f"),
        },
        height=min(460, 38 + 35 * len(evidence)),
    )
    st.caption(
        f"Observed PD by month {horizon}, from each feature's lowest values to its highest, "
        "allowing for running and prepaid loans. Only a clear trend that never clearly turns back "
        "is suggested. Each feature is judged alone: keep those that make business sense."
    )
    label = f"Add {format_count(len(suggested), 'suggestion')}"
    if st.button(label, type="primary", on_click=accept, disabled=suggested.empty):
        st.rerun()


@st.cache_data(max_entries=16, show_spinner="Looking at the training loans")
def _evidence(portfolio_id: str, plan: dict[str, Any], _stored: StoredPortfolio) -> pd.DataFrame:
    features, outcomes = training_loans(_stored.load(), Plan.from_dict(plan))
    return suggest_directions(features, outcomes, plan["horizon"])
