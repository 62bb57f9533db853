"""Training, prediction and start-up times, and memory."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from time import perf_counter

from benchmarks.results import Result, at_most, ratio
from benchmarks.workers import Worker, take_turns

# Loans, features, months.
REFERENCE, TENFOLD, WIDE = (124_219, 42, 24), (1_242_190, 42, 24), (200_000, 1000, 12)
MEMORY, WARM_UP = (1_250_000, 42, 24), (2000, 42, 24)

_SMALL_FIT = """
from benchmarks.simulated import book
from gbst_core import GBST
X, duration, event = book(2000, 20, 12)
GBST(12).fit(X, {"duration": duration, "event": event})
"""


def reference_job(ours: Worker, peer: Worker, repeats: int) -> Iterator[Result]:
    for side in (ours, peer):
        side.call("fit", size=WARM_UP)
        side.call("predict")
    times = take_turns(
        repeats,
        published=lambda: ours.call("fit", size=REFERENCE, form="gbst_published"),
        coarse_peer=lambda: peer.call("fit", size=REFERENCE, max_bin=64),
        every_edge=lambda: ours.call("fit", size=REFERENCE, split_search="histogram"),
        competing=lambda: ours.call("fit", size=REFERENCE, competing=True),
        one_thread=lambda: ours.call("fit", size=REFERENCE, n_jobs=1),
        peer=lambda: peer.call("fit", size=REFERENCE),
        default=lambda: ours.call("fit", size=REFERENCE),
    )
    yield ratio("Default form / XGBClassifier", times["default"], times["peer"], 1.0)
    yield ratio(
        "The same, with 64 bins and every edge tried on both sides",
        times["every_edge"],
        times["coarse_peer"],
        None,
    )
    yield ratio("Published form / XGBClassifier", times["published"], times["peer"], 4)
    yield ratio("With prepayment / default only", times["competing"], times["default"], 2.1)

    curves = take_turns(
        3 * repeats, ours=lambda: ours.call("predict"), peer=lambda: peer.call("predict")
    )
    yield ratio("24-month curves / predict_proba", curves["ours"], curves["peer"], 2)

    on_two = ours.call("fingerprint")
    ours.call("fit", size=REFERENCE, n_jobs=1)
    is_same, gain = ours.call("fingerprint") == on_two, times["one_thread"] / times["default"]
    yield Result(
        "One thread / two",
        f"{gain:.2f}, {'identical' if is_same else 'different'} results",
        "≥ 1.6, identical",
        gain >= 1.6 and is_same,
        f"{times['one_thread']:.3g} s / {times['default']:.3g} s",
    )


def large_jobs(ours: Worker, repeats: int) -> Iterator[Result]:
    ours.call("fit", size=WARM_UP)
    times = take_turns(
        repeats,
        tenfold=lambda: ours.call("fit", size=TENFOLD),
        reference=lambda: ours.call("fit", size=REFERENCE),
    )
    yield ratio("Ten times the loans", times["tenfold"], times["reference"], 11)
    peak = ours.call("peak_gigabytes", size=MEMORY, competing=True, early_stopping=True)
    yield at_most("Memory beyond the input, 1.25 million × 42", peak, 1, unit=" GB")


def wide_job(ours: Worker, peer: Worker, repeats: int) -> Iterator[Result]:
    ours.call("fit", size=WARM_UP)
    times = take_turns(
        repeats, ours=lambda: ours.call("fit", size=WIDE), peer=lambda: peer.call("fit", size=WIDE)
    )
    yield ratio("200,000 × 1,000, 12 months / XGBClassifier", times["ours"], times["peer"], 1.5)


def start_up(repeats: int) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as cache:

        def small_fit() -> float:
            start, environment = perf_counter(), {**os.environ, "NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", _SMALL_FIT], env=environment, check=True)
            return perf_counter() - start

        yield at_most("First fit, compiling included", small_fit(), 20, unit=" s")
        later = take_turns(repeats, later=small_fit)["later"]
        yield at_most("A later process, from start to a small fitted model", later, 3, unit=" s")
