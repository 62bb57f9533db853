"""A run: the job that trains and scores the models of one plan, and what it has stored."""

import hashlib
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from filelock import FileLock

from gbst_core.comparison.compare import check_models, run_model, score_model, suspect
from gbst_core.comparison.leaderboard import featured_model
from gbst_core.comparison.leakage import Leakage
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.results import ModelResult
from gbst_core.comparison.significance import all_pairs, pairs_from_records
from gbst_core.comparison.split import TRUE_PATH, Split, make_split
from gbst_core.errors import InputError
from gbst_core.models.reading import remember_reading
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio import Portfolio
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import Progress, part_of
from gbst_core.utils.records import to_rows
from gbst_core.workspace import files, history
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.portfolios import StoredPortfolio, Upload

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

KIND = "comparison"
ADOPTED_AS = "adopted_as"  # in a model's metadata: its `adoption_mark`
_ADOPTED = "adopted-"
_REMOVED = "removed.json"


@dataclass(frozen=True)
class Run(Job):
    """The job that trains a plan's models and scores them on held-out loans.

    A model's result can be read while the others are still training. `Project.start_run`
    makes one.

    Attributes
    ----------
    plan : Plan
        The models, the horizon and the split.

    Examples
    --------
    >>> from pathlib import Path
    >>> from gbst_core.workspace import open_project
    >>> project = open_project("workspace")
    >>> upload = project.add_upload("loans.csv", Path("data_samples/simulated_durations.csv"))
    >>> from gbst_core.comparison.plan import Plan
    >>> run = project.start_run(project.read(upload), Plan(12, {"cox": {}}))
    >>> run.plan.horizon
    12
    >>> run.cancel()
    """

    @property
    def plan(self) -> Plan:
        return Plan.from_dict(self.settings)

    def split(self) -> Split:
        """Return the training and held-out loans. They are stored before the first result."""
        return Split.from_dict(files.read_record(self.folder / "split.json")["split"])

    def finished_models(self) -> list[str]:
        """List the plan's models that have a result, even a failure, in the plan's order."""
        finished = {folder.name for folder in files.committed(self.results_folder)}
        return [name for name in self.plan.models if name in finished]

    def adopted_models(self) -> list[str]:
        """List the names that `adopt` gave, oldest first. They are not in the plan or `MODELS`."""
        names = [folder.name for folder in files.committed(self.results_folder)]
        return sorted((n for n in names if n.startswith(_ADOPTED)), key=lambda n: (len(n), n))

    def results(self) -> list[ModelResult]:
        """Return the plan's results, then the adopted ones. They hold `cif` but not `model`."""
        return [self.result(name) for name in (*self.finished_models(), *self.adopted_models())]

    def model_kind(self, name: str) -> str:
        """Return the key in `MODELS` of a result's kind of model, also where it was adopted."""
        if not name.startswith(_ADOPTED):
            return name
        return str(files.read_record(self.results_folder / name / "adopted.json")["kind"])

    def adopt(
        self,
        model: "LifetimeModel",
        label: str,
        notes: Iterable[str] = (),
        action: str = "Added a model",
    ) -> str:
        """Make a fitted model a result of this run, and give its name. The champion stays.

        It must have learned from none of the held-out loans, on which it is scored and tested
        against the others. `notes` go with its figures, into its file and, under `action`, into
        the history.
        """
        plan, label = self.plan, " ".join(label.split())
        if not label:
            raise InputError("The model has no label. Give it one.")
        if getattr(model, "horizon_", None) != plan.horizon:
            raise InputError(
                f"This run compares models up to month {plan.horizon}. Adopt one that was fitted "
                "for that horizon."
            )
        if not self.finished_models():
            raise InputError("This run has no results yet. Wait for its first model.")
        book = self._portfolio().load()
        model = copy(model)  # the caller's may be shared
        notes = [*notes, *([TRUE_PATH] if model.economy_ and not plan.follows_economy else [])]
        model.notes_ = list(dict.fromkeys([*notes, *model.notes_]))
        model.metadata_ = dict(model.metadata_)
        with FileLock(self.folder / "adopt.lock"):  # two tabs must not take the same name
            # Results are cached and stored by name, so a removed model's is never given again.
            name = adopted_name(len({*self.adopted_models(), *self._removed()}) + 1)
            taken = {result.label for result in self.results()}
            labels = (label, *(f"{label} ({number})" for number in range(2, len(taken) + 2)))
            label = next(candidate for candidate in labels if candidate not in taken)
            model.metadata_[ADOPTED_AS] = adoption_mark(self._portfolio(), self.split(), label)
            result = score_model(book, plan, self.split(), model, name, label)
            if self.scored_models() and not (self.folder / "champion.json").exists():
                # One that was never chosen would give way to a new model that ranks better.
                files.write_record(self.folder / "champion.json", {"model": self.champion()})
            # Killed before the new tests are stored, the old ones must not pass for all of them.
            (self.folder / "pairs.json").unlink(missing_ok=True)
            _store_result(self, book, result, adopted={"kind": model.kind, "created": files.now()})
            _store_pairs(self, book)
        history.run_changed(self, action, label, settings={"notes": notes} if notes else {})
        return name

    def remove_adopted(self, name: str) -> None:
        """Delete an adopted model and test the others again. `Project.remove_model` calls this."""
        with FileLock(self.folder / "adopt.lock"):
            if name not in self.adopted_models():
                raise InputError("Only a model that was added after training can be removed.")
            label = self.result(name).label
            if name in self.scored_models() and name == self.champion():
                raise InputError(f"{label} is the champion. Choose another champion first.")
            files.write_record(self.folder / _REMOVED, {"models": [*self._removed(), name]})
            (self.folder / "pairs.json").unlink(missing_ok=True)
            # Its result, and what other steps keep under its name.
            for folder in list(self.folder.glob(f"*/{name}")):
                files.remove(folder)
            _store_pairs(self, self._portfolio().load())
        history.run_changed(self, "Removed a model", label)

    def suspicion(self) -> Leakage | None:
        """Return the evidence of leakage, if a result was too good to be true."""
        record = files.read_optional(self.folder / "suspicion.json")
        return Leakage(**record["suspicion"]) if record else None

    def pairs(self, cause: str) -> pd.DataFrame | None:
        """Return the paired tests of all models for a cause, or None before the last result."""
        record = files.read_dispensable(self.folder / "pairs.json")
        return pairs_from_records(record[cause]) if record else None

    def model_path(self, name: str) -> Path:
        """Return the file of a model, which was fitted on the training loans only."""
        return self.results_folder / name / "model.gbst"

    def load_model(self, name: str) -> "LifetimeModel":
        """Load a model. Every caller shares it, so it must not be refitted or changed."""
        return _load_model(self.model_path(name))

    def result(self, name: str) -> ModelResult:
        """Return a model's result. A damaged one is a failure, so that the others still open."""
        try:
            return _load_result(self.results_folder / name)
        except (files.DamagedFile, FileNotFoundError):
            if not (self.results_folder / name).is_dir():
                raise
            return ModelResult(name, name, error="Its stored result is damaged. Train it again.")

    def scored_models(self) -> list[str]:
        """List the models that were trained and scored without an error."""
        return [result.name for result in self.results() if not result.error]

    def champion(self) -> str:
        """Return the name of the model that the analyst chose, and until then the featured one."""
        chosen = self._chosen()
        return chosen if chosen in self.scored_models() else featured_model(self.results())

    def champion_warning(self) -> str | None:
        """Return a warning if damage to a file has put another model in the chosen one's place."""
        if not (self.folder / "champion.json").exists() or self._chosen() in self.scored_models():
            return None
        return (
            "The chosen champion's record is damaged, and another model stands in for it. "
            "Choose the champion again, or train again."
        )

    def choose_champion(self, name: str) -> None:
        """Make a scored model the one that the pages and the report are about."""
        if name not in (scored := self.scored_models()):
            raise InputError(f"'{name}' has no result in this run. Choose: {', '.join(scored)}.")
        files.write_record(self.folder / "champion.json", {"model": name})
        history.run_changed(self, "Chose the champion", self.result(name).label)

    def _chosen(self) -> str:
        return str((files.read_dispensable(self.folder / "champion.json") or {}).get("model", ""))

    def _removed(self) -> list[str]:
        return (files.read_optional(self.folder / _REMOVED) or {}).get("models", [])

    def _portfolio(self) -> StoredPortfolio:
        return StoredPortfolio(self.project_folder / "portfolios" / self.portfolio_id)


