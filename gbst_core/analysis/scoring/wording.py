"""The wording of reasons: a column's name and a loan's value, as a letter would put them.

Defaults are guessed from the column's name, and the analyst may replace them. A template is only
ever searched and replaced.
"""

import json
import math
import re
import unicodedata
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.names import words_of
from gbst_core.portfolio.history.summaries import NEVER_LATE, SINCE_LATE, WINDOWS
from gbst_core.utils import records
from gbst_core.utils.cache import cached

FORMATS = (
    "number",
    "money",
    "percent",
    "share",
    "months",
    "months before",
    "months ago",
    "years",
    "years to 10+",
    "yes/no",
    "text",
)

# The name and the format of each summary of a loan's past.
SUMMARIES = {
    "arrears_days": ("Days past due now", "number"),
    "previous_arrears_days": ("Days past due at the report before", "number"),
    "months_since_late": ("Months since the loan was last late", "number"),
    "months_on_book": ("Months on book", "number"),
    "months_left": ("Months left", "number"),
    "balance_to_schedule": ("Balance as a share of the scheduled balance", "share"),
    "balance_to_amount": ("Balance as a share of the amount lent", "share"),
    "balance_change_3m": ("Change in the balance over the last quarter", "share"),
    "payment_to_instalment": ("Last payment as a share of the instalment", "share"),
    **{
        f"{summary}_{months}m": (f"{words} in the last {months} months", "number")
        for months in WINDOWS
        for summary, words in (
            ("worst_arrears", "Most days past due"),
            ("late_months", "Months with a late payment"),
            ("unused_months", "Months without use"),
        )
    },
}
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
_ABBREVIATIONS = (
    "amnt=amount amt=amount int=interest inc=income bal=balance revol=revolving rev=revolving "
    "util=utilisation acc=accounts acct=account accts=accounts mths=months mo=months yrs=years "
    "delinq=delinquency dlq=delinquency inq=inquiries emp=employment num=number_of cnt=count "
    "nr=number_of tot=total cur=current avg=average pct=percent cred=credit cr=credit lim=limit "
    "orig=original upb=unpaid_balance pymnt=payment pmt=payment rcnt=recent sin=since "
    "addr=address fico=FICO dti=debt-to-income_ratio ltv=loan-to-value_ratio apr=APR "
    "dpd=days_past_due bc=bankcard tl=credit_lines il=instalment_loans mort=mortgage hi=high"
)
_SPELLED_OUT = dict(pair.split("=") for pair in _ABBREVIATIONS.split())
# Words in a column's name that tell its format.
_RATES = {
    *("rate", "apr", "util", "utilisation", "utilization", "pct", "percent", "percentage"),
    *("dti", "ltv", "cltv", "probability", "share"),
}
_MONEY = {
    *("amount", "amnt", "amt", "income", "inc", "salary", "balance", "bal", "upb", "limit"),
    *("installment", "instalment", "payment", "principal", "price", "debt", "liabilities"),
    *("repayments", "payments", "expenses", "savings", "revenue", "deposit", "loss"),
}
_NOT_MONEY = {
    *("num", "number", "no", "count", "cnt", "day", "days", "months", "mths", "ratio", "to"),
    *("type", "status", "code", "score", "existing"),
}

_PLACEHOLDER = re.compile(r"\{(name|value)\}")
_MAX_LENGTH = 300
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
        """Refuse a phrase that could not be filled in, or that holds control characters."""
        where = f"In the wording of '{column}'"
        if not isinstance(self.labels, dict):
            raise InputError(f'{where}, the labels must look like {{"1": "owner"}}.')
        for text in (self.name, self.sentence, self.if_blank, self.format, *self.labels.values()):
            _check_text(text, where)
        for template in (self.sentence, self.if_blank):
            if stray := re.search(r"\{[^{}]*\}?|\}", _PLACEHOLDER.sub("", template)):
                raise InputError(
                    f"{where}, '{stray[0]}' cannot be filled in. Use only {{name}} and {{value}}."
                )
        if self.format and self.format not in FORMATS:
            raise InputError(f"{where}, the format is '{self.format}'. Use: {', '.join(FORMATS)}.")


