"""The arguments that several commands take, and what they do with them first."""

import argparse
import json
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gbst_core.cli import settings, terminal
from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.analysis.fairness.attributes import Attributes
    from gbst_core.analysis.plan import Plan
    from gbst_core.analysis.plausibility import Suspicion
    from gbst_core.portfolio import Portfolio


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
    settings.add_arguments(parser)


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
    from gbst_core.portfolio.filter_rules import describe_filters
    from gbst_core.portfolio.mapping import as_mapping

    mapping = arguments.mapping
    if excluded := getattr(arguments, "exclude", []):
        from gbst_core.analysis.plausibility import excluding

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


def leak_warnings(suspicion: "Suspicion | None") -> list[str]:
    """The warning about an implausibly good result, with the flags that retrain without it."""
    if suspicion is None:
        return []
    flags = " ".join(shlex.quote(f"--exclude={name}") for name in suspicion.columns)
    return [suspicion.message + (f" To retrain without, add: {flags}" if flags else "")]


def choose_plan(arguments: argparse.Namespace, models: list[str]) -> "Plan":
    """All but the horizon, which depends on the file."""
    from gbst_core.analysis.comparison import Plan
    from gbst_core.analysis.model_runs import check_models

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
    return replace(plan, models=settings.chosen(arguments, models))


def choose_comparison(arguments: argparse.Namespace) -> "Plan":
    """`choose_plan`, with --models, --champion and --prepayment."""
    from gbst_core.analysis.plan import DEFAULT_MODELS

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
