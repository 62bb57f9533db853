"""The peak memory of a command, and from it the largest training set per GB."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from benchmarks.results import Result, at_most, show

SIZES = (100_000, 400_000)
_WIDTHS = (20, 60)


def run_measured(*arguments: str | Path) -> tuple[float, float]:
    """Seconds and peak resident gigabytes of `gbst` with these arguments, in a fresh process."""
    script = (
        "import sys; from gbst_core.cli import main; failed = main(sys.argv[1:]);"
        "from benchmarks.memory import peak_gigabytes; print(peak_gigabytes()); sys.exit(failed)"
    )
    command, start = [sys.executable, "-c", script, *map(str, arguments)], perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return perf_counter() - start, float(done.stdout.split()[-1])


def peak_gigabytes() -> float:
    from benchmarks.reading import _peak_gigabytes

    return _peak_gigabytes()


def training_memory(sizes: tuple[int, int] = SIZES) -> Iterator[Result]:
    from benchmarks.reading import write_tape

    for columns in _WIDTHS:
        peaks = []
        with tempfile.TemporaryDirectory() as folder:
            tape, model = f"{folder}/tape.csv", f"{folder}/model.gbst"
            for loans in sizes:
                write_tape(tape, loans, columns)
                # Memory does not grow with the number of trees.
                peaks.append(run_measured("train", tape, "-o", model, "--set=n_estimators=20")[1])
        each = (peaks[1] - peaks[0]) / (sizes[1] - sizes[0])
        basis = "; ".join(f"{n:,} loans {gb:.2f} GB" for n, gb in zip(sizes, peaks, strict=True))
        yield at_most(f"Loans per GB, {columns} columns", 1e-6 / each, None, basis, " million")
        yield at_most(f"Fixed part, {columns} columns", peaks[0] - each * sizes[0], None, "", " GB")


if __name__ == "__main__":
    show("Training memory", training_memory())
