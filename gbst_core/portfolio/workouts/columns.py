"""The columns that say what a default owed, recovered and cost, as far as their names tell."""

import re
from collections.abc import Iterable

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.names import find_column
from gbst_core.portfolio.columns.servicing import choose_servicing_columns, match_name
from gbst_core.utils.formatting import format_list

WORKOUT_ROLES = {
    "realised_lgd": "Realised LGD",
    "recovery_rate": "Share recovered",
    "loss": "Net loss",
    "recoveries": "Recoveries",
    "write_off": "Amount written off",
    "costs": "Workout costs",
    "exposure_at_default": "Exposure at default",
    "principal_repaid": "Principal repaid",
    "balance": "Balance",
    "amount": "Amount lent",
    "rate": "Interest rate",
    "default_date": "Default date",
    "last_payment_date": "Last payment date",
    "recovery_date": "Date of the recoveries",
    "resolution_date": "Date on which the workout ended",
    "workout_status": "Workout status",
    "cured": "Cure flag or outcome",
    "cure_date": "Date of the cure",
}
# The roles that can say what was lost, best first.
MEASURES = ("realised_lgd", "recovery_rate", "loss", "recoveries", "write_off")
SUM = " + "  # between the columns of a role that has several

_SUMMED = ("recoveries", "costs")
_MONEY = "(amount|amnt|amt|value|sum|total)?"
_ACTUAL = "(realised|realized|actual|observed|final|workout|historical)"
_LGD = "(lgd|lossgivendefault|(loss)?severity|lossrate|verlustquote)(pct|percent|time)?"
_OWED = "(exposure|balance|bal|principal|upb|amount|amt|outstanding)"
_RECOVERED = "(recover(y|ies|ed)|recov)"
_WRITE_OFF = "(writeoffs?|writtenoff|chargeoffs?|chargedoff)"
_COST = "(costs?|fees?|expenses?)"
_WORKOUT = "(workout|recovery|collections?|resolution)"
_DATE = "(date|dt|d|on|month)"
# Whole names without their spaces, best first.
_NAMES = {
    "realised_lgd": (f"{_ACTUAL}{_LGD}|{_LGD}{_ACTUAL}", _LGD),
    "recovery_rate": (f"{_ACTUAL}?recovery(rate|ratio|share|pct|percent)(pct)?",),
    "loss": (
        f"{_ACTUAL}?(net|total|economic)?(credit|principal)?loss(es)?{_MONEY}|amountlost",
        f"net{_WRITE_OFF}{_MONEY}|verlust(betrag)?|perte|perdida",
    ),
    "recoveries": (
        f"(total|cumulative|cum|gross|net|actual|amount|amt|cash)*{_RECOVERED}{_MONEY}(res|todate)?",
        f"(post|after)(default|{_WRITE_OFF})({_RECOVERED}|collections|payments){_MONEY}",
        f"(collections|payments|{_RECOVERED})(post|after|since)(default|{_WRITE_OFF})",
        "(verwertungs)?erlose?|recouvrements?|recuperacion(es)?|recuperado",
    ),
    "write_off": (f"(gross|total|principal|amount|balance)?{_WRITE_OFF}(principal)?{_MONEY}",),
    "costs": (
        f"total{_WORKOUT}{_COST}|(verwertungs|inkasso)kosten",
        f"(total)?(costs?|expenses|kosten){_MONEY}",
    ),
    "exposure_at_default": (
        rf"{_OWED}+(at|on)default|default(ed)?{_OWED}|ead\d?{_MONEY}|ausfall(betrag|saldo)",
        f"{_OWED}+at(the)?(timeof)?({_WRITE_OFF}|removal)|(last|final)(upb|balance)",
    ),
    "principal_repaid": (
        "(total)?(rec|received|repaid|paid)(prncp|principal)",
        f"(total)?principal(repaid|paid|received|paymentsmade){_MONEY}(todate)?",
    ),
    "default_date": (f"default(ed)?{_DATE}|date(of)?default(ed)?|ausfalldatum",),
    "last_payment_date": (f"last(paid|payment|pymnt|pmt)(install?ment)?{_DATE}",),
    "recovery_date": (f"(last)?{_RECOVERED}{_DATE}|date(of)?{_RECOVERED}",),
    "resolution_date": (
        f"(resolution|resolved|disposition|disposal|liquidation){_DATE}|date(of)?resol(ved|ution)",
        f"{_WORKOUT}(end|ended|close|closed|completion){_DATE}|saledateafterdefault",
    ),
    "workout_status": (
        f"{_WORKOUT}(status|state|outcome)",
        f"(is)?({_WORKOUT}(closed|complete|completed|finished)|resolved)(flag)?",
    ),
    "cured": (
        "(is|has|was)?(cured?|reinstated)(flag|ind|indicator|yn|status)?",
        f"(final|default|case|loan)?(outcome|resolution)(type)?|{_WORKOUT}(type|result)",
        "(exit|closure)(type|reason)",
    ),
}
# Where a file has no total, these are added up.
_PARTS = {
    "recoveries": f"(principal|interest|collateral|guarantee|insurance){_RECOVERED}{_MONEY}|"
    f"{_RECOVERED}(principal|interest)|(net)?(sales?|collateral|liquidation)proceeds|"
    "(guarantee|guarantor|insurance)(proceeds|payouts?)|.*proceedsafterdefault",
    "costs": f"(direct|indirect)?({_WORKOUT}|legal|foreclosure|liquidation)+{_COST}{_MONEY}|"
    f".*debtservicingcost|.*{_COST}afterdefault",
}
# These may be parts too, but are too vague to add unasked.
_MAYBE = {
    "recoveries": f".*(proceeds|payouts?|{_RECOVERED}|collected){_MONEY}|"
    f"(proceeds|{_RECOVERED})from.*",
    "costs": f"(?!.*(late|penalty|origination|living|monthly))(.*{_COST}{_MONEY}|{_COST}of.*)",
}
_AFTER_DEFAULT = (
    f".*(proceeds|payout|outcome|resol(ution|ved)|workout|{_RECOVERED}|foreclos|repossess|"
    f"collected|indefault|sincedefault|legal{_COST}).*|(gross|net)loss{_MONEY}|(sales?|auction)price|"
    f"(case)?status|{_LGD}"
)


