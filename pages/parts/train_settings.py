"""The settings that the Train page folds away."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import streamlit as st

from gbst_core.analysis.comparison import Plan
from gbst_core.analysis.convergence import GBST_FORMS
from gbst_core.analysis.search_spaces import SPACES
from gbst_core.models.registry import MODELS, make_model, missing_extra
from pages.parts import display, lazy
from pages.parts.train_settings_words import CHOICES, LIMITS, SETTINGS, SWITCHES, Setting

_METHOD = ("split_search", "preprocessing", "learn_past_horizon", *LIMITS)
_SIZES = tuple(name for name in (*CHOICES, *SETTINGS, *SWITCHES) if name not in _METHOD)
_WHEN_NONE = {"n_bands": "One per month", "level_penalty": "No level", "top_features": "All"}

Models = dict[str, dict[str, Any]]


def show(models: Models, last: Plan, key: str) -> tuple[Models, int]:
    """The models with the settings that were changed, and the seed."""
    display.warnings(filter(None, map(missing_extra, models)))
    seed, tunable = last.seed, [name for name in models if name in SPACES]
    if more := lazy.form_expander("More settings", f"{key}-more", icon=":material/tune:"):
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
        if method := lazy.form_expander("Method", f"{key}-method", icon=":material/account_tree:"):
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
