"""The flags that several commands share.

An `add_*` function declares some, and a `read_*` or `choose_*` function interprets them.
"""

import argparse
import json
import shlex
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbst_core.cli import terminal
from gbst_core.cli.economy_flags import parse_drivers, split_path, weigh
from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.analysis.fairness.attributes import Attributes
    from gbst_core.analysis.scenarios.definition import Scenario
    from gbst_core.comparison.leakage import Leakage
    from gbst_core.comparison.plan import ModelSettings, Plan
    from gbst_core.portfolio import Portfolio

_CONSTANTS = {"true": True, "false": False, "none": None, "null": None}


def add_file(parser: argparse.ArgumentParser) -> None:
    """Add the loan tape and its mapping, for `read_file`."""
    parser.add_argument("file", type=Path, metavar="FILE", help="a loan tape")
    parser.add_argument(
        "--mapping", type=Path, metavar="FILE", help="a saved mapping: what the columns mean"
    )


def add_file_to_learn_from(parser: argparse.ArgumentParser) -> None:
    """Add the loan tape, its mapping and the columns to leave out, for `read_file`."""
    add_file(parser)
    add_more_files(parser)
    parser.add_argument(
        "--exclude",
        action="append",
        default=[],
        metavar="COLUMN",
        help="leave this column out of the features; may be repeated",
    )
    parser.add_argument(
        "--behavioural",
        action="store_true",
        help="learn from every row of a history, for each loan's PD as it stands",
    )
    add_applicants(parser)


def add_more_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "more_files",
        type=Path,
        nargs="*",
        default=[],
        metavar="MORE",
        help="more tapes of one history",
    )


def add_applicants(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--applicants", type=Path, metavar="FILE", help="a row for each loan, to join to a history"
    )


def add_training(parser: argparse.ArgumentParser) -> None:
    """Add the horizon, the seed, and the flags of `choose_settings` and `add_macro`."""
    parser.add_argument(
        "--horizon", type=int, metavar="N", help="months to predict (24, or less for a young book)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for sampling (0)")
    parser.add_argument("--settings", type=Path, metavar="FILE", help="as saved by gbst tune -o")
    for flag, metavar, meaning in (
        ("--set", "[MODEL.]NAME=VALUE", "one setting, such as max_depth=4"),
        ("--rising", "COLUMN", "PD never falls as this column rises"),
        ("--falling", "COLUMN", "PD never rises as this column rises"),
    ):
        parser.add_argument(
            flag, action="append", default=[], metavar=metavar, help=f"{meaning}; repeatable"
        )
    add_macro(parser)


def add_macro(parser: argparse.ArgumentParser) -> None:
    """Add the economy's history and its drivers, for `choose_economy` and `with_economy`."""
    parser.add_argument(
        "--macro",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="the economy's history, for GBST to follow; give it after the loans' files",
    )
    parser.add_argument(
        "--driver",
        action="append",
        default=[],
        metavar="SERIES[,...]",
        help="in place of the product's choice, such as 'UNRATE, change, lag 3', 'Mortgage rate, "
        "gap, prepayment', 'UNRATE, factor 1.2' or none; repeatable",
    )
    parser.add_argument(
        "--region", metavar="COLUMN", help="joins loans to regional series (guessed)"
    )


def add_macro_scenario(parser: argparse.ArgumentParser, weighted: bool) -> None:
    """Add the flags of `choose_paths`: one path of the economy, or several with weights."""
    parser.add_argument(
        "--macro-scenario",
        action="append",
        default=[],
        metavar="FILE[:WEIGHT]" if weighted else "FILE",
        help="a path of the economy, for a model trained with --macro; FILE#NAME is one of a "
        f"file's scenarios{'; repeatable, with weights that sum to 1' if weighted else ''}",
    )
    parser.add_argument(
        "--start-at-as-of",
        action="store_true",
        help="move the scenario's first period to the month after the as-of date",
    )
    parser.set_defaults(weighs_paths=weighted)


def add_losses(parser: argparse.ArgumentParser) -> None:
    """Add a separate file of past losses, and `add_loss_columns`."""
    parser.add_argument("--losses", type=Path, metavar="FILE", help="past losses, to take LGD from")
    add_loss_columns(parser)


