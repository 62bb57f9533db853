"""Train several models on part of a file, and rank them on the loans held out."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.analysis.protocols.folds import Protocol
    from gbst_core.comparison.plan import Plan
    from gbst_core.portfolio import Portfolio

# Spelled out, because importing them would slow down --help.
PROTOCOLS = ("out_of_time", "random", "both", "kfold", "paper", "expanding", "bootstrap")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file_to_learn_from(parser)
    options.add_models(parser, "test the others against it")
    options.add_training(parser)
    options.add_split(parser)
    parser.add_argument(
        "--protocol", choices=PROTOCOLS, metavar="NAME", help=f"one of: {', '.join(PROTOCOLS)}"
    )
    for flag, words in (
        ("--folds", "the protocol's folds, windows or draws"),
        ("--trials", "first tune every model with this many settings (0; 5 for paper)"),
        ("--tuning-folds", "of each trial's cross-validation (5)"),
    ):
        parser.add_argument(flag, type=int, metavar="N", help=words)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.analysis.protocols.folds import INNER_FOLDS, check_tuning

    plan = options.choose_comparison(arguments)
    inner = INNER_FOLDS if arguments.tuning_folds is None else arguments.tuning_folds
    protocol = _choose_protocol(arguments, inner)
    trials = protocol.trials if protocol else arguments.trials or 0
    check_tuning(trials, inner)
    if arguments.tuning_folds is not None and not trials:
        raise InputError("--tuning-folds is for tuning. Give --trials too.")
    book = options.read_file(arguments)
    plan = replace(plan, horizon=options.choose_horizon(arguments, book))
    if protocol:
        _run_protocol(arguments, book, plan, protocol)
    else:
        _run_once(arguments, book, plan, trials, inner)


def _choose_protocol(arguments: argparse.Namespace, inner_folds: int) -> "Protocol | None":
    """A flag that the protocol would ignore is refused, so that nobody relies on it."""
    from gbst_core.analysis.protocols.folds import WITH_CUT_OFF, Protocol

    if (kind := arguments.protocol) is None:
        if arguments.folds is not None:
            raise InputError("--folds is for a protocol. Add one, such as --protocol kfold.")
        return None
    protocol = Protocol.usual(kind, arguments.folds, arguments.trials, inner_folds)
    for flag, given, applies in (
        ("--split", arguments.split != "auto", arguments.split == kind),
        ("--test-from", arguments.test_from is not None, kind in ("out_of_time", "both")),
        ("--test-share", arguments.test_share is not None, not protocol.unit),
        ("--backtest", arguments.backtest, kind in WITH_CUT_OFF),
    ):
        if given and not applies:
            raise InputError(f"{flag} does not apply to --protocol {kind}. Leave one out.")
    return protocol


def _run_once(
    arguments: argparse.Namespace, book: "Portfolio", plan: "Plan", trials: int, inner_folds: int
) -> None:
    from gbst_core.analysis.protocols.evaluation import compare_tuned
    from gbst_core.cli.tables import show_comparison
    from gbst_core.models.warm_up import warm_up

    with terminal.progress_bar("Getting ready") as progress:
        warm_up(plan.models)  # or the leaderboard would count compiling as training
        comparison = compare_tuned(book, plan, trials, inner_folds, progress)

    failures = [f"{result.label}: {result.error}" for result in comparison.results if result.error]
    if len(failures) == len(comparison.results):
        raise InputError(f"No model could be trained. {failures[0]}")
    champion = arguments.champion
    if any(result.name == champion and result.error for result in comparison.results):
        failures.append(f"The champion '{champion}' failed, so another takes its place.")
        champion = None
    leaks = options.leak_warnings(comparison.suspicion)
    if arguments.json:
        tuning = {"trials": trials, "folds": inner_folds} if trials else None
        about = {"tuning": tuning, "warnings": [*book.warnings, *leaks]}
        terminal.show_json(comparison.to_dict(champion) | about)
    else:
        show_comparison(comparison, champion, trials)
    terminal.warn([*book.warnings, *comparison.split.notes, *failures, *leaks])


def _run_protocol(
    arguments: argparse.Namespace, book: "Portfolio", plan: "Plan", protocol: "Protocol"
) -> None:
    from gbst_core.analysis.protocols.evaluation import evaluate
    from gbst_core.analysis.protocols.tables import summarise
    from gbst_core.cli.tables import show_evaluation

    with terminal.progress_bar("Getting ready") as progress:
        evaluation = evaluate(book, plan, protocol, progress)
    if not evaluation.causes:
        raise InputError(f"No model could be trained. {evaluation.failures()[-1]}")
    champion = arguments.champion or evaluation.featured_model()
    if arguments.json:
        terminal.show_json(summarise(evaluation, champion) | {"warnings": book.warnings})
    else:
        show_evaluation(evaluation, champion)
    terminal.warn([*book.warnings, *evaluation.failures()])
