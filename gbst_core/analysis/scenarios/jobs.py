"""Saved scenarios. They belong to the uploaded file, so they outlast a change of mapping."""

import hashlib
from pathlib import Path

from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.errors import InputError
from gbst_core.workspace import files
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project


def saved(project: Project, stored: StoredPortfolio) -> list[Scenario]:
    """In the order of their names."""
    records = map(files.read_optional, _folder(project, stored).glob("[!.]*.json"))
    found = [Scenario.from_dict(record.get("scenario")) for record in records if record]
    return sorted(found, key=lambda scenario: scenario.name.casefold())


def save(project: Project, stored: StoredPortfolio, scenario: Scenario) -> None:
    """Replaces a scenario of the same name."""
    if scenario.name.casefold() == "baseline":
        raise InputError("'Baseline' names the portfolio without changes. Choose another name.")
    path = _path(project, stored, scenario.name)
    path.parent.mkdir(exist_ok=True)
    files.write_record(path, {"scenario": scenario.to_dict()})


def delete(project: Project, stored: StoredPortfolio, name: str) -> None:
    _path(project, stored, name).unlink(missing_ok=True)


def _folder(project: Project, stored: StoredPortfolio) -> Path:
    return project.folder / "uploads" / stored.upload_id / "scenarios"


def _path(project: Project, stored: StoredPortfolio, name: str) -> Path:
    return _folder(project, stored) / f"{hashlib.sha256(name.encode()).hexdigest()[:16]}.json"
