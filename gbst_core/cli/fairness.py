"""Measure what dropping sensitive columns costs in accuracy, and whether the disparity goes too."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError
from gbst_core.utils.formatting import FormattedTable, NumberFormat, format_list
from gbst_core.utils.progress import Progress, ProgressCallback

if TYPE_CHECKING:
    import pandas as pd

    from gbst_core.analysis.fairness.ablation.study import Ablation
    from gbst_core.analysis.fairness.alternatives.results import AlternativesConfig
    from gbst_core.analysis.fairness.attributes import Attributes
    from gbst_core.comparison.split import Split
    from gbst_core.portfolio import Portfolio

_GROUP_COLUMNS = {
    "group": "Group",
    "loans": "Loans",
    "predicted": "Mean PD",
    "observed": "Observed",
    "c_index": "C-index",
    "approval_rate": "Approved",
    "impact_ratio": "Impact ratio",
    "caution": "Caution",
}
_THREE_DECIMALS = NumberFormat("z.3f")


class _Inputs(NamedTuple):
    """What the parts that a flag adds are computed from."""

    arguments: argparse.Namespace
    book: Portfolio
    split: Split
    attributes: Attributes
    table: pd.DataFrame
    ablation: Ablation


class _PartOutput(NamedTuple):
    """A part's JSON, and the sentences and titled tables that are printed without --json."""

    record: dict[str, Any]
    lines: list[str]
    tables: dict[str, FormattedTable]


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
    for flag, purpose in (
        ("--groups", "add the figures of each group and intersection"),
        ("--proxies", "add how well the other columns predict each attribute"),
        ("--grid", "add the grid of classifiers"),
        ("--tune", "tune the grid's classifiers on 3 folds"),
    ):
        parser.add_argument(flag, action="store_true", help=purpose)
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
    book, plan = options.with_economy(arguments, book, plan)
    split = make_split(book, plan)
    with terminal.progress_bar("Looking for sensitive columns") as progress:
        attributes, table = _choose_attributes(arguments, book, saved)
        if arguments.alternatives:
            _choose_search(arguments, attributes)  # refused before any training
        ablation = study.ablate(
            book, plan, attributes, table, sets, arguments.approval_rate, split, progress
        )
    if not arguments.json:
        _show_ablation(ablation, attributes)
    parts = _run_parts(_Inputs(arguments, book, split, attributes, table, ablation))
    warnings = [
        *book.warnings,
        *ablation.notes,
        *ablation.warnings(),
        *_warn_of_kept_attributes(arguments, attributes, sets),
    ]
    if arguments.json:
        extras = {"attributes": attributes.to_dict()["attributes"], "warnings": warnings}
        terminal.show_json(ablation.to_dict() | extras | parts)
    terminal.warn(warnings)


def _choose_sets(arguments: argparse.Namespace) -> list[list[str]]:
    from gbst_core.analysis.fairness.ablation.steps import PRESETS, parse_sets
    from gbst_core.analysis.fairness.attributes import DEFAULT_KINDS, KINDS

    order = list(DEFAULT_KINDS)
    if arguments.order is not None:
        if arguments.steps not in PRESETS:
            raise InputError("--steps already says what each step drops. Leave out --order.")
        order = [kind.strip() for kind in arguments.order.split(",")]
    sets = [list(map(_read_kind, kinds)) for kinds in parse_sets(arguments.steps, order)]
    if unknown := [kind for kinds in sets for kind in kinds if kind not in KINDS]:
        raise InputError(
            f"'{unknown[0]}' is no kind of attribute. Steps drop some of: {', '.join(KINDS)}. "
            "To name a column, use --sensitive KIND=COLUMN."
        )
    return sets


def _choose_attributes(
    arguments: argparse.Namespace, book: Portfolio, saved: Attributes | None
) -> tuple[Attributes, pd.DataFrame]:
    """Return the saved or suggested attributes as --sensitive changes them, and their table."""
    from gbst_core.analysis.fairness.attributes import (
        KINDS,
        attribute_table,
        override_attributes,
        suggest_attributes,
    )

    named = []
    for assignment in arguments.sensitive:
        kind, equals, column = assignment.partition("=")
        if not equals or _read_kind(kind) not in KINDS:
            raise InputError(
                f"Write --sensitive {assignment} like gender=Sex, with one of these kinds: "
                f"{', '.join(KINDS)}."
            )
        named.append((_read_kind(kind), column))
    columns = [column for _, column in named if column] + (saved.columns if saved else [])
    table = attribute_table(book, arguments.file, columns)
    attributes = suggest_attributes(book, table) if saved is None else saved
    return override_attributes(attributes, named, table), table


