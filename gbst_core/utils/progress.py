"""How long work reports on itself. A callback cancels the work by raising `Cancelled`."""

from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class LossPoint:
    """The negative log-likelihood per loan of one cause's ensemble after `trees` rounds."""

    cause: str
    trees: int
    training: float
    validation: float | None = None


@dataclass(frozen=True)
class Progress:
    """One report from long work to its `progress` callback.

    Attributes
    ----------
    fraction : float
        The share of the work that is done, from 0 to 1.
    message : str
        What is being done, in a few words for the user.
    losses : tuple of LossPoint
        The points of GBST's learning curves that are new since the last report.

    Examples
    --------
    >>> second_half = part_of(lambda progress: print(progress.fraction, progress.message), 0.5, 1)
    >>> second_half(Progress(0.5, "Scoring"))
    0.75 Scoring
    """

    fraction: float
    message: str
    losses: tuple[LossPoint, ...] = ()


ProgressCallback = Callable[[Progress], None]


def ignore_progress(progress: Progress) -> None:
    """Do nothing, as the callback of work that nobody watches."""


def part_of(callback: ProgressCallback, start: float, end: float) -> ProgressCallback:
    """Return a callback for a step that covers the fractions `start` to `end` of the whole."""

    def report(progress: Progress) -> None:
        callback(replace(progress, fraction=start + (end - start) * progress.fraction))

    return report


def nth_part(callback: ProgressCallback, index: int, parts: int) -> ProgressCallback:
    """Return a callback for step `index`, from 0, of `parts` equal steps."""
    return part_of(callback, index / parts, (index + 1) / parts)
