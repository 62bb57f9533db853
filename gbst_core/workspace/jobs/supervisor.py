"""Runs jobs in turn, each in a process of its own, so that any of them can be stopped or die.

These processes give way to the dashboard for cores and memory.
"""

import math
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import IO

from filelock import FileLock, Timeout

from gbst_core.errors import InputError
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import FULL_DISK, Job, JobStatus

WORKER = ("-m", "gbst_core.worker")
_POLL_SECONDS = 0.1
_compiled_once = threading.Lock()  # taken, and never given back
_kernels_ready = threading.Event()
_kernels_ready.set()

MEMORY_VARIABLE = "GBST_JOB_MEMORY_GB"
NICENESS = 10  # a page gets nine times a job's share of a core that both want


class Turns:
    """The queue. Users take turns, and one job runs at a time because a fit uses every core."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: dict[Hashable, Hashable] = {}  # job: user, in order of arrival
        self._running: Hashable | None = None
        self._clock = count()
        self._last_turn: dict[Hashable, int] = {}

    def join(self, job: Hashable, user: Hashable) -> None:
        with self._lock:
            self._waiting[job] = user

    def take(self, job: Hashable) -> int:
        """Return how many jobs are ahead of this one. At 0 the turn is its own until it leaves."""
        with self._lock:
            if self._running == job:
                return 0
            ahead = self._order().index(job) + (self._running is not None)
            if not ahead:
                self._last_turn[self._waiting.pop(job)] = next(self._clock)
                self._running = job
            return ahead

    def leave(self, job: Hashable) -> None:
        with self._lock:
            self._waiting.pop(job, None)
            if self._running == job:
                self._running = None
            if self._running is None and not self._waiting:
                self._last_turn.clear()

    def _order(self) -> list[Hashable]:
        """Order everyone's first job, then everyone's second. The last to have a turn is last."""
        rounds: Counter[Hashable] = Counter()
        seats: dict[Hashable, int] = {}
        places = {}
        for job, user in self._waiting.items():
            rounds[user] += 1
            seat = seats.setdefault(user, len(seats))
            places[job] = rounds[user], self._last_turn.get(user, -1), seat
        return sorted(places, key=places.__getitem__)


_turns = Turns()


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
    process = _start_python(("-c", code), subprocess.DEVNULL)  # a job reports what fails here
    _kernels_ready.clear()
    threading.Thread(target=wait, args=(process,), name="compiling", daemon=True).start()


def _look_compiled() -> bool:
    """Tell whether the warm-up's last kernel is newer than the sources. A job can compile too."""
    trees = Path(__file__).resolve().parents[2] / "trees"
    changed = max(source.stat().st_mtime for source in trees.rglob("*.py"))
    return any(code.stat().st_mtime > changed for code in trees.glob("__pycache__/tree_shap.*.nbc"))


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
    """Return the worker's exit code, or None if the job was cancelled."""
    job.write_progress(JobStatus("running", 0.0, "Starting"))
    with (job.folder / "log.txt").open("ab") as log:
        process = _start_python((*WORKER, str(job.folder)), log)
    while not job.cancel_requested:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(_POLL_SECONDS)
    # Killed, not asked: a library call may not come back for minutes. Every write is atomic.
    process.kill()
    process.wait()
    return None


def _start_python(arguments: Sequence[str], output: IO[bytes] | int) -> subprocess.Popen[bytes]:
    """Start a child. With multiprocessing it would run the dashboard's script again."""
    # OpenMP's idle threads spin by default, which is ruinous when a browser wants the same cores.
    environment = {"OMP_WAIT_POLICY": "PASSIVE", **os.environ}
    home = Path(__file__).resolve().parents[3]
    if (home / "app.py").exists():  # a checkout, which need not be installed
        paths = (str(home), environment.get("PYTHONPATH"))
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    process = subprocess.Popen(
        [sys.executable, "-P", *arguments],  # -P: no modules from the current folder
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=subprocess.STDOUT,
        env=environment,
        # Ctrl-C is for the dashboard; its jobs then end as interrupted, not as crashed. Not a
        # session of its own: Linux may share cores between sessions whatever their priority.
        process_group=0,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        | getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
    )
    # From outside and at once, so that the child's imports and all its threads are covered.
    if sys.platform != "win32":
        with suppress(OSError):
            ours = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, process.pid, ours + NICENESS)
    if sys.platform == "linux":
        with suppress(OSError):  # when memory runs out, this process goes and not the dashboard
            Path(f"/proc/{process.pid}/oom_score_adj").write_text("1000")
    return process


def limit_memory() -> None:
    """Hold this process to the allowance of a job, if one is set."""
    if not (text := os.environ.get(MEMORY_VARIABLE)):
        return
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = math.nan
    if not 0 < gigabytes < 1e6:
        raise InputError(f"{MEMORY_VARIABLE} is '{text}'. Set it to a number of GB, such as 8.")
    if sys.platform == "linux":
        import resource

        wanted, (_, most) = int(gigabytes * 1e9), resource.getrlimit(resource.RLIMIT_DATA)
        allowed = wanted if most == resource.RLIM_INFINITY else min(wanted, most)
        resource.setrlimit(resource.RLIMIT_DATA, (allowed, most))


def end_with_parent() -> None:
    """Have Linux kill this process when its parent dies, even inside a library's long call."""
    if sys.platform == "linux":
        import ctypes
        import signal

        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, ctypes.c_ulong(signal.SIGKILL))