def _choose_search(
    arguments: argparse.Namespace, attributes: Attributes
) -> AlternativesConfig | None:
    """Return what --alternatives asks, or None for a portfolio without a sensitive column."""
    from gbst_core.analysis.fairness.alternatives.results import AlternativesConfig

    kind = arguments.alternatives.lower().replace("_", " ")
    if kind == "first" and not attributes:
        return None
    kind = attributes.kinds[0] if kind == "first" else kind
    if kind not in attributes.kinds:
        raise InputError(
            f"--alternatives names '{kind}', for which there is no sensitive column. Found: "
            f"{', '.join(attributes.kinds) or 'none'}. Name one with --sensitive KIND=COLUMN."
        )
    bound = {} if arguments.max_loss is None else {"max_loss": arguments.max_loss}
    return AlternativesConfig(arguments.model, kind, arguments.approval_rate, **bound)


def _read_kind(text: str) -> str:
    return text.strip().lower().replace("_", " ")


def _warn_of_kept_attributes(
    arguments: argparse.Namespace, attributes: Attributes, sets: list[list[str]]
) -> list[str]:
    """The default steps leave other attributes in, which surprises whoever has just named one."""
    from gbst_core.analysis.fairness.ablation.steps import PRESETS

    kept = [kind for kind in attributes.kinds if not any(kind in kinds for kinds in sets)]
    if not kept or arguments.order is not None or arguments.steps not in PRESETS:
        return []
    order = ",".join(kind.replace(" ", "_") for kind in attributes.kinds)
    return [f"No step drops {format_list(kept, 'or')}. For steps that do, add --order {order}"]


def _show_ablation(ablation: Ablation, attributes: Attributes) -> None:
    from gbst_core.analysis.fairness.ablation.findings import METHOD
    from gbst_core.analysis.fairness.ablation.results import (
        accuracy_table,
        disparity_table,
        format_steps,
    )
    from gbst_core.analysis.fairness.attributes import ON_SNAPSHOTS
    from gbst_core.models.registry import MODELS

    results, (model,) = ablation.results, ablation.plan.models
    terminal.show(f"{MODELS[model].label}, up to month {ablation.plan.horizon}.")
    terminal.show(ablation.split["description"])
    if ablation.split.get("row_name") == "snapshot":
        terminal.show(ON_SNAPSHOTS)
    terminal.show_section(
        "Sensitive columns (change them with --sensitive)",
        [(attribute.kind, ", ".join(attribute.columns), attribute.why) for attribute in attributes],
    )
    shown = {"Accuracy": accuracy_table(results)}
    for kind, rows in disparity_table(results).groupby("attribute", sort=False):
        shown[f"Disparity by {kind}, approving {100 * ablation.approval_rate:.4g}%"] = rows
    for title, table in shown.items():
        terminal.show_table(f"{title} (95% intervals)", format_steps(table))
        terminal.show_table("Paired change from the full model", format_steps(table, changes=True))
    terminal.show_lines(
        "Finding", [*ablation.finding().sentences, *([METHOD] if attributes else [])]
    )


def _run_parts(inputs: _Inputs) -> dict[str, Any]:
    """Run and print each part that a flag asks for, and return its JSON under the flag's name."""
    parts = {
        "groups": _groups_part,
        "proxies": _proxies_part,
        "alternatives": _alternatives_part,
        "grid": _grid_part,
    }
    records = {}
    for name, work in parts.items():
        if not getattr(inputs.arguments, name):
            continue
        with terminal.progress_bar(f"Starting on the {name}") as progress:
            part = work(inputs, progress)
        records[name] = part.record
        if not inputs.arguments.json:
            terminal.show_lines(name.capitalize(), part.lines or ["There is no sensitive column."])
            for title, table in part.tables.items():
                terminal.show_table(title, table)
    return records


