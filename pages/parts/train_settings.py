"""The settings that the Train page folds away."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import streamlit as st

from gbst_core.analysis.comparison import Plan
from gbst_core.analysis.convergence import GBST_FORMS
from gbst_core.models.registry import MODELS, make_model


class Choice(NamedTuple):
    label: str
    options: dict[str, str]
    help: str


class Setting(NamedTuple):
    label: str
    low: float  # whole-number bounds make a whole-number setting
    high: float
    help: str


SETTINGS = {
    "n_estimators": Setting("Most trees", 1, 20_000, "Early stopping usually ends sooner."),
    "learning_rate": Setting("Learning rate", 0.001, 1.0, "Smaller is steadier, and slower."),
    "max_depth": Setting("Tree depth", 1, 10, "Deeper trees find interactions, and noise."),
    "n_bands": Setting("Time bands", 1, 60, "Periods over which a feature's effect may differ."),
    "subsample": Setting("Share of loans", 0.05, 1.0, "Each tree sees this share of the loans."),
    "colsample": Setting("Share of columns", 0.05, 1.0, "Each tree sees this share of them."),
    "level_penalty": Setting("Level penalty", 0.0, 1e6, "Higher pulls loans to the average."),
    "band_penalty": Setting("Band penalty", 0.001, 1e6, "Higher keeps effects level over time."),
    "min_child_weight": Setting("Smallest leaf", 0.0, 1e6, "Roughly, its expected defaults."),
}
LIMITS = {
    "top_features": Setting(
        "Top features", 1, 100_000, "Train twice, and keep only this many of the most important."
    ),
    "quantile_tolerance": Setting(
        "Quantile step", 0.001, 1.0, "The share of the risk that lies between two cut-offs."
    ),
}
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
}
SWITCHES = {
    "early_stopping": (
        "Early stopping",
        "Stop adding trees when they no longer help on training loans that were set aside.",
    ),
    "learn_past_horizon": (
        "Learn from later months",
        "Defaults after the horizon also show which loans are risky. PD still ends at the horizon.",
    ),
}
_WHEN_NONE = {"n_bands": "One per month", "level_penalty": "No level", "top_features": "All"}

Models = dict[str, dict[str, Any]]


def show(models: Models, last: Plan, key: str) -> tuple[Models, int]:
    """The models with the settings that were changed, and the seed."""
    with st.expander("More settings", icon=":material/tune:"):
        models = _for_each_form(_sizes, models, last, key)
        seed = st.number_input(
            "Random seed",
            min_value=0,
            max_value=2**32 - 1,
            value=last.seed,
            help="The same seed gives the same split and the same models.",
            key=f"{key}-seed",
            persist_state="session",
        )
    if any(name in models for name in GBST_FORMS):
        with st.expander("Method", icon=":material/account_tree:"):
            models = _for_each_form(_method, models, last, key)
    # They carry over from the last run, so they must not stay out of sight.
    for changes in describe_models(models):
        st.caption(f"Changed for {changes}.")
    return models, seed


def describe(settings: Mapping[str, Any]) -> str:
    """'learning rate 0.1, early stopping off'."""
    words = [
        f"{setting.label.lower()} {settings[name]:g}"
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
    """'GBST: learning rate 0.1', for each form with a change."""
    changes = {name: describe(models.get(name, {})) for name in GBST_FORMS}
    return [f"{MODELS[name].label}: {words}" for name, words in changes.items() if words]


@dataclass(frozen=True)
class _Form:
    """The widgets of one GBST form. Each gives its setting, or nothing at the default."""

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


def _for_each_form(
    ask: Callable[[_Form], dict[str, Any]], models: Models, last: Plan, key: str
) -> Models:
    if not (names := [name for name in GBST_FORMS if name in models]):
        return models
    changed = dict(models)
    for name, tab in zip(names, st.tabs([MODELS[name].label for name in names]), strict=True):
        form = _Form(make_model(name).get_params(), last.models.get(name, {}), f"{key}-{name}")
        with tab:
            changed[name] = models[name] | ask(form)
    return changed


def _sizes(form: _Form) -> dict[str, Any]:
    st.caption("A blank box keeps the default that it shows.")
    values: dict[str, Any] = {}
    for at, (name, setting) in enumerate(SETTINGS.items()):
        if at % 2 == 0:
            row = st.columns(2)
        with row[at % 2]:
            values |= form.number(name, setting)
    return values | form.switch("early_stopping")


def _method(form: _Form) -> dict[str, Any]:
    values = form.choice("split_search")
    if (form.defaults | values)["split_search"] == "quantile":
        values |= form.number("quantile_tolerance", LIMITS["quantile_tolerance"])
    values |= form.choice("preprocessing")
    values |= form.number("top_features", LIMITS["top_features"])
    return values | form.switch("learn_past_horizon")
