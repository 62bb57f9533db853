"""A column's name and a loan's value, as a letter to the borrower would put them.

The analyst's words for each column's reason. A template is only ever searched and replaced.
"""

import json
import math
import re
import unicodedata
from dataclasses import dataclass, field, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.names import words_of

FORMATS = (
    "number",
    "money",
    "percent",
    "share",
    "months",
    "months before",
    "years",
    "years to 10+",
    "yes/no",
    "text",
)

_WHOLE_NAMES = {
    "term": "Term",
    "emp length": "Length of employment",
    "earliest cr line": "Earliest credit line",
    "delinq 2 yrs": "Number of delinquencies in the last 2 years",
    "inq last 6 mths": "Number of credit inquiries in the last 6 months",
    "open acc": "Number of open accounts",
    "total acc": "Total number of accounts",
    "pub rec": "Number of public records",
    "pub rec bankruptcies": "Number of bankruptcies on record",
    "fico range low": "FICO score (low end of range)",
    "fico range high": "FICO score (high end of range)",
    "funded amnt inv": "Amount funded by investors",
    "tax liens": "Number of tax liens",
    "addr state": "State of residence",
    "limit bal": "Credit limit",
    "dti r": "Debt-to-income ratio",
    "ltv r": "Loan-to-value ratio",
}
_SHORT = (
    "amnt=amount amt=amount int=interest inc=income bal=balance revol=revolving rev=revolving "
    "util=utilisation acc=accounts acct=account accts=accounts mths=months mo=months yrs=years "
    "delinq=delinquency dlq=delinquency inq=inquiries emp=employment num=number_of cnt=count "
    "nr=number_of tot=total cur=current avg=average pct=percent cred=credit cr=credit lim=limit "
    "orig=original upb=unpaid_balance pymnt=payment pmt=payment rcnt=recent sin=since "
    "addr=address fico=FICO dti=debt-to-income_ratio ltv=loan-to-value_ratio apr=APR "
    "dpd=days_past_due bc=bankcard tl=credit_lines il=instalment_loans mort=mortgage hi=high"
)
_LONG = dict(pair.split("=") for pair in _SHORT.split())
_RATES = {"rate", "apr", "util", "utilisation", "utilization", "pct", "percent", "percentage"}
_MONEY = {"amount", "amnt", "amt", "income", "inc", "salary", "balance", "bal", "upb", "limit"}
_COUNTS = {"num", "number", "no", "count", "cnt", "day", "days", "months", "mths", "ratio", "to"}

VERSION = 1
_PLACE = re.compile(r"\{(name|value)\}")
_LONGEST = 300
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}
_RATES |= {"dti", "ltv", "cltv", "probability", "share"}
_MONEY |= {"installment", "instalment", "payment", "principal", "price", "debt", "liabilities"}
_MONEY |= {"repayments", "payments", "expenses", "savings", "revenue", "deposit", "loss"}
_COUNTS |= {"type", "status", "code", "score", "existing"}


@lru_cache(maxsize=4096)
def plain_name(column: str) -> str:
    """'Annual income' for annual_inc, and 'Applied amount' for AppliedAmount."""
    words = words_of(column)
    if whole := _WHOLE_NAMES.get(" ".join(words)):
        return whole
    if not words or not column.isascii():
        return " ".join(column.replace("_", " ").split()) or column
    text = " ".join(_LONG.get(word, word).replace("_", " ") for word in words)
    text = text.replace("no of ", "number of ").replace("of of", "of")
    return text[0].upper() + text[1:]


def guess_format(column: str, usual: list[float] | None) -> str:
    """From the name and the range in training, so that it is the same for every file scored."""
    words, (low, high) = set(words_of(column)), usual or (0.0, math.inf)
    if (low, high) == (0, 1) and words & {"is", "has", "new", "flag"}:
        return "yes/no"
    if words & _RATES or (words == {"interest"} and high <= 400):
        return "share" if high <= 1 or (high <= 2 and "rate" not in words) else "percent"
    if words & {"loss", "return"} and words & {"expected", "given"} and high <= 1:
        return "share"
    if words & {"zip", "postcode", "code", "id"} or 1900 <= low <= high <= 2100:
        return "text"
    if words in ({"term"}, {"loan", "term"}, {"loan", "duration"}) and 12 <= high <= 480:
        return "months" if high > 40 or high in (12, 24, 36) else "number"  # 30 may be years
    if words == {"emp", "length"} and high <= 60:
        return "years to 10+" if high == 10 else "years"
    return "money" if words & _MONEY and not words & _COUNTS and high > 50 else "number"


def is_blank(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return bool(pd.isna(value)) or (isinstance(value, float) and math.isinf(value))


def as_code(value: Any) -> str:
    """The spelling under which a value is given a label: 1.0 is '1'."""
    whole = isinstance(value, float) and value.is_integer()
    return str(int(value)) if whole else " ".join(str(value).split())


def format_value(value: Any, style: str, currency: str = "") -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value.day} {value:%b %Y}"
    if isinstance(value, bool) or (style == "yes/no" and value in (0, 1)):
        return "yes" if value else "no"
    if not isinstance(value, int | float) or style == "text":
        return as_code(value).replace("_", " ")
    if style == "money":
        digits = f"{abs(value):,.2f}".removesuffix(".00")
        return f"{'-' if value < 0 else ''}{currency}{digits}"
    if style in ("percent", "share"):
        return f"{_number(value * 100 if style == 'share' else value)}%"
    if style == "years to 10+":  # the reader takes "< 1 year" for 0 and "10+ years" for 10
        ends = {0.0: "under 1 year", 10.0: "10 years or more"}
        return ends.get(value) or format_value(value, "years")
    if style == "months before":
        span = format_value(round(abs(value)), "months")
        return f"{span} {'after' if value < 0 else 'before'} the loan's start"
    if style in ("months", "years"):
        return f"{_number(value)} {style[:-1] if value == 1 else style}"
    return _number(value)


def _number(value: float) -> str:
    """Two decimals, or three significant digits below 1."""
    decimals = (
        2 if value == 0 or abs(value) >= 1 else min(2 - math.floor(math.log10(abs(value))), 12)
    )
    return f"{value + 0.0:,.{decimals}f}".rstrip("0").rstrip(".")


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
