"""A portfolio's macro history. It belongs to the uploaded file, so it outlasts a new mapping."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

from gbst_core.comparison.plan import ECONOMY, Plan
from gbst_core.errors import InputError
from gbst_core.models.catalogue import traits
from gbst_core.models.economy import Driver, dated_outcomes, economy_settings
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.macro import Macro, read_macro
from gbst_core.utils.cache import cached
from gbst_core.workspace import files, history
from gbst_core.workspace.portfolios import StoredPortfolio, safe_name


@dataclass(frozen=True)
class MacroFiles:
    """The series of some macro files, the files' `names`, and when they were `added`."""

    macro: Macro
    names: list[str]
    added: str

    def add_to(
        self,
        plan: Plan,
        book: Portfolio,
        drivers: Iterable[Driver] | None = None,
        region: str | None = None,
    ) -> Plan:
        """Give each form of GBST in a plan the economy, as `economy_settings` describes."""
        economy = economy_settings(self.macro, book, drivers, region) | {"files": self.names}
        forms = {name: {**plan.models[name], ECONOMY: economy} for name in followers(plan)}
        return replace(plan, models={**plan.models, **forms})


def followers(plan: Plan) -> list[str]:
    """List the plan's models that can follow the economy."""
    return [name for name in plan.models if traits(name).is_gbst]


def load(stored: StoredPortfolio) -> MacroFiles | None:
    try:
        return _read(_path(stored), _path(stored).stat().st_mtime_ns)
    except FileNotFoundError:
        return None


def save(stored: StoredPortfolio, sources: Sequence[tuple[str, BinaryIO | Path]]) -> None:
    """Read (name, content) pairs, and keep their series in place of any earlier ones."""
    book, names = stored.load(), [name for name, _ in sources]
    dated_outcomes(book)  # refuses loans without dates
    with TemporaryDirectory() as folder:
        paths = [Path(folder, str(place), safe_name(name)) for place, name in enumerate(names)]
        for path, (_, content) in zip(paths, sources, strict=True):
            path.parent.mkdir()
            if isinstance(content, Path):
                path.write_bytes(content.read_bytes())
            else:
                content.seek(0)
                path.write_bytes(content.read())
        macro = read_macro(paths)
    if not macro.regions:  # whose column may be for the analyst to choose
        economy_settings(macro, book)
    record = {"macro": macro.to_dict(), "names": names, "added": files.now()}
    files.write_record(_path(stored), record | {"warnings": list(macro.warnings)})
    _note(stored, "Added macro files", names)


def remove(stored: StoredPortfolio) -> None:
    """Delete the series. Runs keep those that they were trained with."""
    _path(stored).unlink(missing_ok=True)
    _note(stored, "Removed the macro files", [])


def _path(stored: StoredPortfolio) -> Path:
    return stored.upload.folder / "macro.json"


def _note(stored: StoredPortfolio, action: str, names: list[str]) -> None:
    project = stored.folder.parents[1]
    history.record(project, action, ", ".join(names), data=history.data_of(project, stored.id))


@cached(maxsize=4)
def _read(path: Path, _stamp: int) -> MacroFiles:
    try:
        record = files.read_record(path)
        names = [str(name) for name in record["names"]]
        macro = replace(Macro.from_dict(record["macro"]), warnings=tuple(record["warnings"]))
        return MacroFiles(macro, names, str(record["added"]))
    except (InputError, KeyError, TypeError):
        raise InputError(
            "The stored macro files cannot be read. Add them again on the Economy page."
        ) from None
