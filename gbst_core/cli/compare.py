"""Train several models on part of a file, and rank them on the loans held out."""

import argparse
import math
from typing import TYPE_CHECKING

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.analysis.comparison import Comparison


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file_to_learn_from(parser)
    parser.add_argument("--models", metavar="A,B", help="model names (GBST and the baselines)")
    options.add_training(parser)
    options.add_split(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    from dataclasses import replace

    from gbst_core.analysis.comparison import DEFAULT_MODELS, compare

    names = DEFAULT_MODELS if arguments.models is None else arguments.models.split(",")
    plan = options.choose_plan(arguments, [name.strip() for name in names if name.strip()])
    book = options.read_file(arguments)
    plan = replace(plan, horizon=options.choose_horizon(arguments, book))
    with terminal.progress_bar("Getting ready") as progress:
        from gbst_core.models.warm_up import warm_up

        warm_up()  # or the leaderboard would count compiling as training
        comparison = compare(book, plan, progress)

    failures = [f"{result.label}: {result.error}" for result in comparison.results if result.error]
    if len(failures) == len(comparison.results):
        raise InputError(f"No model could be trained. {failures[0]}")
    leaks = options.leak_warnings(comparison.suspicion)
    if arguments.json:
        terminal.show_json({**comparison.to_dict(), "warnings": [*book.warnings, *leaks]})
    else:
        _show_leaderboard(comparison)
    terminal.warn([*book.warnings, *comparison.split.notes, *failures, *leaks])


def _show_leaderboard(comparison: "Comparison") -> None:
    from gbst_core.analysis.comparison import leaderboard

    board = list(leaderboard(comparison.results).itertuples())
    rows = [("Model", "C-index", "95% interval", "Integrated Brier", "Seconds")]
    for row in board:
        if row.error:
            rows.append((row.label, "failed", "", "", ""))
            continue
        interval = f"{_figure(row.c_index_low, 4)} to {_figure(row.c_index_high, 4)}"
        brier = _figure(row.integrated_brier, 5)
        rows.append((row.label, _figure(row.c_index, 4), interval, brier, _figure(row.seconds, 1)))
    terminal.show(comparison.split.description)
    terminal.show_section(f"Default by month {comparison.plan.horizon}, on held-out loans", rows)
    terminal.show_section("Notes", [(f"{row.label}: {row.notes}",) for row in board if row.notes])


def _figure(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if math.isfinite(value) else "-"