def add_loss_columns(parser: argparse.ArgumentParser) -> None:
    """Add the flag of `choose_loss_columns`."""
    parser.add_argument(
        "--loss-column",
        action="append",
        default=[],
        metavar="ROLE=COLUMN",
        help="such as recoveries=Collected; others are guessed; repeatable",
    )


def add_split(parser: argparse.ArgumentParser) -> None:
    """Add the flags that choose the held-out loans, for `choose_plan`."""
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
    """Add the flags of `choose_comparison`. `champion` says what the command does with one."""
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
    """Read the loan tape, with a progress bar and a note of any filter."""
    from gbst_core.portfolio import MappingError, read_history, read_portfolio
    from gbst_core.portfolio.files.out_of_core import allow_streaming
    from gbst_core.portfolio.mapping import as_mapping, describe_filters

    mapping, applicants = as_mapping(arguments.mapping), getattr(arguments, "applicants", None)
    behavioural = mapping.behavioural or getattr(arguments, "behavioural", False)
    if applicants and not behavioural:
        raise InputError("--applicants are joined to a history's snapshots. Add --behavioural.")
    if (more := getattr(arguments, "more_files", [])) and not behavioural:
        raise InputError("Several files make one history. Add --behavioural, or give one file.")
    if excluded := getattr(arguments, "exclude", []):
        from gbst_core.comparison.leakage import mapping_without

        mapping = mapping_without(mapping, excluded)
    try:
        with terminal.progress_bar(f"Reading {arguments.file.name}"):
            if behavioural:
                with allow_streaming():
                    files = [arguments.file, *more] if more else arguments.file
                    book = read_history(files, mapping, applicants).snapshots()
            else:
                book = read_portfolio(arguments.file, mapping)
    except MappingError as error:
        raise InputError(
            f"{error} A mapping is a JSON file, given with --mapping; the dashboard's Portfolio "
            "page can make one."
        ) from None
    if unknown := [name for name in excluded if name not in (*book.columns, *book.excluded)]:
        raise InputError(f"--exclude names '{unknown[0]}', which is no column. Check its spelling.")
    if filters := book.mapping.filters:
        terminal.tell(f"Only loans where {describe_filters(filters)}.")
    if book.mapping.shape == "panel" and not behavioural:
        terminal.tell(
            "This file is a history, and its features come from each loan's first row. For a PD "
            "that sees arrears, train with --behavioural."
        )
    return book


def read_attributes(path: Path) -> "Attributes":
    """Read the protected attributes from what `gbst fairness --json` printed."""
    from gbst_core.analysis.fairness.attributes import Attributes

    try:
        record = json.loads(path.read_bytes())
    except ValueError:
        raise InputError(f"'{path}' is not JSON. Give what gbst fairness --json printed.") from None
    return Attributes.from_dict(record)


def choose_plan(arguments: argparse.Namespace, models: list[str]) -> "Plan":
    """Return the plan for these models, but for the horizon, which depends on the file."""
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
    check_macro(arguments, models)
    return replace(plan, models=choose_settings(arguments, models))


def choose_comparison(arguments: argparse.Namespace, book: "Portfolio | None" = None) -> "Plan":
    """Return the book's default plan, with the flags applied.

    Called without a book, it refuses bad flags before any time is spent on reading the file.
    """
    from gbst_core.comparison.defaults import default_plan
    from gbst_core.comparison.plan import BEHAVIOURAL_MODELS, DEFAULT_MODELS
    from gbst_core.portfolio.mapping import as_mapping

    if arguments.models is not None:
        names = arguments.models.split(",")
    elif book is not None:
        names = default_plan(book).models
    else:
        behavioural = arguments.behavioural or as_mapping(arguments.mapping).behavioural
        names = BEHAVIOURAL_MODELS if behavioural else DEFAULT_MODELS
    plan = choose_plan(arguments, [name.strip() for name in names if name.strip()])
    if book is not None:
        plan = replace(plan, horizon=choose_horizon(arguments, book))
    if arguments.champion is not None and arguments.champion not in plan.models:
        raise InputError(
            f"The champion '{arguments.champion}' is not being trained. Add it to --models, or "
            f"choose one of: {', '.join(plan.models)}."
        )
    if arguments.prepayment is None:
        return plan
    treatment = {"competing": arguments.prepayment == "competing"}
    models = {name: {**settings, **treatment} for name, settings in plan.models.items()}
    return replace(plan, models=models)


