"""Search for better settings, by cross-validation on the training loans."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.analysis.tuning.search import Search, Trial


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file_to_learn_from(parser)
    parser.add_argument("--budget", type=float, metavar="SECONDS", help="time to search (120)")
    parser.add_argument("--trials", type=int, metavar="N", help="stop sooner, after this many")
    parser.add_argument("--folds", type=int, metavar="N", help="of the cross-validation (3)")
    parser.add_argument("--model", default="gbst", metavar="NAME", help="which model (gbst)")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="SETTINGS", help="save the best, for --settings"
    )
    options.add_training(parser)
    options.add_split(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.analysis.tuning.search import (
        DEFAULT_BUDGET,
        DEFAULT_FOLDS,
        Search,
        check_search,
        random_search,
    )
    from gbst_core.comparison.plan import settings_to_json
    from gbst_core.comparison.split import TRUE_PATH, make_split
    from gbst_core.models.params import constraint_notes

    model = arguments.model
    budget = DEFAULT_BUDGET if arguments.budget is None else arguments.budget
    folds = DEFAULT_FOLDS if arguments.folds is None else arguments.folds
    check_search(model, budget, folds, arguments.trials)
    if arguments.output:
        options.check_output(
            arguments.output,
            *options.tapes(arguments),
            *options.macro_files(arguments),
            arguments.mapping,
            arguments.settings,
        )
    plan = options.choose_plan(arguments, [model])
    book = options.read_file(arguments)
    plan = replace(plan, horizon=options.choose_horizon(arguments, book))
    book, plan = options.with_economy(arguments, book, plan)
    split = make_split(book, plan)
    trials: list[Trial] = []
    interrupted = False
    try:
        with terminal.progress_bar("Getting ready") as progress:
            random_search(
                book,
                plan,
                model=model,
                budget=budget,
                folds=folds,
                max_trials=arguments.trials,
                progress=progress,
                on_trial=trials.append,
            )
    except KeyboardInterrupt:  # what had finished is still worth having
        if not trials:
            raise
        interrupted = True
    search = Search(plan, model, trials)
    if not trials:
        raise InputError(search.verdict)

    if arguments.output:
        arguments.output.write_text(settings_to_json({model: search.best_settings}), "utf-8")
    notes = constraint_notes(search.best_settings)
    if arguments.json:
        extras = {"split": split.summary(), "notes": notes, "warnings": book.warnings}
        terminal.show_json(search.to_dict() | extras)
    else:
        terminal.show(f"{folds} folds of the {len(split.train):,} training {book.row_name}s.")
        _show_trials(search)
        for line in ("", search.verdict, *notes, *[TRUE_PATH] * plan.follows_economy):
            terminal.show(line)
        if arguments.output:
            macro = ", and --macro again" if plan.follows_economy else ""
            terminal.show(f"Saved the best. Use it with --settings {arguments.output}{macro}")
    terminal.warn([*book.warnings, *split.notes])
    if interrupted:
        raise KeyboardInterrupt


def _show_trials(search: "Search") -> None:
    from gbst_core.analysis.tuning.search import TRIAL_COLUMNS

    rows = [[*(heading for heading, _ in TRIAL_COLUMNS.values()), "Settings"]]
    for row in search.table().to_dict("records"):
        figures = [write(row[column]) for column, (_, write) in TRIAL_COLUMNS.items()]
        changes = " ".join(f"{name}={value}" for name, value in row["changes"].items())
        rows.append([*figures, changes or "current settings"])
    terminal.show_section(f"Default by month {search.plan.horizon}, mean over the folds", rows)