def name_columns(names: Iterable[str], given: dict[str, str]) -> dict[str, list[str]]:
    """Return the columns of each role: the analyst's, or else those whose names suggest it."""
    names = list(names)
    chosen = {role: _locate(role, asked, names) for role, asked in given.items()}
    taken = {name for columns in chosen.values() for name in columns}
    free = [name for name in names if name not in taken]
    guessed = {role: [n] for role, words in _NAMES.items() if (n := match_name(free, *words))}
    for role, pattern in _PARTS.items():
        guessed.setdefault(role, [name for name in free if match_name([name], pattern)])
    if is_net(guessed["recoveries"]):
        guessed["costs"] = []  # they have been taken off already
    servicing = choose_servicing_columns(free, {})
    shared = ("balance", "amount", "rate", "cure_date")
    guessed |= {role: [servicing[role]] for role in shared if role in servicing}
    if any(chosen.get(role) for role in MEASURES):  # no guess may outrank the analyst's choice
        guessed = {role: columns for role, columns in guessed.items() if role not in MEASURES[:3]}
    return {role: columns for role, columns in (guessed | chosen).items() if columns}


def is_net(recoveries: list[str]) -> bool:
    """Return whether the names of recoveries say that they are after costs."""
    return any(re.match("(?i)net", name) for name in recoveries if "ecov" in name.lower())


def spare_columns(
    names: Iterable[str], named: dict[str, list[str]], role: str, surely: bool = False
) -> list[str]:
    """Return the columns with no role whose names may, or `surely` do, make them part of one."""
    taken = {name for columns in named.values() for name in columns}
    patterns = [_PARTS[role]] if surely else [_PARTS[role], _MAYBE[role], *_NAMES[role]]
    return [name for name in names if name not in taken and match_name([name], *patterns)]


def is_after_default(name: str) -> bool:
    """Return whether a column's name says that it tells of the workout."""
    roles = (*MEASURES, "costs", "cured", "workout_status")
    patterns = [pattern for role in roles for pattern in _NAMES[role]]
    return bool(match_name([name], _AFTER_DEFAULT, *_PARTS.values(), *patterns))


def _locate(role: str, asked: str, names: list[str]) -> list[str]:
    if role not in WORKOUT_ROLES:
        raise InputError(f"There is no role '{role}'. Choose {format_list(WORKOUT_ROLES, 'or')}.")
    if not asked:
        return []
    is_sum = role in _SUMMED and find_column(asked, names) is None
    columns = {
        part: find_column(part.strip(), names) for part in (asked.split("+") if is_sum else [asked])
    }
    for part, column in columns.items():
        if column is None:
            raise InputError(
                f"The file has no column '{part.strip()}' for '{WORKOUT_ROLES[role]}'. Choose one "
                "of its columns."
            )
    return [str(column) for column in columns.values()]
