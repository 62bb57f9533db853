"""Last month's mapping, offered again for a file with the same or nearly the same columns."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from gbst_core.errors import InputError
from gbst_core.portfolio import Mapping
from gbst_core.portfolio.mapping import LAYOUT
from gbst_core.portfolio.names import find_column
from gbst_core.portfolio.reader import column_names
from gbst_core.workspace import files
from gbst_core.workspace.portfolios import StoredPortfolio, Upload

_ALIKE = 0.8  # of the columns of the wider file
_ANSWER = "offer_answered.json"


@dataclass(frozen=True)
class Offer:
    source: StoredPortfolio
    mapping: Mapping  # without the source's as-of date, which would cut off the newer events
    added: list[str]
    missing: list[str]

    def differences(self, current: Mapping) -> list[str]:
        """The settings in which taking the offer would change a reading."""
        ours, theirs = current.to_dict(), self.mapping.to_dict()
        changed = []
        for setting in dict.fromkeys([*theirs, *ours]):
            if setting in ("statuses", "kinds"):  # what only one file has is no disagreement
                old, new = getattr(current, setting), getattr(self.mapping, setting)
                differs = any(old.get(key, value) != value for key, value in new.items())
            else:
                differs = ours.get(setting) != theirs.get(setting)
            if differs and setting not in ("last_seen", "as_of"):
                changed.append(setting)
        return changed


def find_offer(
    upload: Upload, columns: list[str], earlier: Iterable[StoredPortfolio]
) -> Offer | None:
    """From the first of `earlier` that fits. `columns` are the upload's, as far as it was read."""
    if files.read_optional(upload.folder / _ANSWER) is not None:
        return None
    for source in earlier:
        offer = _offer(source, columns)
        layout = tuple((key, getattr(source.mapping, key)) for key in LAYOUT)
        if offer is None and any(value for _, value in layout):  # the table is on another sheet
            offer = _offer(source, _columns(upload, layout))
        if offer:
            return offer
    return None


def close_offer(upload: Upload) -> None:
    """Taken or declined: do not ask again about this file."""
    files.write_record(upload.folder / _ANSWER, {"time": files.now()})


def _offer(source: StoredPortfolio, columns: list[str]) -> Offer | None:
    found = {name: here for name in source.columns if (here := find_column(name, columns))}
    if len(found) < _ALIKE * max(len(source.columns), len(columns)):
        return None
    old = source.mapping
    # A role whose column has gone is looked for again. A filter's is not: that is an error to see.
    mapping = old.replace(
        as_of=None,
        kinds={found[name]: kind for name, kind in old.kinds.items() if name in found},
        **{role: found.get(name) for role, name in old.roles.items()},
    )
    if old.status and old.status not in found:
        mapping = mapping.replace(statuses={}, codes_guessed=False)
    added = [name for name in columns if name not in found.values()]
    return Offer(source, mapping, added, [name for name in source.columns if name not in found])


@lru_cache(maxsize=32)
def _columns(upload: Upload, layout: tuple[tuple[str, str | int | None], ...]) -> list[str]:
    try:
        return column_names(upload.path, dict(layout))
    except InputError:
        return []
