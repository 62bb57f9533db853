"""Model settings on the command line: from a file, one by one, and as monotone constraints."""

import argparse
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gbst_core.analysis.settings_file import Models, load
from gbst_core.errors import InputError

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--settings", type=Path, metavar="FILE", help="as saved by gbst tune -o")
    for flag, metavar, words in (
        ("--set", "[MODEL.]NAME=VALUE", "one setting, such as max_depth=4"),
        ("--rising", "COLUMN", "PD never falls as this column rises"),
        ("--falling", "COLUMN", "PD never rises as this column rises"),
    ):
        parser.add_argument(
            flag, action="append", default=[], metavar=metavar, help=f"{words}; repeatable"
        )


def chosen(arguments: argparse.Namespace, names: Iterable[str]) -> Models:
    """The settings of each of these models. Flags overrule the file."""
    from gbst_core.analysis.convergence import GBST_FORMS

    saved = load(arguments.settings) if arguments.settings else {}
    models = {name: dict(saved.get(name, {})) for name in names}
    if saved and not saved.keys() & models.keys():
        raise InputError(
            f"'{arguments.settings}' has settings for {', '.join(saved)} only. Choose that model."
        )
    for assignment in arguments.set:
        target, equals, value = assignment.partition("=")
        model, _, setting = target.rpartition(".")
        model = model or (next(iter(models)) if len(models) == 1 else "gbst")
        if not equals:
            raise InputError(f"--set {assignment} has no value. Write it like max_depth=4.")
        if model not in models:
            raise InputError(
                f"--set {assignment} is for '{model}', which is not being trained. "
                f"Write MODEL.NAME=VALUE, with one of: {', '.join(models)}."
            )
        models[model][setting] = _value(value)
    for name, settings in models.items():
        _check(name, settings)

    if both := set(arguments.rising) & set(arguments.falling):
        raise InputError(f"'{min(both)}' is both --rising and --falling. Choose one.")
    if directions := dict.fromkeys(arguments.rising, 1) | dict.fromkeys(arguments.falling, -1):
        if not (forms := [models[name] for name in GBST_FORMS if name in models]):
            raise InputError(f"--rising and --falling are for {' and '.join(GBST_FORMS)} only.")
        for form in forms:
            form["monotone_constraints"] = (form.get("monotone_constraints") or {}) | directions
    return models


def _value(text: str) -> Any:
    try:
        return json.loads(text, parse_constant=str)
    except ValueError:
        try:
            return float(text) if text.startswith(".") else _WORDS.get(text.lower(), text)
        except ValueError:
            return text


def _check(name: str, settings: dict[str, Any]) -> None:
    """Before the file is read and other models are trained."""
    if not settings:
        return
    from gbst_core.models.gbst_settings import check_settings
    from gbst_core.models.registry import make_model

    for setting, flag in (("horizon", "--horizon"), ("name", "--model")):
        if setting in settings:
            raise InputError(f"'{setting}' is not a setting. Use {flag}.")
    model = make_model(name, **settings)
    if model.kind == "gbst":
        check_settings(model.get_params())
