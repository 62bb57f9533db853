"""How far the work on a run has come, page by page."""

from dataclasses import dataclass
from typing import Literal

from gbst_core.workspace import pdf_files, report, scenarios
from gbst_core.workspace.lookup import portfolio_of, project_of
from gbst_core.workspace.report_inputs import protocol_job
from gbst_core.workspace.runs import Run

State = Literal["done", "to do", "ready", "optional", "not possible"]

# The page that makes each section of the standard analysis, in the order in which it is run.
_SECTIONS = {
    "explain": "shap",
    "fairness": "fairness",
    "validation": "validation",
    "expected_loss": "expected_loss",
}


@dataclass(frozen=True)
class Stage:
    """`ready`: there is only something to read. `why_not` goes with `not possible`."""

    state: State
    why_not: str = ""


def stages(run: Run) -> dict[str, Stage]:
    """By page, for the champion of a run in which some model has scores."""
    offers = {each.key: each for each in report.sections(run)}
    saved = scenarios.saved(project_of(run), portfolio_of(run))
    return {
        "compare": Stage("ready"),
        "protocols": Stage("done" if protocol_job(run) else "optional"),
        "inside": Stage("optional"),
        "curves": Stage("ready"),
        "what_if": Stage("done" if saved else "optional"),
        "scores": Stage("optional"),
        **{page: _stage(offers[key]) for page, key in _SECTIONS.items()},
        "report": Stage("done" if latest_report(run) else "to do"),
    }


def next_page(found: dict[str, Stage]) -> str | None:
    return next((page for page, stage in found.items() if stage.state == "to do"), None)


def latest_report(run: Run) -> pdf_files.MadeReport | None:
    """The newest PDF on the present champion, unless a result has changed since."""
    label = run.result(run.champion()).label
    newest = next((each for each in pdf_files.made(run) if each.champion == label), None)
    return newest if newest and pdf_files.is_current(run, newest) else None


def _stage(offer: report.Offer) -> Stage:
    if offer.available:
        return Stage("done")
    return Stage("to do") if offer.offered else Stage("not possible", offer.why_not)
