"""The settings that the Train page folds away."""

from typing import Any, NamedTuple

import streamlit as st

from gbst_core.analysis.comparison import Plan
from gbst_core.models.registry import make_model


class Setting(NamedTuple):
    label: str
    low: float  # whole-number bounds make a whole-number setting
    high: float
    help: str


TUNED = "gbst"
SETTINGS = {
    "n_estimators": Setting("Most trees", 1, 20_000, "Early stopping usually ends sooner."),
    "learning_rate": Setting("Learning rate", 0.001, 1.0, "Smaller is steadier, and slower."),
    "max_depth": Setting("Tree depth", 1, 10, "Deeper trees find interactions, and noise."),
    "n_bands": Setting("Time bands", 1, 60, "Periods over which a feature's effect may differ."),
    "subsample": Setting("Share of loans", 0.05, 1.0, "Each tree sees this share of the loans."),
    "colsample": Setting("Share of columns", 0.05, 1.0, "Each tree sees this share of them."),
    "level_penalty": Setting("Level penalty", 0.0, 1e6, "Higher pulls loans to the average."),
    "band_penalty": Setting("Band penalty", 0.001, 1e6, "Higher keeps effects level over time."),
}

Models = dict[str, dict[str, Any]]


def show(models: Models, last: Plan, key: str) -> tuple[Models, int]:
    """The models with the settings that were changed, and the seed."""
    with st.expander("More settings", icon=":material/tune:"):
        if TUNED in models:
            changed = _gbst_settings(dict(last.models.get(TUNED, {})), key)
            models = {**models, TUNED: models[TUNED] | changed}
        seed = st.number_input(
            "Random seed",
            min_value=0,
            max_value=2**32 - 1,
            value=last.seed,
            help="The same seed gives the same split and the same models.",
            key=f"{key}-seed",
            persist_state="session",
        )
    # They carry over from the last run, so they must not stay out of sight.
    if changes := describe(models.get(TUNED, {})):
        st.caption(f"Changed for GBST: {changes}.")
    return models, seed


def describe(settings: dict[str, Any]) -> str:
    """'learning rate 0.1, early stopping off'."""
    words = [
        f"{SETTINGS[name].label.lower()} {settings[name]:g}"
        for name in SETTINGS
        if name in settings
    ]
    if "early_stopping" in settings:
        words.append(f"early stopping {'on' if settings['early_stopping'] else 'off'}")
    return ", ".join(words)


def _gbst_settings(last: dict[str, Any], key: str) -> dict[str, Any]:
    defaults = make_model(TUNED).get_params()
    st.caption("For GBST. A blank box keeps the default that it shows.")
    values: dict[str, Any] = {}
    for at, (name, setting) in enumerate(SETTINGS.items()):
        if at % 2 == 0:
            row = st.columns(2)
        whole = isinstance(setting.low, int)
        default = defaults[name]
        # Through the state, not `value`: only a box whose default is blank can be cleared.
        if f"{key}-{name}" not in st.session_state and name in last:
            st.session_state[f"{key}-{name}"] = last[name]
        values[name] = row[at % 2].number_input(
            setting.label,
            min_value=setting.low,
            max_value=setting.high,
            value=None,
            format="%d" if whole else "%g",
            placeholder=f"{default:g}" if isinstance(default, int | float) else "Automatic",
            help=setting.help,
            key=f"{key}-{name}",
            persist_state="session",
        )
    stopping = st.toggle(
        "Early stopping",
        value=bool(last.get("early_stopping", defaults["early_stopping"])),
        help="Stop adding trees when they no longer help on training loans that were set aside.",
        key=f"{key}-early_stopping",
        persist_state="session",
    )
    if stopping != bool(defaults["early_stopping"]):
        values["early_stopping"] = stopping
    return {name: value for name, value in values.items() if value is not None}
