"""The parts of `gbst fairness` that a flag adds: groups, proxies, alternatives and the grid."""

import argparse
from itertools import combinations
from typing import Any, NamedTuple

import pandas as pd

from gbst_core.analysis.fairness.ablation.study import Ablation, groups_for
from gbst_core.analysis.fairness.alternatives.results import Question
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.cli import terminal
from gbst_core.cli.tables import cell, show_lines, show_table
from gbst_core.comparison.split import Split
from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.utils.progress import Progress, ProgressCallback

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


class Context(NamedTuple):
    arguments: argparse.Namespace
    book: Portfolio
    split: Split
    attributes: Attributes
    table: pd.DataFrame
    ablation: Ablation

    @property
    def groups(self) -> dict[str, pd.Categorical]:
        return groups_for(self.book, self.attributes, self.table)


class Part(NamedTuple):
    record: dict[str, Any]
    lines: list[str]
    tables: dict[str, pd.DataFrame]


def run_part(context: Context) -> dict[str, Any]:
    """Each part that was asked for: printed, or with --json given back under its flag's name."""
    parts = {"groups": _groups, "proxies": _proxies, "alternatives": _alternatives, "grid": _grid}
    records = {}
    for name, work in parts.items():
        if not getattr(context.arguments, name):
            continue
        with terminal.progress_bar(f"Starting on the {name}") as progress:
            part = work(context, progress)
        records[name] = part.record
        if not context.arguments.json:
            show_lines(name.capitalize(), part.lines or ["There is no sensitive column."])
            for title, table in part.tables.items():
                show_table(title, table)
    return records


def question(arguments: argparse.Namespace, attributes: Attributes) -> Question | None:
    """What --alternatives asks, or None for a portfolio without a sensitive column."""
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
    return Question(arguments.model, kind, arguments.approval_rate, **bound)


def _groups(context: Context, progress: ProgressCallback) -> Part:
    """Of the full model: each attribute, and each two together."""
    from gbst_core.analysis.fairness.attributes import intersect
    from gbst_core.analysis.fairness.by_group import finding, who_is_affected

    groups, rows, done = context.groups, context.split.test, context.ablation
    for one, other in combinations(list(groups), 2):
        groups[f"{one} and {other}"] = intersect([groups[one], groups[other]])
    assert context.book.outcomes is not None  # a model was trained on them
    outcomes, part = context.book.outcomes.iloc[rows], Part({}, [], {})
    for at, (name, each) in enumerate(groups.items()):
        progress(Progress(at / len(groups), f"Measuring the groups by {name}"))
        found = who_is_affected(
            outcomes, done.full_curves, each[rows], done.approval_rate, done.plan.seed
        )
        part.record[name] = found.to_dict()
        part.lines.append(f"By {name}: {finding(found.disparity)}")
        rates = found.disparity.groups[["group", "approval_rate", "impact_ratio"]]
        table = found.accuracy.summary.merge(rates, on="group")[list(_GROUP_COLUMNS)]
        part.tables[f"The full model by {name}"] = table.rename(columns=_GROUP_COLUMNS)
    return part


def _proxies(context: Context, progress: ProgressCallback) -> Part:
    from gbst_core.analysis.fairness.proxies import report_proxies

    if not context.attributes:
        return Part({}, [], {})
    _, book, split, attributes, table, done = context
    found = report_proxies(book, split, attributes, table, seed=done.plan.seed, progress=progress)
    return Part(found.to_dict(), found.summary(), {})


def _alternatives(context: Context, progress: ProgressCallback) -> Part:
    from gbst_core.analysis.fairness.alternatives.search import search_alternatives

    arguments, book, split, attributes, table, done = context
    if (asked := question(arguments, attributes)) is None:
        return Part({}, [], {})
    found = search_alternatives(
        book, done.plan, split, attributes, asked, table, progress, current=done.full_curves
    )
    return Part(found.to_dict(), found.summary(), {"Alternatives tried": found.trial_table()})


def _grid(context: Context, progress: ProgressCallback) -> Part:
    from gbst_core.analysis.fairness.grid.design import GridPlan, suggest_grid_horizon
    from gbst_core.analysis.fairness.grid.training import run_grid

    arguments, plan = context.arguments, context.ablation.plan
    horizon = arguments.grid_horizon
    if horizon is None:
        horizon = suggest_grid_horizon(context.book, plan.horizon)
    steps = tuple(result.step for result in context.ablation.results)
    chosen = GridPlan(horizon, steps, tune=arguments.tune, seed=plan.seed)
    grid = run_grid(context.book, chosen, progress)
    return Part(grid.to_dict(), [*grid.summary(), *grid.all_notes()], _grid_tables(grid.table()))


def _grid_tables(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each split and balancer, narrow enough to read: the AUC, then the other measures."""
    from gbst_core.analysis.fairness.grid.results import GRID_MEASURES

    def with_interval(rows: pd.DataFrame, *columns: str) -> list[str]:
        return [
            cell(value) + ("" if pd.isna(low) else f" ({cell(low)} to {cell(high)})")
            for value, low, high in rows[list(columns)].to_numpy()
        ]

    found = {}
    for (split, balancer), rows in table.groupby(["split", "balancer"], sort=False):
        setup = {"Classifier": rows["learner"], "Step": rows["step"]}
        auc = {
            "AUC": with_interval(rows, "auc", "auc_low", "auc_high"),
            "Change": with_interval(rows, "auc_change", "change_low", "change_high"),
            "p (Holm)": rows["p_value"],
        }
        others = {label: rows[name] for name, label in GRID_MEASURES.items() if name != "auc"}
        remarks = {
            "Sample": rows["training_sample"].astype("Int64"),
            "Settings": rows["settings"].mask(rows["settings"] == ""),
            "Error": rows["error"],
        }
        auc |= {label: column for label, column in remarks.items() if column.notna().any()}
        found[f"{split} split, {balancer} (95% intervals)"] = pd.DataFrame(setup | auc)
        found[f"{split} split, {balancer}: other measures"] = pd.DataFrame(setup | others)
    return found
