"""Who did what in a project. One record an event, which outlives the run or file it is about."""

import json
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from gbst_core.comparison.plan import without_series
from gbst_core.errors import InputError
from gbst_core.utils.cache import cached
from gbst_core.utils.records import from_record
from gbst_core.workspace import files, identity
from gbst_core.workspace.jobs.job import Job

FOLDER = "history"
_START_ACTIONS = {
    "comparison": "Started training",
    "standard_analysis": "Started the standard analysis",
    "search": "Started a search for settings",
    "scores": "Started scoring",
    "roll_rates": "Started the roll rates",
    "watch_list": "Started the watch list",
}


@dataclass(frozen=True)
class Event:
    """One thing that was done. An `imported` one came in an archive, which anyone can edit."""

    time: str
    action: str
    subject: str = ""
    user_name: str | None = None
    job: str | None = None
    data: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    imported: bool = False

    @property
    def who(self) -> str:
        name = self.user_name or "Not recorded"
        return f"{name} (imported)" if self.imported else name

    @property
    def data_label(self) -> str:
        return f"{self.data['file']} ({self.data['upload'][:8]})" if self.data else ""


def record(project: Path, action: str, subject: str = "", **details: Any) -> None:
    """Add an event in the acting user's name."""
    event = {"time": files.now(), "action": action, "subject": subject, **identity.signature()}
    (project / FOLDER).mkdir(exist_ok=True)
    files.write_record(project / FOLDER / f"{secrets.token_hex(8)}.json", event | details)


def job_started(job: Job) -> None:
    record(job.project_folder, **_start_event(job))


def run_changed(run: Job, action: str, model_label: str, **details: Any) -> None:
    data = data_of(run.project_folder, run.portfolio_id)
    record(run.project_folder, action, model_label, job=run.id, data=data, **details)


def data_of(project: Path, portfolio_id: str) -> dict[str, Any]:
    """Describe a portfolio for an event: its file, the hash of its bytes, and how it was read."""
    stored = files.read_dispensable(project / "portfolios" / portfolio_id / "portfolio.json")
    if stored is None:
        return {}
    reading = {name: stored[name] for name in ("upload", "counts", "mapping")}
    return {"file": stored["name"], "portfolio": portfolio_id, **reading}


def events(project: Path) -> list[Event]:
    """List a project's events, newest first. A job with no event gets one from its own record."""
    history = [_event(path) for path in (project / FOLDER).glob("[!.]*.json")]
    recorded = {event.job for event in history if event.action.startswith("Started")}
    for folder in files.usable(project / "jobs"):
        if folder.name not in recorded and (stored := files.read_optional(folder / "job.json")):
            history.append(from_record(Event, stored | _start_event(Job(folder))))
    return sorted(history, key=lambda event: event.time, reverse=True)


def table(history: list[Event]) -> pd.DataFrame:
    columns = ["Time (UTC)", "Who", "Did", "What", "Data", "Job", "Settings", "Mapping"]
    rows = [
        (
            event.time[:19].replace("T", " "),
            event.who,
            event.action,
            event.subject,
            event.data_label,
            event.job or "",
            json.dumps(event.settings) if event.settings else "",
            json.dumps(event.data["mapping"]) if event.data else "",
        )
        for event in history
    ]
    return pd.DataFrame(rows, columns=columns)


def _start_event(job: Job) -> dict[str, Any]:
    plan = job.settings.get("plan", job.settings)
    models = [job.settings["model"]] if "model" in job.settings else plan.get("models", ())
    return {
        "time": job.created,
        "action": _START_ACTIONS.get(job.kind, f"Started a job: {job.kind.replace('_', ' ')}"),
        "subject": ", ".join(map(str, models)),
        "job": job.id,
        "data": data_of(job.project_folder, job.portfolio_id),
        "settings": without_series(job.settings),
    }


@cached(maxsize=4096)
def _event(path: Path) -> Event:
    try:
        return from_record(Event, files.read_record(path))
    except (InputError, TypeError):
        return Event("", "This entry is damaged", path.name)
