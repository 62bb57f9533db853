"""Column names as sequences of meanings, whatever their style: issue_d, IssueDate, ISSUEDATE.

The vocabulary is here, so that rules elsewhere need speak only of the meanings.
"""

import re
import unicodedata
from collections.abc import Iterable

from gbst_core.utils.cache import cached

# Each meaning, and the words that have it. Those under "" are dropped, and those under "_" stand
# for themselves.
_WORDS = {
    # What a row is
    "loan": "loan loans ln lending contract contracts facility agreement deal kredit darlehen "
    "darlehens vertrag vertrags prestamo credito pret contrat lening",
    "account": "account acct acc konto",
    "customer": "customer cust client member borrower applicant user person kunde kunden cliente",
    "id": "id ident identifier key uuid guid ref reference seq sequence",
    "number": "number num no nr nbr nummer numero count cnt n",
    "row": "row index idx unnamed column",
    "personal": "name surname email phone address url ssn iban passport",
    "postcode": "zip zipcode postcode postal plz",
    "code": "code cd type category cat",
    # Time
    "date": "date dt dte datum fecha data timestamp datetime utc yyyymm yyyymmdd ym",
    "time": "time zeit",
    "days": "day days tag tage dias jours",
    "weeks": "week weeks wk wks wochen",
    "months": "month months mth mths mo mos mon mnth mnths monat monate monaten mois mes meses "
    "maanden mesi",
    "quarters": "quarter quarters qtr qtrs",
    "years": "year years yr yrs jahr jahre ans anos",
    "origination": "origination originated originate orig orign issue issued issuance disbursement "
    "disbursal disbursed disb funded funding booked booking drawdown inception granted grant "
    "vintage cohort payout advanced auszahlung auszahlungs vergabe desembolso originacion octroi",
    "original": "original initial",
    "start": "start started begin beginning open opened opening effective signed beginn inicio",
    "application": "application applied app approval approved listed listing created antrag",
    "term": "term tenor laufzeit plazo duree looptijd",
    "instalments": "instalments installments emis",
    "duration": "duration dur tenure length dauer",
    "maturity": "maturity matures mat expiry expiration falligkeit vencimiento",
    "observed": "observed observation obs survival surv followup elapsed lifetime",
    "book": "book books",
    "mob": "mob seasoning tte",
    "age": "age",
    "birth": "birth dob born birthday geburt geburts nacimiento",
    "report": "report reporting snapshot asof cutoff extract extraction stichtag",
    "period": "period cycle",
    "close": "close closed closing closure end ended exit termination terminated ende cierre",
    "first": "first earliest oldest",
    "last": "last latest lst letzte letzter ultimo ultima dernier final",
    "recent": "recent rcnt",
    "next": "next nxt",
    "current": "current curr cur updated refreshed aktuell aktueller",
    "since": "since sin",
    "until": "till until",
    "todate": "todate ytd ltd cumulative cum",
    "after": "post after",
    "change": "change chg delta diff difference",
    # Outcomes
    "status": "status stat sts estado statut stato",
    "state": "state condition",
    "event": "event outcome cause",
    "label": "label target class y result response",
    "censored": "censored censor cens censoring",
    "not": "not non never nicht kein without",
    "flag": "flag flg ind indicator is has was ever yn bool",
    "default": "default defaulted defaults dflt def bad npl ausfall ausgefallen impago defaut",
    "writeoff": "chargeoff chargeoffs chargedoff writeoff writeoffs writtenoff chgoff",
    "prepaid": "prepaid prepay prepayment prepayments prepaym payoff paidoff redeemed redemption",
    "dpd": "dpd pastdue overdue arrears verzug mora",
    "late": "late",
    "delinquent": "delinquent delinquency delinquencies delinq dlq del",
    # Money
    "payment": "payment payments pymnt pymnts pmt pmts pymt pay repayment repayments zahlung "
    "zahlungen pago paiement",
    "paid": "paid repaid made received rec recd rcvd collected transfers gezahlt",
    "principal": "principal prncp princ prin upb capital",
    "interest": "interest int zins zinsen",
    "fee": "fee fees charges",
    "penalty": "penalty penalties",
    "balance": "balance bal saldo",
    "outstanding": "outstanding out remaining rem unpaid residual",
    "amount": "amount amt amnt sum value price betrag income inc salary limit cost",
    "total": "total tot",
    "average": "average avg",
    "monthly": "monthly",
    "debt": "debt",
    "loss": "loss losses verlust",
    "plan": "plan arrangement",
    "schedule": "schedule scheduled planned",
    "workout": "recovery recoveries recovered recov settlement settled hardship forbearance "
    "forborne deferral deferment deferred moratorium restructured restructure restructuring "
    "rescheduled rescheduling modification modified workout foreclosure repossession repossessed "
    "liquidation disposition cure cured ead accrued resale servicing cancelled canceled restschuld",
    "collection": "collection collections",
    "stage": "stage",
    "grace": "grace",
    "sold": "sold",
    "active": "active",
    "actual": "actual real",
    "occurred": "occurred occured",
    # Risk, and the borrower's past
    "score": "score fico rating grade vantage experian equifax transunion schufa cibil",
    "rate": "rate apr",
    "equity": "equity ltv cltv",
    "estimated": "estimated estimate est",
    "forecast": "probability prob pd expected predicted given lgd risk",
    "pull": "pull pulled",
    "credit": "credit cr",
    "history": "previous prev prior history hist historical bureau cb file public pub before "
    "other existing past",
    "accounts": "accounts accts tl trades tradelines lines times checking savings",
    "employment": "employment employer employed emp job residence",
    "economy": "hpi unemployment unemp gdp cpi ppi inflation treasury libor euribor sofr frma",
    # Known, so that names written without gaps come apart
    "": "of the a for in and by",
    "_": "on at to from as d t o m up off due charge charged write written early full fully "
    "zero cut follow inv investor high low range primary secondary worse worst main note reached "
    "reason percentage pct additional projected now within ex med inq revol util verification "
    "marital home ownership line list method sale policy sec joint",
}
MEANING_OF = {
    word: word if meaning == "_" else meaning
    for meaning, words in _WORDS.items()
    for word in words.split()
}
_LONG_WORDS = sorted((word for word in MEANING_OF if len(word) >= 6), key=len, reverse=True)
_LONG_WORD = re.compile(f"({'|'.join(_LONG_WORDS)})")
MEANINGS_KNOWN = frozenset(MEANING_OF.values())