def choose_horizon(arguments: argparse.Namespace, book: "Portfolio") -> int:
    """Return the months of --horizon, or else the horizon that suits the book."""
    from gbst_core.comparison.defaults import default_plan

    if book.outcomes is None:
        raise InputError(
            f"'{arguments.file.name}' does not say what happened to its loans, so there is nothing "
            "to learn from. Name its status or its duration and event columns with --mapping."
        )
    return default_plan(book).horizon if arguments.horizon is None else arguments.horizon


def choose_loss_columns(arguments: argparse.Namespace) -> dict[str, str]:
    """Return the columns of --loss-column, by role."""
    for text in arguments.loss_column:
        if "=" not in text:
            raise InputError(f"--loss-column is '{text}'. Write it like recoveries=Collected.")
    return {
        role.strip(): name.strip()
        for role, name in (text.split("=", 1) for text in arguments.loss_column)
    }


def choose_settings(arguments: argparse.Namespace, names: Iterable[str]) -> "ModelSettings":
    """Return the settings of each of these models. Flags overrule the --settings file."""
    from gbst_core.comparison.plan import load_settings

    saved = load_settings(arguments.settings) if arguments.settings else {}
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
        models[model][setting] = _parse_value(value)
    for name, settings in models.items():
        _check_early(name, settings)
    _add_constraints(models, arguments.rising, arguments.falling)
    return models


def parse_share(text: str, flag: str) -> float:
    """Read a flag's value, such as 0.3 or 30%."""
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f"{flag} has '{text}'. Give a share, like 0.3 or 30%.") from None


def choose_economy(arguments: argparse.Namespace, book: "Portfolio") -> dict[str, Any] | None:
    """Return GBST's `economy` setting for the book, or None without --macro."""
    from gbst_core.models.economy import economy_settings
    from gbst_core.portfolio.macro import read_macro

    check_macro(arguments)
    if not arguments.macro:
        return None
    macro = read_macro(arguments.macro)
    terminal.warn(macro.warnings)
    drivers = parse_drivers(arguments.driver, macro.names) if arguments.driver else None
    return economy_settings(macro, book, drivers, arguments.region)


def with_economy(
    arguments: argparse.Namespace, book: "Portfolio", plan: "Plan"
) -> tuple["Portfolio", "Plan"]:
    """Return the book with dated outcomes, and the plan with the economy in each form of GBST.

    Without --macro, both are as they were.
    """
    from gbst_core.models.economy import dated_outcomes
    from gbst_core.models.registry import MODELS

    check_macro(arguments, plan.models)
    if (economy := choose_economy(arguments, book)) is None:
        return book, plan
    models = {
        name: {**settings, "economy": economy} if MODELS[name].is_gbst else settings
        for name, settings in plan.models.items()
    }
    return replace(book, outcomes=dated_outcomes(book)), replace(plan, models=models)


def check_macro(arguments: argparse.Namespace, models: Iterable[str] = ("gbst",)) -> None:
    """Refuse flags of the economy that would do nothing, before the loans are read."""
    from gbst_core.models.registry import MODELS

    if not arguments.macro and (arguments.driver or arguments.region):
        flag = "--driver" if arguments.driver else "--region"
        raise InputError(f"{flag} is about the series of a macro file. Give one with --macro.")
    if arguments.macro and not any(MODELS[name].is_gbst for name in models):
        raise InputError(
            "Only GBST follows the economy. Train the model gbst, or leave --macro out."
        )
    for path in arguments.macro:
        if not path.exists():
            raise InputError(f"There is no macro file '{path}'. Check its name.")


