"""Runs pieces of work in turn, or on Dask where a scheduler is named, with the same results."""

import os
import pickle
import secrets
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from gbst_core import __version__
from gbst_core.errors import InputError
from gbst_core.utils.formatting import format_count
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress

SCHEDULER_VARIABLE = "GBST_SCHEDULER"

Result = TypeVar("Result")
# Empty for this machine; None leaves it to the environment.
_address: ContextVar[str | None] = ContextVar("scheduler", default=None)

_CONNECTING_SECONDS, _POLL_SECONDS = 10, 0.25
# Tasks sent ahead for each worker thread: enough to keep it busy, and few enough to fit in memory.
_TASKS_AHEAD = 2


class Task(NamedTuple):
    """One piece of work. `progress` hears its own reports, or on Dask only that it is waiting."""

    arguments: tuple[Any, ...]
    progress: ProgressCallback = ignore_progress


@contextmanager
def use_scheduler(address: str | None) -> Iterator[None]:
    """Run the block's folds, searches, ablations and scoring on a Dask scheduler.

    It overrules the variable GBST_SCHEDULER. The results are the same wherever they are computed.

    Parameters
    ----------
    address : str or None
        The scheduler, as ``tcp://host:port``, or None for this machine.

    Examples
    --------
    >>> with use_scheduler(None):
    ...     list(run_tasks(lambda base, power, _: base**power, (2,), [Task((3,)), Task((4,))]))
    [8, 16]
    """
    token = _address.set(address or "")
    try:
        yield
    finally:
        _address.reset(token)


def run_tasks(
    function: Callable[..., Result], shared: tuple[Any, ...], tasks: Iterable[Task]
) -> Iterator[Result]:
    """Yield `function(*shared, *task.arguments, progress)` for each task, in order, as needed.

    For Dask the function must be importable and the arguments picklable. It may then run more
    than once, and ahead of need.
    """
    if (address := _address.get()) is None:
        address = os.environ.get(SCHEDULER_VARIABLE)
    if address:
        return _run_on_dask(address, function, shared, tasks)
    return (function(*shared, *task.arguments, task.progress) for task in tasks)


def _run_on_dask(
    address: str, function: Callable[..., Result], shared: tuple[Any, ...], tasks: Iterable[Task]
) -> Iterator[Result]:
    """Yield the results in order. Leaving early withdraws the tasks that remain."""
    with _connected(address) as client:
        # As a task and not scattered, so that the scheduler can make it again if its worker dies.
        work = _submit(client, _unpack_on_worker, __version__, pickle.dumps((function, shared)))
        sent: deque[tuple[Any, ProgressCallback]] = deque()
        for arguments, progress in tasks:
            sent.append((_submit(client, _run_on_worker, work, pickle.dumps(arguments)), progress))
            if len(sent) >= _TASKS_AHEAD * max(sum(client.nthreads().values()), 2):
                yield _wait(client, *sent.popleft())
        while sent:
            yield _wait(client, *sent.popleft())


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Give a Dask client, and turn the ways in which a cluster fails into `InputError`."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "A Dask scheduler is named, but Dask is not installed. Install it with: "
            "pip install 'gbst-workbench[dask]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answers at '{address}'. Give its address as tcp://host:port, or "
            "name none to work on this machine."
        ) from None
    try:
        yield client
    except KilledWorker:
        raise InputError(
            "One piece of the work ended several Dask workers in turn. Give the workers more "
            "memory, or use fewer loans."
        ) from None
    except (CancelledError, OSError):
        raise InputError(f"The Dask scheduler at '{address}' was lost. Run this again.") from None
    finally:
        client.close()


def _submit(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """Send one call. Data must come as bytes: Dask searches any container for tasks and keys."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *arguments, key=f"gbst-{secrets.token_hex(16)}")


def _wait(client: Any, future: Any, progress: ProgressCallback) -> Any:
    """Return a future's result, reporting meanwhile so that the callback can cancel."""
    while not future.done():
        if client.status != "running":
            raise CancelledError
        n_workers = len(client.nthreads())
        message = f"On Dask, with {format_count(n_workers, 'worker')}"
        progress(Progress(0.0, message if n_workers else "Waiting for a Dask worker to start"))
        with suppress(TimeoutError):
            future.exception(_POLL_SECONDS)
    return future.result()


def _unpack_on_worker(version: str, work: bytes) -> Any:
    if version != __version__:
        raise InputError(
            f"A Dask worker has GBST Workbench {__version__} and this machine has {version}. "
            "Install the same release on both, or the figures could differ."
        )
    return pickle.loads(work)


def _run_on_worker(work: tuple[Callable[..., Any], tuple[Any, ...]], arguments: bytes) -> Any:
    function, shared = work
    with use_scheduler(None):  # tasks that waited for tasks of their own could fill every worker
        return function(*shared, *pickle.loads(arguments), ignore_progress)