_PHRASES = {
    ("charge", "off"): "writeoff",
    ("charged", "off"): "writeoff",
    ("write", "off"): "writeoff",
    ("write", "offs"): "writeoff",
    ("written", "off"): "writeoff",
    ("pay", "off"): "prepaid",
    ("paid", "off"): "prepaid",
    ("pre", "paid"): "prepaid",
    ("early", "repayment"): "prepaid",
    ("repaid", "early"): "prepaid",
    ("early", "settlement"): "prepaid",
    ("settled", "early"): "prepaid",
    ("closed", "early"): "prepaid",
    ("early", "closure"): "prepaid",
    ("early", "termination"): "prepaid",
    ("value", "date"): "origination",
    ("zero", "balance"): "close",
    ("past", "due"): "dpd",
    ("as", "of"): "report",
    ("as", "at"): "report",
    ("cut", "off"): "report",
    ("to", "date"): "todate",
    ("till", "date"): "todate",
    ("follow", "up"): "observed",
    ("most", "recent"): "last",
    ("re", "scheduled"): "workout",
}

# Names written without spaces in Chinese: longer words first.
_CHINESE = {
    "最后还款": "last payment",
    "提前还款": "prepaid",
    "逾期天数": "dpd",
    "已还": "total paid",
    "放款": "origination",
    "发放": "origination",
    "结清": "close",
    "违约": "default",
    "状态": "status",
    "期限": "term",
    "日期": "date",
    "时间": "date",
    "编号": "id",
    "贷款": "loan",
    "借款": "loan",
    "是否": "flag",
    "金额": "amount",
}

