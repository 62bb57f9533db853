"""The arguments that several commands take, and what they do with them first.

Model settings on the command line: from a file, one by one, and as monotone constraints.
"""

import argparse
import json
import shlex
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbst_core.cli import terminal
from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.analysis.fairness.attributes import Attributes
    from gbst_core.comparison.leakage import Leakage
    from gbst_core.comparison.plan import Models, Plan
    from gbst_core.portfolio import Portfolio

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a loan tape")
    parser.add_argument(
        "--mapping", type=Path, metavar="FILE", help="a saved mapping: what the columns mean"
    )


def add_file_to_learn_from(parser: argparse.ArgumentParser) -> None:
    add_file(parser)
    parser.add_argument(
        "--exclude",
        action="append",
        default=[],
        metavar="COLUMN",
        help="leave this column out of the features; may be repeated",
    )


def add_training(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--horizon", type=int, metavar="N", help="months to predict (24, or less for a young book)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for sampling (0)")
    add_arguments(parser)


def add_split(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--split",
        choices=("auto", "out_of_time", "random"),
        default="auto",
        help="auto is out of time where the dates allow it",
    )
    parser.add_argument("--test-from", metavar="YYYY-MM", help="hold out loans from this month on")
    parser.add_argument("--test-share", type=float, metavar="X", help="the share to hold out (0.3)")
    parser.add_argument(
        "--backtest", action="store_true", help="train on what was known before the cut-off only"
    )


def add_models(parser: argparse.ArgumentParser, champion: str) -> None:
    """What `choose_comparison` reads. `champion` says what the command does with it."""
    parser.add_argument("--models", metavar="A,B", help="model names (GBST and the baselines)")
    parser.add_argument("--champion", metavar="NAME", help=f"{champion} (gbst)")
    parser.add_argument(
        "--prepayment",
        choices=("competing", "censoring"),
        help="how every model treats it; censoring overstates PD (competing)",
    )


def add_workspace(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workspace",
        type=Path,
        default=argparse.SUPPRESS,  # it may have been given before the command
        metavar="DIR",
        help="the dashboard's workspace",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")


def read_file(arguments: argparse.Namespace) -> "Portfolio":
    from gbst_core.portfolio import MappingError, read_portfolio
    from gbst_core.portfolio.mapping import as_mapping, describe_filters

    mapping = arguments.mapping
    if excluded := getattr(arguments, "exclude", []):
        from gbst_core.comparison.leakage import excluding

        mapping = excluding(as_mapping(mapping), excluded)
    try:
        with terminal.progress_bar(f"Reading {arguments.file.name}"):
            book = read_portfolio(arguments.file, mapping)
    except MappingError as error:
        raise InputError(
            f"{error} A mapping is a JSON file, given with --mapping; the dashboard's Portfolio "
            "page can make one."
        ) from None
    if unknown := [name for name in excluded if name not in book.columns]:
        raise InputError(f"--exclude names '{unknown[0]}', which is no column. Check its spelling.")
    if filters := book.mapping.filters:
        terminal.tell(f"Only loans where {describe_filters(filters)}.")
    return book


def read_attributes(path: Path) -> "Attributes":
    from gbst_core.analysis.fairness.attributes import Attributes

    try:
        record = json.loads(path.read_bytes())
    except ValueError:
        raise InputError(f"'{path}' is not JSON. Give what gbst fairness --json printed.") from None
    return Attributes.from_dict(record)


def leak_warnings(suspicion: "Leakage | None") -> list[str]:
    """The warning about an implausibly good result, with the flags that retrain without it."""
    if suspicion is None:
        return []
    flags = " ".join(shlex.quote(f"--exclude={name}") for name in suspicion.columns)
    return [suspicion.message + (f" To retrain without, add: {flags}" if flags else "")]


def choose_plan(arguments: argparse.Namespace, models: list[str]) -> "Plan":
    """All but the horizon, which depends on the file."""
    from gbst_core.comparison.compare import check_models
    from gbst_core.comparison.plan import Plan

    if arguments.test_from is not None and arguments.test_share is not None:
        raise InputError("--test-from and --test-share both choose the held-out loans. Give one.")
    plan = Plan(
        models={name: {} for name in models},
        split=arguments.split,
        first_test_month=arguments.test_from,
        test_share=Plan.test_share if arguments.test_share is None else arguments.test_share,
        seed=arguments.seed,
        backtest=arguments.backtest,
    )
    check_models(plan)
    return replace(plan, models=chosen(arguments, models))


def choose_comparison(arguments: argparse.Namespace) -> "Plan":
    """`choose_plan`, with --models, --champion and --prepayment."""
    from gbst_core.comparison.plan import DEFAULT_MODELS

    names = DEFAULT_MODELS if arguments.models is None else arguments.models.split(",")
    plan = choose_plan(arguments, [name.strip() for name in names if name.strip()])
    if arguments.champion is not None and arguments.champion not in plan.models:
        raise InputError(
            f"The champion '{arguments.champion}' is not being trained. Add it to --models, or "
            f"choose one of: {', '.join(plan.models)}."
        )
    if arguments.prepayment is None:
        return plan
    treatment = {"competing": arguments.prepayment == "competing"}
    return replace(plan, models={name: {**own, **treatment} for name, own in plan.models.items()})


def choose_horizon(arguments: argparse.Namespace, book: "Portfolio") -> int:
    from gbst_core.outcomes import suggest_horizon

    if book.outcomes is None:
        raise InputError(
            f"'{arguments.file.name}' does not say what happened to its loans, so there is nothing "
            "to learn from. Name its status or its duration and event columns with --mapping."
        )
    return suggest_horizon(book.outcomes) if arguments.horizon is None else arguments.horizon


def check_output(output: Path, *inputs: Path | None) -> None:
    """Before any time is spent on the work."""
    if output.is_dir():
        raise InputError(f"'{output}' is a folder. Give the name of a file to write.")
    if not output.parent.is_dir():
        raise InputError(f"There is no folder '{output.parent}'. Make it, or write elsewhere.")
    if output.exists() and not output.is_file():
        raise InputError(f"'{output}' is not an ordinary file. Give the name of a file to write.")
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"'{output}' is also an input, and would be lost. Choose another name.")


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


def chosen(arguments: argparse.Namespace, names: Iterable[str]) -> "Models":
    """The settings of each of these models. Flags overrule the file."""
    from gbst_core.analysis.tuning.convergence import GBST_FORMS
    from gbst_core.comparison.plan import load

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
    from gbst_core.models.params import check_settings
    from gbst_core.models.registry import make_model

    for setting, flag in (("horizon", "--horizon"), ("name", "--model")):
        if setting in settings:
            raise InputError(f"'{setting}' is not a setting. Use {flag}.")
    model = make_model(name, **settings)
    if model.kind == "gbst":
        check_settings(model.get_params())
