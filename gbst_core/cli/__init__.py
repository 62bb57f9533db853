"""The `gbst` command.

A command is a module with `add_arguments(parser)` and `run(arguments)`, listed in `COMMANDS`. Its
docstring is its help. It imports heavy modules inside `run`, so that `gbst --help` is quick.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from gbst_core import __version__
from gbst_core.cli import (
    backtest,
    compare,
    dashboard,
    ecl,
    export_project,
    fairness,
    import_project,
    inspect,
    lgd,
    report,
    rolls,
    score,
    train,
    tune,
)
from gbst_core.cli.terminal import tell
from gbst_core.errors import InputError
from gbst_core.tasks import SCHEDULER_VARIABLE

COMMANDS = {
    "inspect": inspect,
    "train": train,
    "score": score,
    "compare": compare,
    "tune": tune,
    "fairness": fairness,
    "report": report,
    "lgd": lgd,
    "ecl": ecl,
    "backtest": backtest,
    "rolls": rolls,
    "export": export_project,
    "import": import_project,
}
BAD_INPUT, INTERRUPTED = 2, 130  # exit codes

_WITH_SCHEDULER = ("compare", "tune", "fairness", "score", "report", "backtest")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, or the dashboard if none is named.

    Parameters
    ----------
    argv : sequence of str, optional
        The words after `gbst`. By default, those of this process.

    Returns
    -------
    int
        The exit code: 0 for success, 2 for bad input, 130 after Ctrl-C, and 1 if memory ran out or
        the output was closed. A message goes to standard error. Flags that cannot be parsed raise
        `SystemExit` instead.

    Examples
    --------
    >>> main(["inspect", "data_samples/simulated_durations.csv", "--json"])
    {..."loans": ...}
    0
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a column's name may not fit the code page
            stream.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    if arguments.scheduler:
        os.environ[SCHEDULER_VARIABLE] = arguments.scheduler  # the dashboard's jobs inherit it
    try:
        arguments.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        tell(f"gbst: {error}")
        return BAD_INPUT
    except BrokenPipeError:  # as after `| head`; Python would complain again on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        tell(f"gbst: {error.strerror or error}{f': {error.filename}' if error.filename else ''}.")
        return BAD_INPUT
    except MemoryError:
        tell("gbst: Memory ran out. Close other programs, or use fewer loans or columns.")
        return 1
    except KeyboardInterrupt:
        tell("gbst: Interrupted.")
        return INTERRUPTED
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gbst",
        description="Lifetime credit risk from a loan tape. Without a command, the dashboard.",
    )
    parser.add_argument("--version", action="version", version=f"GBST Workbench {__version__}")
    dashboard.add_arguments(parser)
    parser.set_defaults(run=dashboard.run)
    _add_scheduler(parser, default=None)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        if name in _WITH_SCHEDULER:
            _add_scheduler(command, default=argparse.SUPPRESS)
        command.set_defaults(run=module.run)
    return parser


def _add_scheduler(parser: argparse.ArgumentParser, default: str | None) -> None:
    help_text = "a Dask scheduler for folds, searches, ablations and scoring"
    parser.add_argument("--scheduler", metavar="ADDRESS", default=default, help=help_text)