@dataclass(frozen=True)
class Wording:
    """The analyst's phrases by column. `revision` counts the saves; 0 is the default wording."""

    columns: dict[str, Phrase] = field(default_factory=dict)
    currency: str = ""
    revision: int = 0

    def __post_init__(self) -> None:
        _check_text(self.currency, "In the wording's currency")
        if not isinstance(self.revision, int):
            raise InputError("In the wording, 'revision' must be a whole number.")
        for column, phrase in self.columns.items():
            phrase.check(column)

    def sentence(self, column: str, value: Any, guessed_format: str) -> str:
        """Write the reason for a loan that has `value` in `column`."""
        phrase = self.columns.get(column) or Phrase()
        default = default_phrase(column, guessed_format)
        if _is_blank(value):
            template, shown = phrase.if_blank.strip() or default.if_blank, "not given"
        else:
            template = phrase.sentence.strip() or default.sentence
            shown = (default.labels | phrase.labels).get(_as_code(value)) or format_value(
                value, phrase.format or guessed_format, self.currency
            )
        filling = {"name": phrase.name.strip() or default.name, "value": shown}
        return _PLACEHOLDER.sub(lambda place: filling[place[1]], template)

    def to_dict(self) -> dict[str, Any]:
        columns = {
            column: {key: value for key, value in vars(phrase).items() if value}
            for column, phrase in self.columns.items()
        }
        return records.WORDING.stamp(records.to_record(self, columns=columns))

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, ensure_ascii=False) + "\n"

    @classmethod
    def from_dict(cls, saved: Any) -> "Wording":
        example = 'A wording must look like {"columns": {"dti": {"name": "Debt to income"}}}.'
        if not isinstance(saved, dict) or not isinstance(saved.get("columns"), dict):
            raise InputError(example)
        settings = records.WORDING.read(saved)
        _check_keys(settings, cls)
        for phrase in settings["columns"].values():
            if not isinstance(phrase, dict):
                raise InputError(example)
            _check_keys(phrase, Phrase)
        columns = {name: Phrase(**phrase) for name, phrase in settings.pop("columns").items()}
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


@cached(maxsize=4096)
def default_phrase(column: str, style: str) -> Phrase:
    """Word a column by its name. A colon stands for "is" after a plural, or before yes or no."""
    name = SUMMARIES[column][0] if column in SUMMARIES else _plain_name(column)
    plural = re.search(r"^(Months|Days|Years) |[^sui]s$", name) and "umber of" not in name
    joint = ":" if plural or style == "yes/no" else " is"
    labels = (
        {str(NEVER_LATE): f"never late, or {NEVER_LATE} or more"} if column == SINCE_LATE else {}
    )
    return Phrase(name, f"{{name}}{joint} {{value}}", f"{{name}}{joint} not given", style, labels)


def word_values(column: str, *values: float) -> list[str]:
    """Return a summary's name and then each of some values, in the default wording."""
    phrase = default_phrase(column, SUMMARIES[column][1] if column in SUMMARIES else "number")
    bare = Wording({column: Phrase(sentence="{value}", if_blank="{value}")})
    return [phrase.name, *(bare.sentence(column, value, phrase.format) for value in values)]


def parse_labels(text: str, column: str) -> dict[str, str]:
    """Read '1 = owner; 2 = tenant' as labels by value."""
    pairs = [part.rpartition("=") for part in text.split(";") if part.strip()]
    if not all(value.strip() and label.strip() for value, _, label in pairs):
        raise InputError(f"Write the value labels of '{column}' like this: 1 = owner; 2 = tenant.")
    return {value.strip(): label.strip() for value, _, label in pairs}


