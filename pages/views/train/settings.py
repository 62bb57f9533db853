"""The settings that the Train page folds away.

Each model setting that the Train page offers: its label, its bounds and its help.

Monotone constraints on the Train page, with the directions that the training loans suggest.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd
import streamlit as st

from gbst_core.analysis.tuning.convergence import GBST_FORMS
from gbst_core.analysis.tuning.monotone import numeric_features, suggest_directions
from gbst_core.analysis.tuning.search import training_loans
from gbst_core.analysis.tuning.spaces import SPACES
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.models.params import constraint_notes
from gbst_core.models.registry import MODELS, make_model, missing_extra
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import StoredPortfolio
from pages.shell import layout
from pages.widgets import display
from pages.widgets.text import escape

_WHEN_NONE = {"n_bands": "One per month", "level_penalty": "No level", "top_features": "All"}

Models = dict[str, dict[str, Any]]
SWITCHES = {
    "early_stopping": (
        "Early stopping",
        "Stop when more training no longer helps on training loans that were set aside.",
    ),
    "learn_past_horizon": (
        "Learn from later months",
        "Defaults after the horizon also show which loans are risky. PD still ends at the horizon.",
    ),
    "stepwise": ("Stepwise AIC", "Keep only the columns that improve Fine-Gray's AIC. Slower."),
    "clip_outliers": (
        "Clip outliers",
        "Pull extreme numbers in, so that a few cannot set a slope.",
    ),
}

_PROMISES = {1: "PD never falls as these rise", -1: "PD never rises as these rise"}


class Setting(NamedTuple):
    label: str
    low: float  # whole-number bounds make a whole-number setting
    high: float
    help: str


LIMITS = {
    "top_features": Setting(
        "Top features", 1, 100_000, "Train twice, and keep only this many of the most important."
    ),
    "quantile_tolerance": Setting(
        "Quantile step", 0.001, 1.0, "The share of the risk that lies between two cut-offs."
    ),
}

_METHOD = ("split_search", "preprocessing", "learn_past_horizon", *LIMITS)


class Choice(NamedTuple):
    label: str
    options: dict[str, str]
    help: str


CHOICES = {
    "split_search": Choice(
        "Cut-offs to try",
        {
            "random": "One at random per feature",
            "histogram": "A grid of values",
            "quantile": "Risk-weighted quantiles",
            "exact": "Every value",
        },
        "How a tree looks for the value at which to divide loans. One at random gives smooth "
        "effects. Risk-weighted quantiles and every value are the paper's searches, and slower.",
    ),
    "preprocessing": Choice(
        "Blanks and text",
        {"native": "Used as they are", "paper": "Prepared as in the paper"},
        "The paper drops columns that are over 80% blank, makes a yes/no column of each category, "
        "and fills and flags blanks. Each such column counts towards Top features.",
    ),
    "split_rule": Choice(
        "Splitting rule",
        {"gray": "Gray's test", "logrank": "Log-rank test"},
        "Gray's test parts loans by how many end this way. The log-rank test parts them by how "
        "fast they do while on book.",
    ),
    "correlation": Choice(
        "Working correlation",
        {
            "independent": "Independent",
            "exchangeable": "Exchangeable",
            "ar1": "AR(1)",
            "unstructured": "Unstructured",
        },
        "What the GEE assumes of one loan's time points. Sandwich errors allow for a wrong one.",
    ),
    "learner": Choice(
        "Learner",
        {"componentwise": "One term at a time", "tree": "Trees"},
        "One term at a time gives hazard ratios. Trees find interactions; depth and leaf size "
        "apply only to them.",
    ),
}


SETTINGS = {
    "n_estimators": Setting("Most trees", 1, 20_000, "Or rounds. Early stopping can end sooner."),
    "learning_rate": Setting("Learning rate", 0.001, 1.0, "Smaller is steadier, and slower."),
    "max_depth": Setting("Tree depth", 1, 10, "Deeper trees find interactions, and noise."),
    "n_bands": Setting("Time bands", 1, 60, "Periods over which a feature's effect may differ."),
    "subsample": Setting("Share of loans", 0.05, 1.0, "Each tree sees this share of the loans."),
    "colsample": Setting("Share of columns", 0.05, 1.0, "Each tree sees this share of them."),
    "level_penalty": Setting("Level penalty", 0.0, 1e6, "Higher pulls loans to the average."),
    "band_penalty": Setting("Band penalty", 0.001, 1e6, "Higher keeps effects level over time."),
    "min_child_weight": Setting("Smallest leaf", 0.0, 1e6, "Roughly, its expected defaults."),
    "penalty": Setting("Penalty", 0.0, 1e6, "Higher pulls the coefficients towards 0."),
    "min_samples_leaf": Setting("Loans per leaf", 1, 1_000_000, "The fewest. More is smoother."),
    "max_features": Setting("Columns per split", 1, 100_000, "Drawn at random at each node."),
    "n_cuts": Setting("Cuts per column", 1, 64, "Drawn at random in each column tried."),
    "alpha": Setting("Largest p-value", 0.001, 1.0, "A node splits only on a smaller one."),
    "min_share": Setting("Smallest side", 0.01, 0.5, "As a share of the node's loans."),
    "n_points": Setting("Time points", 1, 60, "Months at which pseudo-observations are taken."),
    "n_units": Setting("Units per layer", 1, 1024, "The width of the network."),
    "n_epochs": Setting("Most epochs", 1, 10_000, "Passes over the training loans."),
    "dropout": Setting("Dropout", 0.0, 0.9, "The share of units silenced in each step."),
    "ranking_weight": Setting("Ranking weight", 0.0, 1000.0, "At 0, only the likelihood counts."),
    "ranking_scale": Setting("Ranking scale", 0.05, 1000.0, "Smaller punishes a wrong order more."),
    "max_loans": Setting("Most loans", 100, 100_000_000, "Past this, it trains on a sample."),
}
_SIZES = tuple(name for name in (*CHOICES, *SETTINGS, *SWITCHES) if name not in _METHOD)


def show(models: Models, last: Plan, key: str) -> tuple[Models, int]:
    """The models with the settings that were changed, and the seed."""
    display.warnings(filter(None, map(missing_extra, models)))
    seed, tunable = last.seed, [name for name in models if name in SPACES]
    if more := display.form_expander("More settings", f"{key}-more", icon=":material/tune:"):
        with more:
            models = _for_each(_sizes, tunable, models, last, key)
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
        models = _carry_over(_SIZES, tunable, models, last)
    if forms := [name for name in GBST_FORMS if name in models]:
        if method := display.form_expander(
            "Method", f"{key}-method", icon=":material/account_tree:"
        ):
            with method:
                models = _for_each(_method, forms, models, last, key)
        else:
            models = _carry_over(_METHOD, forms, models, last)
    # They carry over from the last run, so they must not stay out of sight.
    for changes in describe_models(models):
        st.caption(f"Changed for {changes}.")
    return models, seed


def describe(settings: Mapping[str, Any]) -> str:
    """'learning rate 0.1, early stopping off'."""
    words = [
        f"{setting.label.lower()} {settings[name]:.10g}"
        for name, setting in (SETTINGS | LIMITS).items()
        if settings.get(name) is not None
    ]
    words += [
        f"{choice.label}: {choice.options[settings[name]]}".lower()
        for name, choice in CHOICES.items()
        if settings.get(name) in choice.options
    ]
    words += [
        f"{label.lower()} {'on' if settings[name] else 'off'}"
        for name, (label, _) in SWITCHES.items()
        if name in settings
    ]
    return ", ".join(words)


def describe_models(models: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """'GBST: learning rate 0.1', for each model with a change."""
    changes = {name: describe(models.get(name, {})) for name in MODELS}
    return [f"{MODELS[name].label}: {words}" for name, words in changes.items() if words]


@dataclass(frozen=True)
class _Form:
    """The widgets of one model. Each gives its setting, or nothing at the default."""

    defaults: dict[str, Any]
    last: Mapping[str, Any]
    key: str

    def number(self, name: str, setting: Setting) -> dict[str, Any]:
        key, default = f"{self.key}-{name}", self.defaults[name]
        # Through the state, not `value`: only a box whose default is blank can be cleared.
        if key not in st.session_state and name in self.last:
            st.session_state[key] = self.last[name]
        value = st.number_input(
            setting.label,
            min_value=setting.low,
            max_value=setting.high,
            value=None,
            format="%d" if isinstance(setting.low, int) else "%g",
            placeholder=_WHEN_NONE.get(name, "Automatic") if default is None else f"{default:g}",
            help=setting.help,
            key=key,
            persist_state="session",
        )
        return {} if value is None else {name: value}

    def choice(self, name: str) -> dict[str, Any]:
        label, options, explanation = CHOICES[name]
        value = st.selectbox(
            label,
            list(options),
            index=list(options).index(self.last.get(name, self.defaults[name])),
            format_func=options.__getitem__,
            help=explanation,
            key=f"{self.key}-{name}",
            persist_state="session",
        )
        return {} if value == self.defaults[name] else {name: value}

    def switch(self, name: str) -> dict[str, Any]:
        label, explanation = SWITCHES[name]
        value = st.toggle(
            label,
            value=bool(self.last.get(name, self.defaults[name])),
            help=explanation,
            key=f"{self.key}-{name}",
            persist_state="session",
        )
        return {} if value == bool(self.defaults[name]) else {name: value}


def _for_each(
    ask: Callable[[_Form], dict[str, Any]], names: list[str], models: Models, last: Plan, key: str
) -> Models:
    if not names:
        return models
    changed = dict(models)
    for name, tab in zip(names, st.tabs([MODELS[name].label for name in names]), strict=True):
        form = _Form(make_model(name).get_params(), last.models.get(name, {}), f"{key}-{name}")
        with tab:
            changed[name] = models[name] | ask(form)
    return changed


def _carry_over(settings: tuple[str, ...], names: list[str], models: Models, last: Plan) -> Models:
    """What the widgets of a part that was never opened would give."""
    changed = dict(models)
    for name in names:
        before = last.models.get(name, {})
        kept = {each: before[each] for each in settings if before.get(each) is not None}
        changed[name] = models[name] | kept
    return changed


def _sizes(form: _Form) -> dict[str, Any]:
    st.caption("A blank box keeps the default that it shows.")
    values: dict[str, Any] = {}
    offered = [name for name in form.defaults if name in _SIZES]
    for name in filter(CHOICES.__contains__, offered):
        values |= form.choice(name)
    for at, name in enumerate(filter(offered.__contains__, SETTINGS)):
        if at % 2 == 0:
            row = st.columns(2)
        with row[at % 2]:
            values |= form.number(name, SETTINGS[name])
    for name in filter(SWITCHES.__contains__, offered):
        values |= form.switch(name)
    return values


def _method(form: _Form) -> dict[str, Any]:
    values = form.choice("split_search")
    if (form.defaults | values)["split_search"] == "quantile":
        values |= form.number("quantile_tolerance", LIMITS["quantile_tolerance"])
    values |= form.choice("preprocessing")
    values |= form.number("top_features", LIMITS["top_features"])
    return values | form.switch("learn_past_horizon")


def show_constraints(stored: StoredPortfolio, plan: Plan, last: Plan, key: str) -> Plan:
    """The plan, with the chosen constraints on each of its GBST forms."""
    forms = [name for name in GBST_FORMS if name in plan.models]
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
            chosen = _ask(stored, plan, numeric, chosen, key)
    if both := set(chosen[1]) & set(chosen[-1]):
        raise InputError(f"'{min(both)}' is constrained both ways. Remove it from one list.")
    constraints = {name: direction for direction, names in chosen.items() for name in names}
    if not constraints:
        return plan
    added = {"monotone_constraints": constraints}
    st.caption(escape(constraint_notes(added)[0]))
    constrained = {name: {**plan.models[name], **added} for name in forms}
    return replace(plan, models={**plan.models, **constrained})


def _ask(
    stored: StoredPortfolio, plan: Plan, numeric: list[str], before: dict[int, list[str]], key: str
) -> dict[int, list[str]]:
    """The columns of each direction."""
    st.caption(
        "A promise for every loan and month, other things being equal, in both GBST forms. "
        "It says nothing of a loan whose value is blank."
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
            _suggestions(evidence, plan.horizon, key)
    return chosen


@st.dialog("What the training loans suggest", width="large")
def _suggestions(evidence: pd.DataFrame, horizon: int, key: str) -> None:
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
