"""A run: the job that trains and scores the models of one plan, and what it has stored."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.comparison import (
    ModelResult,
    Plan,
    Split,
    check_models,
    featured_model,
    make_split,
    run_model,
    suspect,
)
from gbst_core.analysis.plausibility import Suspicion
from gbst_core.analysis.results import to_records
from gbst_core.analysis.scoring import remember_reading
from gbst_core.analysis.significance import all_pairs, pairs_from_records
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES
from gbst_core.progress import Progress, part_of
from gbst_core.workspace import files
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.reporter import Reporter

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

KIND = "comparison"


@dataclass(frozen=True)
class Run(Job):
    """Results can be read while it is still training the other models."""

    @property
    def plan(self) -> Plan:
        return Plan.from_dict(self.settings)

    def split(self) -> Split:
        """Stored before the first result."""
        return Split.from_dict(files.read_record(self.folder / "split.json")["split"])

    def finished_models(self) -> list[str]:
        """The names that have a result, be it a failure, in the plan's order."""
        done = {folder.name for folder in files.published(self.results_folder)}
        return [name for name in self.plan.models if name in done]

    def results(self) -> list[ModelResult]:
        """With `cif` but without `model`, which is at `model_path`."""
        return [_result(self.results_folder / name) for name in self.finished_models()]

    def suspicion(self) -> Suspicion | None:
        """Stored before the first implausibly good result."""
        record = files.read_optional(self.folder / "suspicion.json")
        return Suspicion(**record["suspicion"]) if record else None

    def pairs(self, cause: str) -> pd.DataFrame | None:
        """`all_pairs` of the models. Stored after the last result, and not in older runs."""
        record = files.read_optional(self.folder / "pairs.json")
        return pairs_from_records(record[cause]) if record else None

    def model_path(self, name: str) -> Path:
        return self.results_folder / name / "model.gbst"

    def load_model(self, name: str) -> "LifetimeModel":
        """Shared by every caller, so it must not be refitted or changed."""
        return _model(self.model_path(name))

    def result(self, name: str) -> ModelResult:
        return _result(self.results_folder / name)

    def scored_models(self) -> list[str]:
        return [result.name for result in self.results() if not result.error]

    def champion(self) -> str:
        """The model that the analyst chose, and until then the featured one."""
        chosen = (files.read_optional(self.folder / "champion.json") or {}).get("model")
        return chosen if chosen in self.scored_models() else featured_model(self.results())

    def choose_champion(self, name: str) -> None:
        if name not in (scored := self.scored_models()):
            raise InputError(f"'{name}' has no result in this run. Choose: {', '.join(scored)}.")
        files.write_record(self.folder / "champion.json", {"model": name})


def train(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    """Train the models that have no result yet, and store each as it finishes."""
    from gbst_core.models.warm_up import warm_up

    run, book = Run(job.folder), portfolio.load()
    plan = run.plan
    check_models(plan)
    if not (run.folder / "split.json").exists():
        files.write_record(run.folder / "split.json", {"split": make_split(book, plan).to_dict()})
    split = run.split()
    reporter(Progress(len(run.finished_models()) / len(plan.models), "Getting ready"))
    warm_up(plan.models)  # or the leaderboard would count compiling as training

    for at, name in enumerate(plan.models):
        if name in run.finished_models():
            continue
        reporter.begin(name)
        progress = part_of(reporter, at / len(plan.models), (at + 1) / len(plan.models))
        result = run_model(book, plan, split, name, progress)
        if run.suspicion() is None and (found := suspect(book, plan, split, result, progress)):
            files.write_record(run.folder / "suspicion.json", {"suspicion": found.to_dict()})
        reporter.flush()
        with files.draft_folder(run.results_folder) as draft:
            files.write_record(draft / "result.json", {"result": result.to_dict()})
            if result.cif is not None:
                np.save(draft / "cif.npy", result.cif, allow_pickle=False)
            if result.model is not None:
                remember_reading(result.model, book)
                result.model.save(draft / "model.gbst")
            files.publish(draft, name)

    reporter(Progress(1.0, "Testing the differences"))
    assert book.outcomes is not None  # make_split refuses a file without them
    held_out, results = book.outcomes.iloc[split.test], run.results()
    pairs = {cause: to_records(all_pairs(held_out, results, cause, plan.seed)) for cause in CAUSES}
    files.write_record(run.folder / "pairs.json", pairs)


@lru_cache(maxsize=8)
def _model(path: Path) -> "LifetimeModel":
    from gbst_core.models.registry import load_model

    return load_model(path)


@lru_cache(maxsize=48)
def _result(folder: Path) -> ModelResult:
    stored = files.read_record(folder / "result.json")["result"]
    cif = None
    if (folder / "cif.npy").exists():
        cif = np.load(folder / "cif.npy", allow_pickle=False)
        cif.flags.writeable = False  # every session gets this same array
    return ModelResult.from_dict(stored, cif=cif)