def _groups_part(inputs: _Inputs, progress: ProgressCallback) -> _PartOutput:
    """Measure the full model by each attribute, and by each two together."""
    from gbst_core.analysis.fairness.by_group import describe_disparity, who_is_affected
    from gbst_core.analysis.fairness.groups import groups_for, with_intersections

    _, book, split, attributes, table, ablation = inputs
    groupings = with_intersections(groups_for(book, attributes, table))
    assert book.outcomes is not None  # a model was trained on them
    outcomes, part = book.outcomes.iloc[split.test], _PartOutput({}, [], {})
    curves, rate, seed = ablation.full_curves, ablation.approval_rate, ablation.plan.seed
    for index, (name, groups) in enumerate(groupings.items()):
        progress(Progress(index / len(groupings), f"Measuring the groups by {name}"))
        affected = who_is_affected(outcomes, curves, groups[split.test], rate, seed)
        part.record[name] = affected.to_dict()
        part.lines.append(f"By {name}: {describe_disparity(affected.disparity)}")
        overview = affected.overview()[list(_GROUP_COLUMNS)].rename(
            columns=_GROUP_COLUMNS | {"loans": f"{book.row_name.capitalize()}s"}
        )
        part.tables[f"The full model by {name}"] = _with_three_decimals(overview)
    return part


def _proxies_part(inputs: _Inputs, progress: ProgressCallback) -> _PartOutput:
    from gbst_core.analysis.fairness.proxies import report_proxies

    if not inputs.attributes:
        return _PartOutput({}, [], {})
    _, book, split, attributes, table, ablation = inputs
    report = report_proxies(
        book, split, attributes, table, seed=ablation.plan.seed, progress=progress
    )
    return _PartOutput(report.to_dict(), report.summary(), {})


def _alternatives_part(inputs: _Inputs, progress: ProgressCallback) -> _PartOutput:
    from gbst_core.analysis.fairness.alternatives.search import search_alternatives

    arguments, book, split, attributes, table, ablation = inputs
    if (config := _choose_search(arguments, attributes)) is None:
        return _PartOutput({}, [], {})
    search = search_alternatives(
        book,
        ablation.plan,
        split,
        attributes,
        config,
        table,
        progress,
        current=ablation.full_curves,
    )
    return _PartOutput(
        search.to_dict(), search.summary(), {"Alternatives tried": search.formatted_trials()}
    )


def _grid_part(inputs: _Inputs, progress: ProgressCallback) -> _PartOutput:
    from gbst_core.analysis.fairness.grid.design import GridPlan, suggest_grid_horizon
    from gbst_core.analysis.fairness.grid.training import run_grid

    arguments, plan = inputs.arguments, inputs.ablation.plan
    horizon = arguments.grid_horizon
    if horizon is None:
        horizon = suggest_grid_horizon(inputs.book, plan.horizon)
    steps = tuple(result.step for result in inputs.ablation.results)
    chosen = GridPlan(horizon, steps, tune=arguments.tune, seed=plan.seed)
    grid = run_grid(inputs.book, chosen, progress)
    return _PartOutput(
        grid.to_dict(), [*grid.summary(), *grid.all_notes()], _grid_tables(grid.table())
    )


def _grid_tables(table: pd.DataFrame) -> dict[str, FormattedTable]:
    """Give each split and balancer two tables narrow enough to read: the AUC, and the rest."""
    from gbst_core.analysis.fairness.grid.results import GRID_MEASURES

    def intervals(rows: pd.DataFrame, *columns: str) -> list[str]:
        return [_THREE_DECIMALS.interval(*row) for row in rows[list(columns)].to_numpy()]

    tables = {}
    for (split, balancer), rows in table.groupby(["split", "balancer"], sort=False):
        setup = rows[["learner", "step"]].set_axis(["Classifier", "Step"], axis=1)
        auc = {
            "AUC": intervals(rows, "auc", "auc_low", "auc_high"),
            "Change": intervals(rows, "auc_change", "change_low", "change_high"),
            "p (Holm)": rows["p_value"],
        }
        others = {label: rows[name] for name, label in GRID_MEASURES.items() if name != "auc"}
        remarks = {
            "Sample": rows["training_sample"].astype("Int64"),
            "Settings": rows["settings"].mask(rows["settings"] == ""),
            "Error": rows["error"],
        }
        auc |= {label: column for label, column in remarks.items() if column.notna().any()}
        title = f"{split} split, {balancer}"
        tables[f"{title} (95% intervals)"] = _with_three_decimals(setup.assign(**auc))
        tables[f"{title}: other measures"] = _with_three_decimals(setup.assign(**others))
    return tables


def _with_three_decimals(table: pd.DataFrame) -> FormattedTable:
    return FormattedTable(table, dict.fromkeys(table.select_dtypes(float), _THREE_DECIMALS))
