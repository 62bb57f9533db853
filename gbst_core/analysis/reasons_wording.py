"""The analyst's words for each column's reason. A template is only ever searched and replaced."""

import json
import re
import unicodedata
from dataclasses import dataclass, field, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

from gbst_core.analysis.reasons_values import FORMATS, as_code, format_value, is_blank, plain_name
from gbst_core.errors import InputError

VERSION = 1
_PLACE = re.compile(r"\{(name|value)\}")
_LONGEST = 300
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


@dataclass(frozen=True)
class Phrase:
    """One column's wording. Whatever is empty takes the default."""

    name: str = ""
    sentence: str = ""
    if_blank: str = ""
    format: str = ""
    labels: dict[str, str] = field(default_factory=dict)  # a value -> its words

    def check(self, column: str) -> None:
        where = f"In the wording of '{column}'"
        if not isinstance(self.labels, dict):
            raise InputError(f'{where}, the labels must look like {{"1": "owner"}}.')
        for text in (self.name, self.sentence, self.if_blank, self.format, *self.labels.values()):
            _check_text(text, where)
        for template in (self.sentence, self.if_blank):
            if stray := re.search(r"\{[^{}]*\}?|\}", _PLACE.sub("", template)):
                raise InputError(
                    f"{where}, '{stray[0]}' cannot be filled in. Use only {{name}} and {{value}}."
                )
        if self.format and self.format not in FORMATS:
            raise InputError(f"{where}, the format is '{self.format}'. Use: {', '.join(FORMATS)}.")


@dataclass(frozen=True)
class Wording:
    """`revision` counts the saves on the page; 0 is the default wording."""

    columns: dict[str, Phrase] = field(default_factory=dict)
    currency: str = ""
    revision: int = 0

    def __post_init__(self) -> None:
        _check_text(self.currency, "In the wording's currency")
        if not isinstance(self.revision, int):
            raise InputError("In the wording, 'revision' must be a whole number.")
        for column, phrase in self.columns.items():
            phrase.check(column)

    def say(self, column: str, value: Any, guessed_format: str) -> str:
        phrase = self.columns.get(column, _DEFAULT)
        usual = default_phrase(column, guessed_format)
        if is_blank(value):
            template, shown = phrase.if_blank.strip() or usual.if_blank, "not given"
        else:
            template = phrase.sentence.strip() or usual.sentence
            shown = phrase.labels.get(as_code(value)) or format_value(
                value, phrase.format or guessed_format, self.currency
            )
        filling = {"name": phrase.name.strip() or usual.name, "value": shown}
        return _PLACE.sub(lambda place: filling[place[1]], template)

    def to_dict(self) -> dict[str, Any]:
        columns = {
            column: {key: value for key, value in vars(phrase).items() if value}
            for column, phrase in self.columns.items()
        }
        return {"version": VERSION, **vars(self), "columns": columns}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, ensure_ascii=False) + "\n"

    @classmethod
    def from_dict(cls, saved: Any) -> "Wording":
        example = 'A wording must look like {"columns": {"dti": {"name": "Debt to income"}}}.'
        if not isinstance(saved, dict) or not isinstance(saved.get("columns"), dict):
            raise InputError(example)
        settings = dict(saved)
        if (version := settings.pop("version", VERSION)) != VERSION:
            raise InputError(
                f"This wording has version {version}, and this release reads version {VERSION}. "
                "Upgrade GBST Workbench."
            )
        _check_keys(settings, cls)
        for each in settings["columns"].values():
            if not isinstance(each, dict):
                raise InputError(example)
            _check_keys(each, Phrase)
        columns = {name: Phrase(**each) for name, each in settings.pop("columns").items()}
        return cls(columns, **settings)

    @classmethod
    def from_json(cls, content: bytes) -> "Wording":
        try:
            saved = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"The wording is not JSON in UTF-8: {error}. Download one from the Explain page."
            ) from None
        return cls.from_dict(saved)

    @classmethod
    def load(cls, path: Path) -> "Wording":
        try:
            return cls.from_json(path.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot open the wording '{path}': {error.strerror}.") from None


_DEFAULT = Phrase()


@lru_cache(maxsize=4096)
def default_phrase(column: str, style: str) -> Phrase:
    """A colon where "is" would read badly: after a plural, or before yes or no."""
    name = plain_name(column)
    plural = re.search(r"^(Months|Days|Years) |[^sui]s$", name) and "umber of" not in name
    joint = ":" if plural or style == "yes/no" else " is"
    return Phrase(name, f"{{name}}{joint} {{value}}", f"{{name}}{joint} not given", style)


def parse_labels(text: str, column: str) -> dict[str, str]:
    """'0 = male; 1 = female' as a dict."""
    pairs = [part.rpartition("=") for part in text.split(";") if part.strip()]
    if not all(value.strip() and words.strip() for value, _, words in pairs):
        raise InputError(f"Write the value labels of '{column}' like this: 1 = owner; 2 = tenant.")
    return {value.strip(): words.strip() for value, _, words in pairs}


def _check_keys(given: dict[str, Any], kind: type) -> None:
    known = [each.name for each in fields(kind)]
    if unknown := [key for key in given if key not in known]:
        raise InputError(f"A wording has no setting '{unknown[0]}'. Use: {', '.join(known)}.")


def _check_text(text: Any, where: str) -> None:
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise InputError(f"{where}, give text in quotes, of at most {_LONGEST} characters.")
    # These could push the mark of a protected attribute out of sight.
    if any(
        unicodedata.category(c) in ("Cc", "Cs") or unicodedata.bidirectional(c) in _REORDERING
        for c in text
    ):
        raise InputError(f"{where}, there is a line break or a control character. Remove it.")
