"""The process in which one job runs."""

import os
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path

from gbst_core.analysis.registry import ANALYSES, module_of
from gbst_core.errors import InputError
from gbst_core.report import standard_analysis
from gbst_core.workspace import files
from gbst_core.workspace.jobs import supervisor
from gbst_core.workspace.jobs.foreground import Work
from gbst_core.workspace.jobs.job import FULL_DISK, Job, reporting
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.project import portfolio_of

_MODULES = [standard_analysis, *(module_of(name, "jobs") for name in ANALYSES)]

# A job names its kind and never its code, so a workspace from elsewhere can run nothing new.
KINDS: dict[str, Work] = {
    kind.name: kind
    for module in _MODULES
    for kind in vars(module).values()
    if isinstance(kind, JobKind)
}


def main(folder: str) -> None:
    """Do the job in `folder`, and record how it ended."""
    job = Job(Path(folder))
    supervisor.end_with_parent()
    threading.Thread(target=_end_with_supervisor, args=(job,), daemon=True).start()
    with job.lock("worker"):  # the worker of an interrupted attempt may still be on its way out
        try:
            supervisor.limit_memory()
            _work(job)
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # frees what used up the memory
            job.write_outcome("failed", _describe_failure(error, job))
        else:
            job.write_outcome("finished")


def _describe_failure(error: Exception, job: Job) -> str:
    if files.is_full_disk(error):
        return FULL_DISK
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Memory ran out. Choose fewer loans or models."
    with suppress(OSError):
        traceback.print_exception(error)
    return f"{type(error).__name__}: {error}. Details are in '{job.folder / 'log.txt'}'."


def _work(job: Job) -> None:
    if job.kind not in KINDS:
        raise InputError(f"This release has no job of kind '{job.kind}'. Upgrade GBST Workbench.")
    portfolio = portfolio_of(job)
    with reporting(job) as reporter:
        KINDS[job.kind](job, portfolio, reporter)


def _end_with_supervisor(job: Job) -> None:
    try:
        while job.is_supervised():
            time.sleep(0.5)
    finally:
        os._exit(1)


if __name__ == "__main__":
    main(sys.argv[1])
