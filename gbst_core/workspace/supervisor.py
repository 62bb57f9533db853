"""Runs jobs in turn, each in a process of its own, so that any of them can be stopped or die."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

from filelock import FileLock, Timeout

from gbst_core.workspace.jobs import Job, JobStatus

WORKER = ("-m", "gbst_core.workspace.worker")
_POLL_SECONDS = 0.1

_queue: list[Job] = []  # the first is running: one fit already uses every core
_kernels_ready = threading.Event()
_kernels_ready.set()


def start(job: Job) -> None:
    """Queue a job, or queue it again. It keeps the results that it has stored."""
    lock = job.lock("supervisor")
    try:
        lock.acquire(timeout=1)
    except Timeout:
        return  # already under way: a double click, or another tab
    try:
        job.clear_outcome()
    except OSError:
        lock.release()
        raise
    _queue.append(job)
    threading.Thread(target=_supervise, args=(job, lock), name=f"job {job.id}", daemon=True).start()


@cache
def compile_kernels() -> None:
    """Fill numba's cache, once, in another process, so that the first fit need not wait."""

    def wait(process: subprocess.Popen[bytes]) -> None:
        process.wait()
        _kernels_ready.set()

    code = "from gbst_core.models.warm_up import warm_up; warm_up()"
    process = _python(("-c", code), subprocess.DEVNULL)  # a job reports whatever fails here
    _kernels_ready.clear()
    threading.Thread(target=wait, args=(process,), name="compiling", daemon=True).start()


def _supervise(job: Job, lock: FileLock) -> None:
    try:
        exit_code = _run_worker(job) if _wait_for_turn(job) else None
        if job.status().active:
            if exit_code is None:
                job.write_outcome("cancelled")
            else:
                job.write_outcome(
                    "failed",
                    f"The process doing the work ended abruptly (code {exit_code}). It may have "
                    "run out of memory: close other programs, or choose fewer loans or models.",
                )
    except OSError as error:
        with suppress(OSError):  # a full disk: without an outcome it shows as interrupted
            job.write_outcome("failed", f"The work could not run: {error.strerror}.")
    finally:
        _queue.remove(job)
        lock.release()


def _wait_for_turn(job: Job) -> bool:
    shown = None
    while not job.cancel_requested:
        if ahead := _queue.index(job):
            message = f"Waiting: {ahead} ahead in the queue"
        elif not _kernels_ready.is_set():
            message = "Getting ready. This is slow only the first time"
        else:
            return True
        if message != shown:
            job.write_progress(JobStatus("queued", 0.0, message))
            shown = message
        time.sleep(_POLL_SECONDS)
    return False


def _run_worker(job: Job) -> int | None:
    """The worker's exit code, or None if it was cancelled."""
    job.write_progress(JobStatus("running", 0.0, "Starting"))
    with (job.folder / "log.txt").open("ab") as log:
        process = _python((*WORKER, str(job.folder)), log)
    while not job.cancel_requested:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(_POLL_SECONDS)
    # Killed, not asked: a library call may not come back for minutes. Every write is atomic.
    process.kill()
    process.wait()
    return None


def _python(arguments: Sequence[str], output: IO[bytes] | int) -> subprocess.Popen[bytes]:
    """Not multiprocessing, which would run the dashboard's script again in the child."""
    # OpenMP's idle threads spin by default, which is ruinous when a browser wants the same cores.
    environment = {"OMP_WAIT_POLICY": "PASSIVE", **os.environ}
    home = Path(__file__).resolve().parents[2]
    if (home / "app.py").exists():  # a checkout, which need not be installed
        paths = (str(home), environment.get("PYTHONPATH"))
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],  # -P: no modules from the current folder
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=subprocess.STDOUT,
        env=environment,
        # Ctrl-C is for the dashboard; its jobs then end as interrupted, not as crashed.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
