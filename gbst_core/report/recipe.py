"""Every choice behind a report's figures, as the file that `gbst report --recipe` reads."""

import json
import shlex
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gbst_core.comparison.plan import ECONOMY, Plan, without_series
from gbst_core.errors import InputError
from gbst_core.models.economy.settings import split_history
from gbst_core.portfolio.macro.series import Macro, folded
from gbst_core.report import checklist
from gbst_core.utils import records
from gbst_core.workspace import runs
from gbst_core.workspace.project import portfolio_of, upload_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import RecipePart

FILE_NAME = "recipe.json"
# The order in which a recipe lists these choices. Others follow them.
_ORDER = ("attributes", "ablation", "protocol", "scenarios", "validation", "expected_loss")


@dataclass(frozen=True)
class Recipe:
    """Everything that reproduces a report from its loan tape, each part in its stored form.

    `adopted` has the labels of the models that were added after training, and `choices` has what
    the analyses wrote, by the key of each `RecipePart`.
    """

    sha256: str
    mapping: dict[str, Any]
    plan: dict[str, Any]
    champion: str
    adopted: list[str] = field(default_factory=list)
    choices: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, run: Run) -> "Recipe":
        """Collect the choices behind the report on a run's champion."""
        adopted, champion = run.adopted_models(), run.champion()
        if champion in adopted:  # the name that it will get, where an earlier one has been removed
            champion = runs.adopted_name(adopted.index(champion) + 1)
        return cls(
            upload_of(run).sha256(),
            portfolio_of(run).mapping.to_dict(),
            run.plan.to_dict(),
            champion,
            [run.result(name).label for name in adopted],
            {part.key: part.write(run) for part in recipe_parts()},
        )

    @classmethod
    def load(cls, path: Path, macro: Macro | None = None) -> "Recipe":
        """Read and check a recipe, which may have been copied from a PDF or edited.

        An abridged one takes its series from `macro`.
        """
        try:
            stored = records.RECIPE.read(json.loads(path.read_bytes()), path)
            stored = _with_series(stored, macro)
            choices = {part.key: stored.pop(part.key, None) for part in recipe_parts()}
            recipe = cls(**stored, choices=choices)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"'{path}' is not a report's recipe. Download it from the Report page, or copy it "
                "whole from the report's appendix."
            ) from None
        readers: dict[str, Callable[[Any], object]] = {"plan": Plan.from_dict, "adopted": "".join}
        for key, read in (readers | {part.key: part.read for part in recipe_parts()}).items():
            try:
                if value := (stored | choices).get(key):
                    read(value)
            except (AttributeError, KeyError, TypeError):
                raise InputError(
                    f"The '{key}' of '{path}' cannot be read. Download the recipe again, or copy "
                    "it whole from the report's appendix."
                ) from None
        return recipe

    def abridged(self, followed: Collection[str]) -> "Recipe":
        """Return it for print: the macro history as a hash, and paths of `followed` series only."""
        choices = _only_series(without_series(self.choices), {folded(name) for name in followed})
        return replace(self, plan=without_series(self.plan), choices=choices)

    def to_json(self) -> str:
        parts = records.to_record(self, omit=["choices"]) | dict.fromkeys(_ORDER) | self.choices
        return _compact(records.RECIPE.stamp({k: v for k, v in parts.items() if v})) + "\n"

    def command(self, file_name: str, applicants: str = "") -> str:
        """Return the `gbst report` command that follows this recipe."""
        path = f"./{file_name}" if file_name.startswith("-") else file_name
        adopted = (f"--adopt=adopted-{number + 1}.gbst" for number in range(len(self.adopted)))
        joined = [f"--applicants={applicants}"] if applicants else []
        economies = (model.get(ECONOMY) or {} for model in self.plan["models"].values())
        macros = (name for one in economies if one for name in one.get("files", ["MACRO_FILE"]))
        joined += [f"--macro={name}" for name in dict.fromkeys(macros)]
        flags = [*joined, "--recipe", FILE_NAME, *adopted, "-o", "report.pdf"]
        return shlex.join(["gbst", "report", path, *flags])


def recipe_parts() -> list[RecipePart]:
    """Return the parts of every analysis, in the order in which they are applied."""
    return [part for step in checklist.steps().values() for part in step.recipe]


def _only_series(record: Any, names: set[str]) -> Any:
    """Leave out of each scenario's path the series that move no figure. At least one stays."""
    if isinstance(record, list):
        return [_only_series(item, names) for item in record]
    if not isinstance(record, dict):
        return record
    if not isinstance(series := record.get("series"), list):
        return {key: _only_series(item, names) for key, item in record.items()}
    kept = [one for one in series if folded(one["name"]) in names or one.get("is_unnamed")]
    return record | {"series": kept or series[:1]}


def _with_series(record: Any, macro: Macro | None) -> Any:
    """Undo `without_series`, and refuse a history that is not the recipe's."""
    if not isinstance(record, dict):
        return record
    if not (isinstance(given := record.get("history"), dict) and "as_of" in record):
        return {key: _with_series(item, macro) for key, item in record.items()}
    if macro is None:
        if "series" in given:
            return record
        raise InputError("This recipe has only the hash of its macro history. Add --macro FILE.")
    whole = record | split_history(macro, record["as_of"])
    wanted, found = (without_series(one)["history"]["sha256"] for one in (record, whole))
    if found != wanted:
        raise InputError(
            "--macro does not give the history of this recipe. Give the same files in the same "
            "order, or use the whole recipe from the Report page without --macro."
        )
    return whole


def _compact(value: Any, indent: str = "", room: int = 88) -> str:
    """Write JSON whose lines fit a page and break only between values, so it can be copied."""
    line = json.dumps(value, ensure_ascii=False)
    if len(line) <= room or not isinstance(value, dict | list | tuple):
        return line
    inner, lines = indent + " ", [""]
    if isinstance(value, dict):
        entries = [(f"{json.dumps(key, ensure_ascii=False)}: ", v) for key, v in value.items()]
    else:
        entries = [("", item) for item in value]
    for key, item in entries:
        text = key + _compact(item, inner, 86 - len(inner + key))
        if "\n" in lines[-1] + text or len(inner + lines[-1] + text) > 84:
            lines.append(text)
        else:
            lines[-1] += f", {text}" if lines[-1] else text
    body = ",\n".join(inner + row for row in lines if row)
    return f"{line[0]}\n{body}\n{indent}{line[-1]}"
