"""How an analysis takes part in a run's checklist, standard analysis and recipe."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from gbst_core.utils.progress import ProgressCallback
from gbst_core.workspace.runs import Run


@dataclass(frozen=True)
class StepStatus:
    """How far an analysis has come for a run's champion.

    "ready" means that there is only something to read. `why_not` explains "not possible".
    An analysis that is "not applicable" to this kind of portfolio goes unmentioned.
    """

    state: Literal["done", "to do", "ready", "optional", "not possible", "not applicable"]
    why_not: str = ""


@dataclass(frozen=True)
class RecipePart:
    """A choice of the analyst's that `gbst report --recipe` needs to reproduce a report.

    Parameters
    ----------
    key : str
        Its key in the recipe's JSON.
    write : callable
        ``write(run)`` gives the choice as JSON values, or None if none was made.
    read : callable
        ``read(stored)`` turns those values back into the choice. It is called before training,
        so that an edited recipe is refused early.
    apply : callable
        ``apply(run, choice, progress)`` makes the same choice in a new run.
    """

    key: str
    write: Callable[[Run], Any]
    read: Callable[[Any], Any]
    apply: Callable[[Run, Any, ProgressCallback], object]


@dataclass(frozen=True)
class AnalysisStep:
    """What an analysis does for a run. Its `jobs.py` names one `STEP`.

    Parameters
    ----------
    status : callable
        ``status(run)`` gives a `StepStatus`. The home page asks on every draw, so it must read
        neither the loans nor a result.
    complete : callable, optional
        ``complete(run, progress)`` does in this process what is "to do". An `InputError` leaves
        the section out of the report, with its message as the reason.
    fingerprint : callable, optional
        ``fingerprint(run)`` gives named JSON values that change whenever the section would, so
        that an outdated PDF is not offered. They hold no ids, which importing a project changes.
    recipe : tuple of RecipePart
        The analyst's choices behind the section.
    after_training : callable, optional
        ``after_training(run, progress)`` stores what would keep the page's first visit waiting.
    """

    status: Callable[[Run], StepStatus] = lambda run: StepStatus("optional")
    complete: Callable[[Run, ProgressCallback], object] | None = None
    fingerprint: Callable[[Run], dict[str, Any]] | None = None
    recipe: tuple[RecipePart, ...] = ()
    after_training: Callable[[Run, ProgressCallback], object] | None = None