def choose_paths(arguments: argparse.Namespace) -> list[tuple["Scenario", float]]:
    """Return the scenarios of --macro-scenario, with their weights.

    A lone one without a weight takes all that any --scenario leaves.
    """
    from gbst_core.analysis.scenarios.definition import MAX_NAME_LENGTH, Scenario
    from gbst_core.models.economy import FilePath

    if not arguments.macro_scenario:
        if arguments.start_at_as_of:
            raise InputError("--start-at-as-of moves a scenario. Give one with --macro-scenario.")
        return []
    given = [split_path(text) for text in arguments.macro_scenario]
    if not arguments.weighs_paths and (len(given) > 1 or given[0].weight is not None):
        raise InputError(
            "This command follows one path. Give one --macro-scenario, without a weight; gbst ecl "
            "weighs several."
        )
    macros = [one.read() for one in given]
    terminal.warn(warning for macro in macros for warning in macro.warnings)
    names = [macro.name for macro in macros]
    others = (
        [split_path(text) for text in getattr(arguments, "scenario", None) or []]
        if arguments.weighs_paths
        else []
    )
    weights = weigh(given, others)
    paths = []
    for one, macro, weight in zip(given, macros, weights, strict=True):
        name = macro.name if names.count(macro.name) == 1 else f"{macro.name} ({one.path})"
        # "Baseline" alone names the portfolio without any scenario.
        name = f"{name} path" if name.casefold() == "baseline" else name
        path = FilePath(macro, arguments.start_at_as_of)
        paths.append((Scenario(name[-MAX_NAME_LENGTH:], economy=path), weight))
    return paths


def macro_files(arguments: argparse.Namespace) -> list[Path]:
    """List the files of --macro and --macro-scenario, which no output may overwrite."""
    paths = getattr(arguments, "macro", [])
    inside = [file for path in paths if path.is_dir() for file in path.iterdir()]
    scenarios = [split_path(text).path for text in getattr(arguments, "macro_scenario", [])]
    return [*paths, *inside, *scenarios]


def tapes(arguments: argparse.Namespace) -> list[Path]:
    """List the files of loans that `add_file_to_learn_from` took."""
    return [path for path in (arguments.file, *arguments.more_files, arguments.applicants) if path]


def check_output(output: Path, *inputs: Path | None) -> None:
    """Refuse an output that is no file or is one of the inputs, before any work is spent."""
    if output.is_dir():
        raise InputError(f"'{output}' is a folder. Give the name of a file to write.")
    if not output.parent.is_dir():
        raise InputError(f"There is no folder '{output.parent}'. Make it, or write elsewhere.")
    if output.exists() and not output.is_file():
        raise InputError(f"'{output}' is not an ordinary file. Give the name of a file to write.")
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"'{output}' is also an input, and would be lost. Choose another name.")


def leak_warnings(leakage: "Leakage | None") -> list[str]:
    """Return the warning of leakage, if any, with the flags that retrain without it."""
    if leakage is None:
        return []
    flags = " ".join(shlex.quote(f"--exclude={name}") for name in leakage.columns)
    return [leakage.message + (f" To retrain without, add: {flags}" if flags else "")]


def _add_constraints(models: "ModelSettings", rising: list[str], falling: list[str]) -> None:
    """Add the monotone constraints to the settings of each form of GBST."""
    from gbst_core.models.registry import MODELS

    if both := set(rising) & set(falling):
        raise InputError(f"'{min(both)}' is both --rising and --falling. Choose one.")
    if not (directions := dict.fromkeys(rising, 1) | dict.fromkeys(falling, -1)):
        return
    gbst_names = [name for name, info in MODELS.items() if info.is_gbst]
    if not (forms := [models[name] for name in gbst_names if name in models]):
        raise InputError(f"--rising and --falling are for {' and '.join(gbst_names)} only.")
    for form in forms:
        form["monotone_constraints"] = (form.get("monotone_constraints") or {}) | directions


def _parse_value(text: str) -> Any:
    """Read the value of a --set as JSON, a number such as .5 or a constant, or else as text."""
    try:
        return json.loads(text, parse_constant=str)
    except ValueError:
        try:
            return float(text) if text.startswith(".") else _CONSTANTS.get(text.lower(), text)
        except ValueError:
            return text


def _check_early(name: str, settings: dict[str, Any]) -> None:
    """Refuse a bad setting before the file is read and other models are trained."""
    if not settings:
        return
    from gbst_core.models.registry import make_model

    for setting, flag in (("horizon", "--horizon"), ("name", "--model")):
        if setting in settings:
            raise InputError(f"'{setting}' is not a setting. Use {flag}.")
    make_model(name, **settings).check_params()
