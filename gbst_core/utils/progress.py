"""How long work reports on itself. A callback cancels the work by raising `Cancelled`."""

from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class LossPoint:
    """Negative log-likelihood per loan of one cause's ensemble after `trees` rounds."""

    cause: str
    trees: int
    training: float
    validation: float | None = None


@dataclass(frozen=True)
class Progress:
    """`fraction` runs from 0 to 1; `losses` holds the points that are new since the last report."""

    fraction: float
    message: str
    losses: tuple[LossPoint, ...] = ()


ProgressCallback = Callable[[Progress], None]


def ignore_progress(progress: Progress) -> None:
    """The callback of work that nobody watches."""


def part_of(callback: ProgressCallback, start: float, end: float) -> ProgressCallback:
    """A callback for one step, which covers the stretch from `start` to `end` of the whole."""

    def report(progress: Progress) -> None:
        callback(replace(progress, fraction=start + (end - start) * progress.fraction))

    return report


def nth_part(callback: ProgressCallback, index: int, parts: int) -> ProgressCallback:
    """A callback for step `index`, from 0, of `parts` equal steps."""
    return part_of(callback, index / parts, (index + 1) / parts)
