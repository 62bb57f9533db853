"""Results go to standard output; messages, warnings and progress go to standard error."""

import json
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

from gbst_core.utils.formatting import FormattedTable
from gbst_core.utils.progress import Progress, ProgressCallback

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 100
# Text from a file must not be able to drive the terminal.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def show(line: str = "") -> None:
    """Print a line of results to standard output."""
    print(_CONTROL.sub(" ", line))


def tell(line: str) -> None:
    """Print a message to standard error."""
    print(_CONTROL.sub(" ", line), file=sys.stderr)


def warn(texts: Iterable[str]) -> None:
    """Print each distinct warning to standard error."""
    for text in dict.fromkeys(texts):
        tell(f"Warning: {text}")


def show_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def show_section(title: str, rows: Sequence[Sequence[str]]) -> None:
    """Print a heading over aligned columns, or nothing if there are no rows."""
    if not rows:
        return
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    show()
    show(title)
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        show(f"  {'  '.join(cells)}".rstrip())


def show_table(title: str, table: "pd.DataFrame | FormattedTable") -> None:
    """Print a heading over a table, or nothing if it is empty."""
    text = (table if isinstance(table, FormattedTable) else FormattedTable(table)).text()
    if not text.empty:
        show_section(title, [list(text.columns), *text.to_numpy().tolist()])


def show_lines(title: str, texts: Iterable[str]) -> None:
    """Print a heading over sentences, each wrapped with a hanging indent."""
    wrap = textwrap.TextWrapper(_WIDTH - 2, subsequent_indent="  ", break_on_hyphens=False).wrap
    show_section(title, [[line] for text in texts for line in wrap(text)])


def show_paragraph(text: str) -> None:
    """Print wrapped text after a blank line."""
    show()
    for line in textwrap.wrap(text, _WIDTH, break_on_hyphens=False):
        show(line)


@contextmanager
def progress_bar(first_message: str) -> Iterator[ProgressCallback]:
    """Give a callback that draws a bar on standard error, if that is a terminal.

    Within the block, whatever a library prints stays out of the results.
    """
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
        earlier_stage, stage = stage, re.sub(r"[\d,]", "", progress.message)
        if stage != earlier_stage:
            bar.refresh()

    with bar, redirect_stdout(sys.stderr):
        yield report
