"""Runs pieces of work in turn, or on Dask where a scheduler is named, with the same results."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from gbst_core.progress import ProgressCallback, ignore_progress

SCHEDULER_VARIABLE = "GBST_SCHEDULER"

Result = TypeVar("Result")
# Empty for this machine; None leaves it to the environment.
_address: ContextVar[str | None] = ContextVar("scheduler", default=None)


class Task(NamedTuple):
    """`progress` hears the work's own reports locally. On Dask it hears only that it waits."""

    arguments: tuple[Any, ...]
    progress: ProgressCallback = ignore_progress


@contextmanager
def use_scheduler(address: str | None) -> Iterator[None]:
    """Within the block, folds, searches, ablations and scoring run there; with None, here."""
    token = _address.set(address or "")
    try:
        yield
    finally:
        _address.reset(token)


def run_tasks(
    function: Callable[..., Result], shared: tuple[Any, ...], tasks: Iterable[Task]
) -> Iterator[Result]:
    """`function(*shared, *task.arguments, progress)` for each task, in order, as they are needed.

    For Dask the function must be importable and the arguments picklable. It may then run more
    than once, and ahead of need.
    """
    address = _address.get()
    if address := os.environ.get(SCHEDULER_VARIABLE) if address is None else address:
        from gbst_core.tasks_on_dask import run_on_dask

        return run_on_dask(address, _here, (function, shared), tasks)
    return (function(*shared, *task.arguments, task.progress) for task in tasks)


def _here(work: tuple[Callable[..., Any], tuple[Any, ...]], arguments: tuple[Any, ...]) -> Any:
    """On a worker. A task that waited for tasks of its own could take up every worker."""
    function, shared = work
    with use_scheduler(None):
        return function(*shared, *arguments, ignore_progress)
