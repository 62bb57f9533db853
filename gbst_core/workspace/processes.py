"""Starts the dashboard's background processes, which give way to it for cores and memory."""

import math
import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from gbst_core.errors import InputError

MEMORY_VARIABLE = "GBST_JOB_MEMORY_GB"
NICENESS = 10  # a page gets nine times a job's share of a core that both want


def python(arguments: Sequence[str], output: IO[bytes] | int) -> subprocess.Popen[bytes]:
    """Not multiprocessing, which would run the dashboard's script again in the child."""
    # OpenMP's idle threads spin by default, which is ruinous when a browser wants the same cores.
    environment = {"OMP_WAIT_POLICY": "PASSIVE", **os.environ}
    home = Path(__file__).resolve().parents[2]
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
