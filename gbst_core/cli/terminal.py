"""Results go to standard output; messages, warnings and progress go to standard error."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from gbst_core.utils.progress import Progress, ProgressCallback

# Text from a file must not be able to drive the terminal.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def show(line: str = "") -> None:
    print(_CONTROL.sub(" ", line))


def tell(line: str) -> None:
    print(_CONTROL.sub(" ", line), file=sys.stderr)


def warn(texts: Iterable[str]) -> None:
    for text in dict.fromkeys(texts):
        tell(f"Warning: {text}")


def show_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def show_section(title: str, rows: Sequence[Sequence[str]]) -> None:
    """A heading over aligned columns, or nothing if there are no rows."""
    if not rows:
        return
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    show()
    show(title)
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        show(f"  {'  '.join(cells)}".rstrip())


@contextmanager
def progress_bar(first_message: str) -> Iterator[ProgressCallback]:
    """Drawn only on a terminal. Meanwhile, whatever a library prints stays out of the results."""
    from tqdm import tqdm

    bar = tqdm(
        total=100,
        desc=first_message,
        bar_format="{percentage:3.0f}% |{bar:24}| {elapsed}  {desc}",
        file=sys.stderr,
        disable=not sys.stderr.isatty(),
        leave=False,
        miniters=0,
    )
    stage = first_message

    def report(progress: Progress) -> None:
        nonlocal stage
        bar.set_description_str(progress.message, refresh=False)
        bar.update(min(int(100 * progress.fraction), 100) - bar.n)
        # tqdm skips quick updates, but a new stage may be the last news for a long while.
        if stage != (stage := re.sub(r"[\d,]", "", progress.message)):
            bar.refresh()

    with bar, redirect_stdout(sys.stderr):
        yield report
