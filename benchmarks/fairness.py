"""The four GBST steps on Bondora: python -m benchmarks.fairness prints the table."""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from benchmarks.results import Result, at_most, show
from benchmarks.workers import take_turns
from gbst_core.models.warm_up import warm_up


def fairness(data: Path, repeats: int) -> Iterator[Result]:
    """The whole command: starting, reading the file, training, every interval and the finding."""
    command = [sys.executable, "-m", "gbst_core", "fairness", str(data / "bondora.xlsx"), "--json"]

    def whole_command() -> float:
        start = perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return perf_counter() - start

    warm_up()  # compiling happens once for each installation
    seconds = take_turns(repeats, command=whole_command)["command"]
    yield at_most("gbst fairness bondora.xlsx: four steps, start to end", seconds, 15, unit=" s")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fairness", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real portfolios")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    show("Ablation", fairness(options.data, options.repeats))


if __name__ == "__main__":
    main()