def format_labels(labels: dict[str, str]) -> str:
    """Write labels as `parse_labels` reads them."""
    return "; ".join(f"{value} = {label}" for value, label in labels.items())


def guess_format(column: str, training_range: list[float] | None) -> str:
    """Pick one of `FORMATS` by the name and training range, so every file scored gets the same."""
    words, (low, high) = set(words_of(column)), training_range or (0.0, math.inf)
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
    return "money" if words & _MONEY and not words & _NOT_MONEY and high > 50 else "number"


def format_value(value: Any, style: str, currency: str = "") -> str:
    """Write a value in `style`, which is one of `FORMATS`."""
    if isinstance(value, pd.Timestamp):
        return f"{value.day} {value:%b %Y}"
    if isinstance(value, bool) or (style == "yes/no" and value in (0, 1)):
        return "yes" if value else "no"
    if not isinstance(value, int | float) or style == "text":
        return _as_code(value).replace("_", " ")
    if style == "money":
        digits = f"{abs(value):,.2f}".removesuffix(".00")
        return f"{'-' if value < 0 else ''}{currency}{digits}"
    if style in ("percent", "share"):
        return f"{_format_number(value * 100 if style == 'share' else value)}%"
    if style == "years to 10+":  # the reader takes "< 1 year" for 0 and "10+ years" for 10
        ends = {0.0: "under 1 year", 10.0: "10 years or more"}
        return ends.get(value) or format_value(value, "years")
    if style == "months before":
        span = format_value(round(abs(value)), "months")
        return f"{span} {'after' if value < 0 else 'before'} the loan's start"
    if style == "months ago":
        return f"{format_value(round(abs(value)), 'months')} {'ahead' if value < 0 else 'ago'}"
    if style in ("months", "years"):
        return f"{_format_number(value)} {style[:-1] if value == 1 else style}"
    return _format_number(value)


def _plain_name(column: str) -> str:
    """Return 'Annual income' for annual_inc, and 'Applied amount' for AppliedAmount."""
    words = words_of(column)
    if whole := _WHOLE_NAMES.get(" ".join(words)):
        return whole
    if not words or not column.isascii():
        return " ".join(column.replace("_", " ").split()) or column
    text = " ".join(_SPELLED_OUT.get(word, word).replace("_", " ") for word in words)
    text = text.replace("no of ", "number of ").replace("of of", "of")
    return text[0].upper() + text[1:]


def _is_blank(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return bool(pd.isna(value)) or (isinstance(value, float) and math.isinf(value))


def _as_code(value: Any) -> str:
    """Return the spelling under which a value is given a label: 1.0 is '1'."""
    whole = isinstance(value, float) and value.is_integer()
    return str(int(value)) if whole else " ".join(str(value).split())


def _format_number(value: float) -> str:
    """Write two decimals, or three significant digits below 1."""
    decimals = (
        2 if value == 0 or abs(value) >= 1 else min(2 - math.floor(math.log10(abs(value))), 12)
    )
    return f"{value + 0.0:,.{decimals}f}".rstrip("0").rstrip(".")


def _check_keys(given: dict[str, Any], kind: type) -> None:
    known = [setting.name for setting in fields(kind)]
    if unknown := [key for key in given if key not in known]:
        raise InputError(f"A wording has no setting '{unknown[0]}'. Use: {', '.join(known)}.")


def _check_text(text: Any, where: str) -> None:
    if not isinstance(text, str) or len(text) > _MAX_LENGTH:
        raise InputError(f"{where}, give text in quotes, of at most {_MAX_LENGTH} characters.")
    # These could push the mark of a protected attribute out of sight.
    if any(
        unicodedata.category(c) in ("Cc", "Cs") or unicodedata.bidirectional(c) in _REORDERING
        for c in text
    ):
        raise InputError(f"{where}, there is a line break or a control character. Remove it.")
