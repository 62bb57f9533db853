"""The parts of `gbst fairness` that a flag adds: groups, proxies, alternatives and the grid."""

import argparse
import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from gbst_core.analysis.fairness.ablation import Ablation, groups_for
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.split import Split
from gbst_core.cli import terminal
from gbst_core.portfolio import Portfolio
from gbst_core.progress import ProgressCallback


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


def run(context: Context) -> dict[str, Any]:
    """Each part that was asked for: printed, or with --json given back under its flag's name."""
    parts = {"proxies": _proxies, "grid": _grid}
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


def show_table(title: str, table: pd.DataFrame) -> None:
    if not table.empty:
        rows = [[_cell(value) for value in row] for row in table.itertuples(index=False)]
        terminal.show_section(title, [list(table.columns), *rows])


def show_lines(title: str, texts: Iterable[str]) -> None:
    lines = (line for text in texts for line in textwrap.wrap(text, 98, subsequent_indent="  "))
    terminal.show_section(title, [[line] for line in lines])


def _cell(value: Any) -> str:
    return "–" if pd.isna(value) else f"{value:.3f}" if isinstance(value, float) else str(value)


def _proxies(context: Context, progress: ProgressCallback) -> Part:
    from gbst_core.analysis.fairness.proxies import find_proxies

    others = context.book.features.drop(columns=context.attributes.columns, errors="ignore")
    split, seed = context.split, context.ablation.plan.seed
    found = {
        kind: find_proxies(others, groups, split.train, split.test, kind, seed, progress)
        for kind, groups in context.groups.items()
    }
    record = {kind: each.to_dict() for kind, each in found.items()}
    return Part(record, [each.finding() for each in found.values()], {})


def _grid(context: Context, progress: ProgressCallback) -> Part:
    from gbst_core.analysis.fairness.grid import run_grid
    from gbst_core.analysis.fairness.grid_plan import GridPlan
    from gbst_core.analysis.fairness.grid_target import suggest_grid_horizon

    arguments, plan = context.arguments, context.ablation.plan
    horizon = arguments.grid_horizon
    if horizon is None:
        horizon = suggest_grid_horizon(context.book, plan.horizon)
    steps = tuple(result.step for result in context.ablation.results)
    chosen = GridPlan(horizon, steps, tune=arguments.tune, seed=plan.seed)
    grid = run_grid(context.book, chosen, progress)
    return Part(grid.to_dict(), [*grid.summary(), *grid.all_notes()], {"Grid": grid.table()})
