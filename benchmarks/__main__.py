"""Runs the chosen benchmarks and prints Markdown tables."""

import argparse
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks import accuracy, all_models, competing, reading, speed
from benchmarks.results import show
from benchmarks.workers import Worker
from gbst_core.threads import thread_count

PARTS = ["reference", "large", "wide", "start", "reading", "accuracy"]
PARTS += ["forest", "fine_gray", "comparison"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--peers", required=True, help="the Python of the peers' environment")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real portfolios")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    with (
        Worker(sys.executable, "benchmarks.ours") as ours,
        Worker(options.peers, "benchmarks.peer") as peer,
        Worker(options.peers, "benchmarks.comprisk_peer") as comprisk,
    ):
        print(
            f"{platform.system()} {platform.machine()}, {thread_count(None)} cores, Python "
            f"{platform.python_version()}, numba {version('numba')}, {peer.call('version')}, "
            f"{comprisk.call('version')}"
        )
        if "reference" in options.only:
            show("Reference job", speed.reference_job(ours, peer, options.repeats))
        if "large" in options.only:
            show("Large jobs", speed.large_jobs(ours, options.repeats))
        if "wide" in options.only:
            show("Wide job", speed.wide_job(ours, peer, options.repeats))
        if "start" in options.only:
            show("Start-up", speed.start_up(options.repeats))
        if "reading" in options.only:
            show("Reading", reading.reading(options.repeats))
        if "accuracy" in options.only and options.data.is_dir():
            show("Accuracy", accuracy.accuracy(options.data, peer))
        elif "accuracy" in options.only:
            print(f"\nAccuracy was not measured: there are no portfolios in {options.data}.")
        if "forest" in options.only:
            show(
                "Competing-risk forest", competing.forests(options.data, comprisk, options.repeats)
            )
        if "fine_gray" in options.only:
            show("Fine-Gray", competing.fine_gray(comprisk, options.repeats))
        if "comparison" in options.only and options.data.is_dir():
            show("Default comparison", all_models.default_comparison(options.data, options.repeats))
        elif "comparison" in options.only:
            print(f"\nThe comparison was not timed: there are no portfolios in {options.data}.")


if __name__ == "__main__":
    main()
