"""Calls functions in long-lived processes, so that two environments can take turns."""

import json
import statistics
import subprocess
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, Self


class Worker:
    """`worker.call("name", **arguments)` runs that function of `module` under `python`."""

    def __init__(self, python: str, module: str) -> None:
        command = [python, "-m", "benchmarks.workers", module]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def call(self, function: str, **arguments: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        print(json.dumps([function, arguments]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()


def take_turns(repeats: int, **timers: Callable[[], float]) -> dict[str, float]:
    """Each timer's median. They alternate, so that a slow spell of the machine hits them alike."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(repeats)]
    return {name: statistics.median(each[name] for each in rounds) for name in timers}


if __name__ == "__main__":
    served = import_module(sys.argv[1])
    for line in sys.stdin:
        name, arguments = json.loads(line)
        print(json.dumps(getattr(served, name)(**arguments)), flush=True)
