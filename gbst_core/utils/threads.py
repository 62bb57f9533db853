"""Threads for kernels that release the GIL.

numba's own `parallel=True` is avoided: its workqueue layer, the only one on many laptops, aborts
the process when two threads use it at once.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(n_jobs: int | None) -> int:
    """Return how many threads to use. None and -1 mean every usable core, -2 all but one, etc."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if n_jobs is None:
        return cores or 1
    return n_jobs if n_jobs > 0 else max(1, (cores or 1) + 1 + n_jobs)


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> list[Result]:
    """Return `function` of each item, in order, computed on up to `threads` threads."""
    items = list(items)
    if threads <= 1 or len(items) <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(min(threads, len(items))) as pool:
        return list(pool.map(function, items))


def row_blocks(rows: int, size: int) -> list[slice]:
    """Return consecutive slices of at most `size` rows that cover all `rows`."""
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]