def adopted_name(number: int) -> str:
    return f"{_ADOPTED}{number}"


def adoption_mark(portfolio: StoredPortfolio, split: Split, label: str) -> dict[str, str]:
    """Return what tells an adopted model's file from one that may know the held-out loans."""
    loans = portfolio.upload_id.encode() + np.asarray(split.test, "<i8").tobytes()
    return {"label": label, "held_out": hashlib.sha256(loans).hexdigest()}


def train(run: Run, reporter: Reporter) -> None:
    """Train the models that have no result yet, and store each as it finishes."""
    from gbst_core.models.experience import Evidence
    from gbst_core.models.warm_up import warm_up

    plan, book = run.plan, run._portfolio().load()
    check_models(plan)
    if not (run.folder / "split.json").exists():
        files.write_record(run.folder / "split.json", {"split": make_split(book, plan).to_dict()})
    split = run.split()
    reporter(Progress(len(run.finished_models()) / len(plan.models), "Getting ready"))
    warm_up(plan.models)  # or the leaderboard would count compiling as training
    upload = Upload(run.project_folder / "uploads" / run._portfolio().upload_id)
    evidence = Evidence.read(book, upload.path) if upload.folder.is_dir() else Evidence(book)

    for position, name in enumerate(plan.models):
        if name in run.finished_models():
            continue
        reporter.begin(name)
        progress = part_of(reporter, position / len(plan.models), (position + 1) / len(plan.models))
        result = run_model(book, plan, split, name, progress)
        if run.suspicion() is None and (leakage := suspect(book, plan, split, result, progress)):
            files.write_record(run.folder / "suspicion.json", {"suspicion": leakage.to_dict()})
        if result.model is not None:
            evidence.teach(result.model)
        reporter.flush()
        _store_result(run, book, result)

    reporter(Progress(1.0, "Testing the differences"))
    _store_pairs(run, book)