UNITS = ("days", "weeks", "months", "quarters", "years")
UNIT_WORDS = {word: unit for unit in UNITS for word in _WORDS[unit].split()} | {
    "个月": "months",
    "年": "years",
}

_DATE_ENDINGS = {"d", "on", "at", "since", "from", "start", "close", "time", "months", "period"}
_DATE_WORDS = {"birth", "origination", "maturity", "first", "report"}
_QUANTITIES = {"amount", "principal", "interest", "balance", "number", "fee", "total", "id", "rate"}


@cached(4096)
def meanings_of(name: str) -> tuple[str, ...]:
    """Return the meaning of each word of a name. An unknown word or a number stands for itself."""
    for chinese, english in _CHINESE.items():
        name = name.replace(chinese, f" {english} ")
    words = [part for word in words_of(name.replace("#", " number ")) for part in _split(word)]
    meanings, index = [], 0
    while index < len(words):
        phrase = _PHRASES.get((words[index], "".join(words[index + 1 : index + 2])))
        meanings.append(phrase or MEANING_OF.get(words[index], words[index]))
        index += 2 if phrase else 1
    return tuple(meaning for meaning in meanings if meaning)


def words_of(text: str) -> list[str]:
    """Split text into lower-case words and numbers without accents, also at a change of case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", unaccented(text))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def unit_in(name: str) -> str | None:
    """Return the unit of time that a column's name mentions, if it mentions one."""
    return next((meaning for meaning in meanings_of(name) if meaning in UNITS), None)


def sounds_like_date(name: str) -> bool:
    """Return whether plain numbers under this name may be dates."""
    meanings = meanings_of(name)
    if not meanings or _QUANTITIES & set(meanings):
        return False
    return "date" in meanings or meanings[-1] in _DATE_ENDINGS or bool(_DATE_WORDS & set(meanings))


def counts_back(name: str) -> bool:
    """Return whether the name is of a time that grows into the past, such as `months_ago`."""
    return bool({"ago", "back"} & set(words_of(name)))


def names_an_id(name: str) -> bool:
    """Return whether the name is that of an identifier or a row number."""
    sequence = meanings_of(name)
    meanings = {meaning for meaning in sequence if not meaning.isdigit()}
    owners = {"loan", "account", "customer", "application", "row"}
    return (
        "id" in meanings
        or meanings <= {"row", "number"}
        or ("number" in meanings and bool(meanings & owners) and len(meanings) == 2)
    )


def names_the_vintage(name: str) -> bool:
    """Return whether the name is that of the time of origination, such as `issue_year`."""
    meanings = set(meanings_of(name))
    return "origination" in meanings and meanings <= {
        *("origination", "loan", "years", "quarters", "months", "date", "period")
    }


def find_column(name: str, columns: Iterable[str]) -> str | None:
    """Return the column of that name, allowing for another letter case, spacing or punctuation."""
    columns = list(columns)
    if name in columns:
        return name
    alike = [column for column in columns if _letters(column) == _letters(name)]
    return alike[0] if len(alike) == 1 else None


def _split(word: str) -> list[str]:
    """Split a run of known words into the fewest words. What is not known is left whole."""
    if word in MEANING_OF or not 4 <= len(word) <= 60:
        return [word]
    best: dict[int, list[str]] = {0: []}
    for end in range(2, len(word) + 1):
        options = [
            [*best[start], word[start:end]]
            for start in best
            if word[start:end] in MEANING_OF and (end - start > 1 or word[start:] == "d")
        ]
        if options:
            best[end] = min(options, key=len)
    if len(word) not in best:
        # A long known word is seldom inside another by chance, if whole words are left around it.
        pieces = [piece for piece in _LONG_WORD.split(word) if piece]
        whole = all(len(piece) >= 4 or piece in MEANING_OF for piece in pieces)
        return [part for p in pieces for part in _split(p)] if whole and len(pieces) > 1 else [word]
    parts = best[len(word)]
    return parts if max(map(len, parts)) >= 4 else [word]


@cached(4096)
def _letters(name: str) -> str:
    return "".join(words_of(name))
