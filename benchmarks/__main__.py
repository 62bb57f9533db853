"""Runs the chosen benchmarks and prints Markdown tables."""

import argparse
import platform
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from benchmarks import (
    accuracy,
    all_models,
    analysts,
    behavioural,
    competing,
    economy,
    expected_loss_page,
    explain_page,
    fairness,
    large_history,
    lgd,
    live_tape,
    memory,
    pages,
    provisions,
    reading,
    report,
    shapley,
    sliders,
    soak,
    speed,
    streaming,
)
from benchmarks.results import Result, show
from benchmarks.workers import Worker
from gbst_core.utils.threads import thread_count


class Bench(NamedTuple):
    """`worker("peer")` serves that module of this package, started on first use."""

    data: Path
    repeats: int
    worker: Callable[[str], Worker]


class Part(NamedTuple):
    title: str
    run: Callable[[Bench], Iterable[Result]]
    needs_portfolios: bool = False


PARTS = {
    "reference": Part(
        "Reference job",
        lambda b: speed.reference_job(b.worker("ours"), b.worker("peer"), b.repeats),
    ),
    "large": Part("Large jobs", lambda b: speed.large_jobs(b.worker("ours"), b.repeats)),
    "wide": Part(
        "Wide job", lambda b: speed.wide_job(b.worker("ours"), b.worker("peer"), b.repeats)
    ),
    "start": Part("Start-up", lambda b: speed.start_up(b.repeats)),
    "reading": Part("Reading", lambda b: reading.reading(b.repeats)),
    "accuracy": Part("Accuracy", lambda b: accuracy.accuracy(b.data, b.worker("peer")), True),
    "live": Part("Live tapes", lambda b: live_tape.live_tape(b.data), True),
    "lgd": Part("LGD", lambda b: lgd.lgd(b.data, b.worker("lgd_peer")), True),
    "behavioural": Part("Loan histories", lambda b: behavioural.accuracy(b.data), True),
    "provisions": Part("Provisions", lambda b: provisions.provisions(b.data), True),
    "economy": Part("The economy", lambda b: economy.economy(b.data), True),
    "large_history": Part(
        "Large histories", lambda b: large_history.large_history(b.worker("history_peer"))
    ),
    "forest": Part(
        "Competing-risk forest",
        lambda b: competing.forests(b.data, b.worker("comprisk_peer"), b.repeats),
    ),
    "fine_gray": Part(
        "Fine-Gray", lambda b: competing.fine_gray(b.worker("comprisk_peer"), b.repeats)
    ),
    "comparison": Part(
        "Default comparison", lambda b: all_models.default_comparison(b.data, b.repeats), True
    ),
    "shapley": Part("Shapley values", lambda b: shapley.shapley(b.data, b.repeats), True),
    "explain": Part("Explain page", lambda b: explain_page.explain_page(b.data, b.repeats), True),
    "loss_page": Part("Expected loss page", lambda b: expected_loss_page.recalculation(b.repeats)),
    "sliders": Part("Sliders", lambda b: sliders.sliders(b.repeats)),
    "fairness": Part("Fairness", lambda b: fairness.fairness(b.data, b.repeats), True),
    "report": Part("PDF", lambda b: report.report(b.data), True),
    "pages": Part("Pages", lambda b: pages.pages(b.data, b.repeats), True),
    "analysts": Part("Five analysts", lambda _: analysts.analysts()),
    "soak": Part("Server memory", lambda _: soak.soak()),
    "streaming": Part("Large books", lambda _: streaming.streaming()),
    "memory": Part("Training memory", lambda _: memory.training_memory()),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--peers", required=True, help="the Python of the peers' environment")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real portfolios")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(
        f"{platform.system()} {platform.machine()}, {thread_count(None)} cores, Python "
        f"{platform.python_version()}, numba {version('numba')}"
    )

    with ExitStack() as workers:

        @cache
        def worker(module: str) -> Worker:
            python = sys.executable if module == "ours" else options.peers
            started = workers.enter_context(Worker(python, f"benchmarks.{module}"))
            if module != "ours":
                print(f"\nAgainst {started.call('version')}")
            return started

        for part in (PARTS[name] for name in options.only):
            if part.needs_portfolios and not options.data.is_dir():
                print(f"\n{part.title} was not measured: {options.data} has no portfolios.")
            else:
                show(part.title, part.run(Bench(options.data, options.repeats, worker)))


if __name__ == "__main__":
    main()
