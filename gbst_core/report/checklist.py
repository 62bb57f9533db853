"""Which analyses are done for a run's champion, and so which sections its report can have."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass

from gbst_core.analysis.registry import ANALYSES, module_of
from gbst_core.errors import InputError
from gbst_core.workspace import files
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, StepStatus

TITLES = {
    "summary": "Summary",
    "data": "Data and exclusions",
    "method": "Method",
    "comparison": "Comparison of models",
    "monthly": "AUC and KS by month",
    "deciles": "Default by decile of risk",
    "curves": "Cumulative incidence",
    **{analysis.section: analysis.title for analysis in ANALYSES.values() if analysis.section},
    "limitations": "Limitations and warnings",
    "appendix": "Appendix: reproducing this report",
}

_FAILURES = "report-failures.json"
# Stored PDFs carry the fingerprint, so these parts keep their order. Others follow them.
_FINGERPRINT_ORDER = ("attributes", "scenarios", "grades", "validated", "unexplained", "loss")


@dataclass(frozen=True)
class SectionStatus:
    """Whether a section can be printed, and if not, why not and `how` to get it.

    It is `offered` if the standard analysis can make it, and `failed` if that tried in vain.
    """

    key: str
    title: str
    available: bool = True
    why_not: str = ""
    how: str = ""
    offered: bool = False
    failed: bool = False


def steps() -> dict[str, AnalysisStep]:
    """Return the step of each analysis that has one, by the analysis's name."""
    return {name: module_of(name, "jobs").STEP for name in ANALYSES if ANALYSES[name].page}


def page_statuses(run: Run) -> dict[str, StepStatus]:
    """Return the status of each analysis by its page. A step that failed is "not possible"."""
    failures, statuses = _failures(run).get(run.champion(), {}), {}
    for name, step in steps().items():
        if (analysis := ANALYSES[name]).on_request:
            continue
        status = step.status(run)
        if status.state == "to do" and analysis.section in failures:
            status = StepStatus("not possible", failures[analysis.section])
        if status.state != "not applicable":
            statuses[str(analysis.page)] = status
    return statuses


def sections(run: Run) -> list[SectionStatus]:
    """Return the status of every section, in the report's order, without reading a result."""
    statuses = {key: SectionStatus(key, title) for key, title in TITLES.items()}
    failures = _failures(run).get(run.champion(), {})
    if run.plan.horizon == 1:
        why_not = "The model has one period, so it has no curves."
        statuses["curves"] = SectionStatus("curves", TITLES["curves"], False, why_not)
    for name, step in steps().items():
        if (key := ANALYSES[name].section) is None:
            continue
        status = step.status(run)
        if ANALYSES[name].on_request and status.state == "optional":
            failure = failures.get(key, "")
            status = StepStatus("not possible" if failure else "not applicable", failure)
        if status.state == "not applicable":
            del statuses[key]
        elif status.state == "not possible":
            statuses[key] = SectionStatus(key, TITLES[key], False, status.why_not)
        elif status.state == "to do":
            why_not = failures.get(key, "It has not been run for this champion.")
            page = ANALYSES[name].page_title or str(ANALYSES[name].page).replace("_", " ")
            how = f"Run it on the {page.capitalize()} page."
            failed = key in failures
            statuses[key] = SectionStatus(key, TITLES[key], False, why_not, how, not failed, failed)
    return list(statuses.values())


def check_section_keys(keys: Collection[str]) -> None:
    if unknown := [key for key in keys if key not in TITLES]:
        raise InputError(f"There is no section '{unknown[0]}'. Choose from: {', '.join(TITLES)}.")


def record_failure(run: Run, section: str, reason: str) -> None:
    """Keep the reason why the standard analysis could not make a section for this champion."""
    failures = _failures(run)
    failures.setdefault(run.champion(), {})[section] = reason
    files.write_record(run.folder / _FAILURES, {"models": failures})


def fingerprint(run: Run) -> str:
    """Return a hash that changes with any result or choice behind the run's report."""
    parts: dict[str, object] = {}
    for step in steps().values():
        parts |= step.fingerprint(run) if step.fingerprint else {}
    values: list[object] = [
        run.champion(),
        run.scored_models(),
        [parts.pop("ablation"), parts.pop("protocol")],
    ]
    values += [parts.pop(name) for name in _FINGERPRINT_ORDER]
    return hashlib.sha256(json.dumps([*values, *parts.values()]).encode()).hexdigest()[:24]


def _failures(run: Run) -> dict[str, dict[str, str]]:
    """Read the reasons, by model and section."""
    return (files.read_optional(run.folder / _FAILURES) or {}).get("models", {})
