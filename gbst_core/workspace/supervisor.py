"""Runs jobs in turn, each in a process of its own, so that any of them can be stopped or die."""

import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from gbst_core.workspace import files, processes
from gbst_core.workspace.jobs import FULL_DISK, Job, JobStatus
from gbst_core.workspace.turns import Turns

WORKER = ("-m", "gbst_core.workspace.worker")
_POLL_SECONDS = 0.1

_turns = Turns()
_compiled_once = threading.Lock()  # taken, and never given back
_kernels_ready = threading.Event()
_kernels_ready.set()


def start(job: Job) -> None:
    """Queue a job, or queue it again. It keeps the results that it has stored."""
    user = job.user or job.project_folder
    lock = job.lock("supervisor")
    try:
        lock.acquire(timeout=1)
    except Timeout:
        return  # already under way: a double click, or another tab
    try:
        job.reserve_outcome()
        job.clear_outcome()
    except OSError:
        lock.release()
        raise
    _turns.join(job.folder, user)
    threading.Thread(target=_supervise, args=(job, lock), name=f"job {job.id}", daemon=True).start()


def compile_kernels() -> None:
    """Fill numba's cache, once, in another process, so that the first fit need not wait."""

    def wait(process: subprocess.Popen[bytes]) -> None:
        process.wait()
        _kernels_ready.set()

    if not _compiled_once.acquire(blocking=False) or _look_compiled():
        return
    code = "from gbst_core.models.warm_up import warm_up; warm_up()"
    process = processes.python(("-c", code), subprocess.DEVNULL)  # a job reports what fails here
    _kernels_ready.clear()
    threading.Thread(target=wait, args=(process,), name="compiling", daemon=True).start()


def _look_compiled() -> bool:
    """Whether the warm-up's last kernel is newer than the sources. If wrong, a job compiles."""
    trees = Path(__file__).resolve().parents[1] / "trees"
    changed = max(source.stat().st_mtime for source in trees.rglob("*.py"))
    return any(code.stat().st_mtime > changed for code in trees.glob("shapley/__pycache__/*.nbc"))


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
        message = f"The work could not run: {error.strerror}."
        with suppress(OSError):  # without an outcome it shows as interrupted
            job.write_outcome("failed", FULL_DISK if files.is_full_disk(error) else message)
    finally:
        _turns.leave(job.folder)
        lock.release()


def _wait_for_turn(job: Job) -> bool:
    shown = None
    while not job.cancel_requested:
        if ahead := _turns.take(job.folder):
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
        process = processes.python((*WORKER, str(job.folder)), log)
    while not job.cancel_requested:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(_POLL_SECONDS)
    # Killed, not asked: a library call may not come back for minutes. Every write is atomic.
    process.kill()
    process.wait()
    return None
