"""Every model on three public portfolios: python -m benchmarks.all_models prints the table."""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd

from benchmarks.results import Result, at_most
from benchmarks.workers import take_turns
from gbst_core import MODELS, read_portfolio
from gbst_core.comparison.compare import run_model
from gbst_core.comparison.leaderboard import leaderboard
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from gbst_core.models.warm_up import warm_up

PORTFOLIOS: dict[str, tuple[str, dict[str, Any]]] = {
    "Lending Club": ("lending_club.csv.gz", {"horizon": 24, "first_test_month": "2011-01"}),
    "Bondora": ("bondora.xlsx", {"horizon": 12}),
    "US mortgages": ("mortgages.parquet", {"horizon": 60}),
}


def default_comparison(data: Path, repeats: int) -> Iterator[Result]:
    command = [sys.executable, "-m", "gbst_core", "compare", str(data / "lending_club.csv.gz")]

    def whole_command() -> float:
        start = perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return perf_counter() - start

    seconds = take_turns(repeats, command=whole_command)["command"]
    yield at_most("gbst compare lending_club.csv.gz, start to end", seconds, 60, unit=" s")


def _leaderboard(path: Path, plan: Plan) -> pd.DataFrame:
    book = read_portfolio(path)
    split = make_split(book, plan)
    board = leaderboard(run_model(book, plan, split, name) for name in plan.models)
    return board.set_index("model")


def _cell(row: pd.Series) -> str:
    if row["error"]:
        return f"failed: {row['error']}"
    mark = " †" if "random sample" in row["notes"] else ""
    return f"{row['c_index']:.4f} / {row['integrated_brier']:.5f}{mark}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.all_models", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real portfolios")
    names = [name for name, info in MODELS.items() if not info.needs]
    parser.add_argument("--models", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    warm_up(options.models)
    models: dict[str, dict[str, Any]] = {name: {} for name in options.models}
    boards = [
        _leaderboard(options.data / file, Plan(models=models, **settings))
        for file, settings in PORTFOLIOS.values()
    ]
    print(f"| Model | {' | '.join(PORTFOLIOS)} | Seconds on Lending Club |\n|{' --- |' * 5}")
    for name, seconds in boards[0]["seconds"].items():
        cells = " | ".join(_cell(board.loc[name]) for board in boards)
        print(f"| `{name}` | {cells} | {seconds:.1f} |")
    print("\n† Trained on a random sample, or each tree was.")


if __name__ == "__main__":
    main()
