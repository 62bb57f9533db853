"""What a column's name gives away: that it is an id, or is known only after origination."""

import re
from collections.abc import Iterable

from gbst_core.portfolio.names import meanings_of

LATER = "Known only after origination"

# A rule is sets of meanings joined by +: the name needs one from each set.
_ALWAYS_LATER = {
    "workout": "recovery, hardship, settlement or another later event",
    "stage + active|since|current|loan|ifrs": "the loan's present stage",
    "after + default": "what followed a default",
    "todate + payment|paid|principal|interest|fee|schedule|loss": "a running total",
    "until + date": "a running total",
}
_LATER_UNLESS_HISTORY = {
    "writeoff|collection": "write-off or collection",
    "default|prepaid|censored": "the outcome",
    "loss + amount|total|net|actual|realised|realized|principal|credit": "a loss",
    "last|next + payment|paid": "the latest or next payment",
    "last|current + score|pull|maturity|equity|rate|status|delinquent": "the latest value",
    "current + balance|principal|interest": "the present balance",
    "paid + principal|interest|fee|late|total|balance|amount|payment|penalty": "payments received",
    "total + payment": "payments received",
    "payment + plan": "a payment plan",
    "outstanding + principal|balance|term|interest|months|amount": "what is still owed",
    "principal|interest|loan + balance": "what is still owed",
    "dpd|late": "arrears",
    "days + debt|delinquent": "arrears",
    "debt + occurred": "arrears",
    "delinquent + status|flag|bucket": "arrears",
    "estimated + equity": "a revaluation",
    "active + schedule|status|from|since|flag": "the loan's present state",
    "loan|account + status": "the loan's present state",
    "sold": "a sale of the loan",
    "close + date|reason|flag|loan": "how or when the loan ended",
    "mob": "time on book",
    "on + book": "time on book",
    "loan + age": "time on book",
    "to + event": "time on book",
}
_OF_THE_PAST = {"history", "accounts", "employment", "forecast", "application", "monthly", "sec"}
_AT_ORIGINATION = {"origination", "original", "o"}
_WINDOW = re.compile(
    r"\b\d+ (months|years|m|label)\b|\bwithin\b|\b(months|years|days|time) since\b"
)
_OUTCOME_WINDOW = re.compile(r"(flag )?(default|prepaid) (within )?\d+ \w+( flag)?")
_CHANGE = re.compile(r"\b(d|change) (t|to|since|from) (o|origination)\b|\bsince origination\b")


def _first_match(meanings: set[str], rules: dict[str, str]) -> str | None:
    for rule, what in rules.items():
        if all(meanings & set(options.split("|")) for options in rule.split(" + ")):
            return what
    return None


def later_by_name(name: str) -> str | None:
    """Why the name says that this was not known at origination. A borrower's past was known."""
    sequence = meanings_of(name)
    meanings, phrase = set(sequence), " ".join(sequence)
    what = None if "history" in meanings else _first_match(meanings, _ALWAYS_LATER)
    if _CHANGE.search(phrase):
        what = "a change since origination"
    elif phrase.removeprefix("loan ") in (
        "current years",
        "current months",
        "current date",
        "report years",
    ):
        what = "when the loan was last seen"
    elif meanings - {"flag", "loan", "fully"} == {"paid"} or (
        "history" not in meanings and _OUTCOME_WINDOW.fullmatch(phrase)
    ):
        what = "the outcome"
    elif "since last payment" in phrase and "history" not in meanings:
        what = "the latest or next payment"
    late_by = meanings & {"late", "dpd"} and re.search(r"\d", phrase)
    past_count = "number" in meanings and (late_by or "default" in meanings)
    all_accounts = "current" in meanings and meanings & {"total", "average"}
    past = meanings & (_OF_THE_PAST | _AT_ORIGINATION) or _WINDOW.search(phrase)
    offered = "prepaid" in meanings and meanings & {"penalty", "fee"}
    if what is None and not (past or past_count or all_accounts or offered):
        what = _first_match(meanings, _LATER_UNLESS_HISTORY)
    return f"{LATER}: its name points to {what}." if what else None


def undated_economic_series(names: Iterable[str]) -> dict[str, str]:
    """Where a file marks some economic series as at origination, the others are from later."""
    economic = [name for name in names if _is_economic(name)]
    marked = [name for name in economic if _AT_ORIGINATION & set(meanings_of(name))]
    reason = (
        f"{LATER}, it seems: an economic series that is not marked as at origination, as others "
        "are."
    )
    return {name: reason for name in economic if marked and name not in marked}


def _is_economic(name: str) -> bool:
    sequence = meanings_of(name)
    treasury = re.search(r"\b(t|tb|ust|gs|dgs) \d+ (label|years|m)\b", " ".join(sequence))  # T10Y
    return "economy" in sequence or bool(treasury)


def names_an_id(name: str) -> bool:
    sequence = meanings_of(name)
    meanings = {meaning for meaning in sequence if not meaning.isdigit()}
    owners = {"loan", "account", "customer", "application", "row"}
    return (
        "id" in meanings
        or meanings <= {"row", "number"}
        or ("number" in meanings and bool(meanings & owners) and len(meanings) == 2)
    )


def names_the_vintage(name: str) -> bool:
    meanings = set(meanings_of(name))
    return "origination" in meanings and meanings <= {
        *("origination", "loan", "years", "quarters", "months", "date", "period")
    }


def names_a_score(name: str) -> bool:
    """Scores and prices are meant to predict default, so they may do it well."""
    return bool({"score", "rate", "forecast", "interest", "history"} & set(meanings_of(name)))
