"""Measure what dropping sensitive columns costs in accuracy, and whether the disparity goes too."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError
from gbst_core.utils.formatting import format_list

if TYPE_CHECKING:
    import pandas as pd

    from gbst_core.analysis.fairness.ablation.study import Ablation
    from gbst_core.analysis.fairness.attributes import Attributes
    from gbst_core.portfolio import Portfolio


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file_to_learn_from(parser)
    parser.add_argument("--model", default="gbst", metavar="NAME", help="which model (gbst)")
    parser.add_argument(
        "--steps",
        default="cumulative",
        metavar="STEPS",
        help="cumulative (the default), alone, both, or sets such as age,age+gender",
    )
    parser.add_argument("--order", metavar="A,B", help="what those drop (gender,education,age)")
    parser.add_argument(
        "--sensitive",
        action="append",
        default=[],
        metavar="KIND=COLUMN",
        help="in place of what is suggested for that kind; KIND= for none; repeatable",
    )
    parser.add_argument(
        "--attributes", type=Path, metavar="FILE", help="all the sensitive columns, as JSON"
    )
    parser.add_argument(
        "--approval-rate", type=float, default=0.8, metavar="X", help="the share approved (0.8)"
    )
    options.add_training(parser)
    options.add_split(parser)
    for flag, words in (
        ("--groups", "add the figures of each group and intersection"),
        ("--proxies", "add how well the other columns predict each attribute"),
        ("--grid", "add the grid of classifiers"),
        ("--tune", "tune the grid's classifiers on 3 folds"),
    ):
        parser.add_argument(flag, action="store_true", help=words)
    parser.add_argument(
        "--alternatives",
        nargs="?",
        const="first",
        metavar="KIND",
        help="add a search for models less discriminatory by this attribute (the first found)",
    )
    parser.add_argument(
        "--max-loss", type=float, metavar="X", help="the C-index an alternative may give up (0.01)"
    )
    parser.add_argument("--grid-horizon", type=int, metavar="N", help="months of the grid's target")
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.analysis.fairness.ablation import study
    from gbst_core.cli import fairness_parts
    from gbst_core.comparison.split import make_split

    saved = options.read_attributes(arguments.attributes) if arguments.attributes else None
    plan, sets = options.choose_plan(arguments, [arguments.model]), _choose_sets(arguments)
    study.check(plan, arguments.approval_rate)
    if not arguments.grid and (arguments.tune or arguments.grid_horizon is not None):
        raise InputError("--tune and --grid-horizon are for the grid. Add --grid.")
    if arguments.max_loss is not None and not arguments.alternatives:
        raise InputError("--max-loss is for the search for alternatives. Add --alternatives.")
    book = options.read_file(arguments)
    plan = replace(plan, horizon=options.choose_horizon(arguments, book))
    split = make_split(book, plan)
    with terminal.progress_bar("Looking for sensitive columns") as progress:
        attributes, table = _choose_attributes(arguments, book, saved)
        if arguments.alternatives:
            fairness_parts.question(arguments, attributes)  # refused before any training
        found = study.ablate(
            book, plan, attributes, table, sets, arguments.approval_rate, split, progress
        )
    if not arguments.json:
        _show(found, attributes)
    context = fairness_parts.Context(arguments, book, split, attributes, table, found)
    parts = fairness_parts.run_part(context)
    warnings = [
        *book.warnings,
        *found.notes,
        *found.warnings(),
        *_never_dropped(arguments, attributes, sets),
    ]
    if arguments.json:
        about = {"attributes": attributes.to_dict()["attributes"], "warnings": warnings}
        terminal.show_json(found.to_dict() | about | parts)
    terminal.warn(warnings)


def _choose_sets(arguments: argparse.Namespace) -> list[list[str]]:
    from gbst_core.analysis.fairness.ablation import results as tables
    from gbst_core.analysis.fairness.attributes import KINDS

    order = list(tables.USUAL)
    if arguments.order is not None:
        if arguments.steps not in tables.PRESETS:
            raise InputError("--steps already says what each step drops. Leave out --order.")
        order = [kind.strip() for kind in arguments.order.split(",")]
    sets = [list(map(_kind, each)) for each in tables.parse_sets(arguments.steps, order)]
    if unknown := [kind for each in sets for kind in each if kind not in KINDS]:
        raise InputError(
            f"'{unknown[0]}' is no kind of attribute. Steps drop some of: {', '.join(KINDS)}. "
            "To name a column, use --sensitive KIND=COLUMN."
        )
    return sets


def _never_dropped(
    arguments: argparse.Namespace, attributes: "Attributes", sets: list[list[str]]
) -> list[str]:
    """The usual steps leave other attributes in, which surprises whoever has just named one."""
    from gbst_core.analysis.fairness.ablation import results as tables

    kept = [kind for kind in attributes.kinds if not any(kind in each for each in sets)]
    if not kept or arguments.order is not None or arguments.steps not in tables.PRESETS:
        return []
    order = ",".join(kind.replace(" ", "_") for kind in attributes.kinds)
    return [f"No step drops {format_list(kept, 'or')}. For steps that do, add --order {order}"]


def _kind(text: str) -> str:
    return text.strip().lower().replace("_", " ")


def _choose_attributes(
    arguments: argparse.Namespace, book: "Portfolio", saved: "Attributes | None"
) -> tuple["Attributes", "pd.DataFrame"]:
    from gbst_core.analysis.fairness import attributes as library

    named = []
    for assignment in arguments.sensitive:
        kind, equals, column = assignment.partition("=")
        if not equals or _kind(kind) not in library.KINDS:
            raise InputError(
                f"Write --sensitive {assignment} like gender=Sex, with one of these kinds: "
                f"{', '.join(library.KINDS)}."
            )
        named.append((_kind(kind), column))
    columns = [column for _, column in named if column]
    table = library.attribute_table(
        book, arguments.file, columns + (saved.columns if saved else [])
    )
    start = library.suggest_attributes(book, table) if saved is None else saved
    known = {(each.kind, each.column): each for each in start}  # with their labels
    own = [known.get(each) or library.new_attribute(*each, table) for each in named if each[1]]
    kept = [each for each in start if each.kind not in dict(named) and each.column not in columns]
    items = sorted([*own, *kept], key=lambda each: library.KINDS.index(each.kind))
    return library.Attributes(tuple(items)), table


def _show(found: "Ablation", attributes: "Attributes") -> None:
    from gbst_core.analysis.fairness.ablation import results as tables
    from gbst_core.analysis.fairness.ablation.findings import METHOD
    from gbst_core.cli.tables import show_lines, show_table
    from gbst_core.models.registry import MODELS

    results, (model,) = found.results, found.plan.models
    terminal.show(f"{MODELS[model].label}, up to month {found.plan.horizon}.")
    terminal.show(found.split["description"])
    terminal.show_section(
        "Sensitive columns (change them with --sensitive)",
        [(each.kind, ", ".join(each.columns), each.why) for each in attributes],
    )
    shown = {"Accuracy": tables.accuracy_table(results)}
    for kind, rows in tables.disparity_table(results).groupby("attribute", sort=False):
        shown[f"Disparity by {kind}, approving {100 * found.approval_rate:.4g}%"] = rows
    for title, table in shown.items():
        show_table(f"{title} (95% intervals)", tables.in_words(table))
        show_table("Paired change from the full model", tables.in_words(table, changes=True))
    show_lines("Finding", [*found.finding().sentences, *([METHOD] if attributes else [])])