def _store_result(
    run: Run, book: Portfolio, result: ModelResult, adopted: dict[str, str] | None = None
) -> None:
    with files.temporary_folder(run.results_folder) as temporary:
        files.write_record(temporary / "result.json", {"result": result.to_dict()})
        if adopted:
            files.write_record(temporary / "adopted.json", adopted)
        if result.cif is not None:
            files.write_array(temporary / "cif.npy", result.cif)
        if result.model is not None:
            remember_reading(result.model, book)
            result.model.save(temporary / "model.gbst")
        files.commit(temporary, result.name)


def _store_pairs(run: Run, book: Portfolio) -> None:
    assert book.outcomes is not None  # make_split refuses a file without them
    held_out, results, seed = book.outcomes.iloc[run.split().test], run.results(), run.plan.seed
    pairs = {cause: to_rows(all_pairs(held_out, results, cause, seed)) for cause in CAUSES}
    files.write_record(run.folder / "pairs.json", pairs)


@cached(maxsize=8)
def _load_model(path: Path) -> "LifetimeModel":
    from gbst_core.models.registry import load_model

    return load_model(path)


@cached(maxsize=48)
def _load_result(folder: Path) -> ModelResult:
    record = files.read_record(folder / "result.json")
    try:
        cif = None
        if not record["result"]["error"]:
            cif = np.load(folder / "cif.npy", allow_pickle=False)
            cif.flags.writeable = False  # every session gets this same array
        return ModelResult.from_dict(record["result"], cif=cif)
    except InputError:
        raise
    except (EOFError, KeyError, ValueError) as error:
        raise files.DamagedFile(folder) from error
