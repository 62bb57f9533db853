"""Column names as sequences of meanings, whatever their style: issue_d, IssueDate, ISSUEDATE."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from gbst_core.portfolio.vocabulary import CHINESE, MEANING_OF, PHRASES, UNITS

_DATE_ENDINGS = {"d", "on", "at", "since", "from", "start", "close", "time", "months", "period"}
_DATE_WORDS = {"birth", "origination", "maturity", "first", "report"}
_QUANTITIES = {"amount", "principal", "interest", "balance", "number", "fee", "total", "id", "rate"}
_LONG_WORDS = sorted((word for word in MEANING_OF if len(word) >= 6), key=len, reverse=True)
_LONG_WORD = re.compile(f"({'|'.join(_LONG_WORDS)})")


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def words_of(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", unaccented(text))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


@lru_cache(maxsize=4096)
def meanings_of(name: str) -> tuple[str, ...]:
    """The meaning of each word of a name; an unknown word or a number stands for itself."""
    for chinese, english in CHINESE.items():
        name = name.replace(chinese, f" {english} ")
    words = [part for word in words_of(name.replace("#", " number ")) for part in _split(word)]
    meanings, at = [], 0
    while at < len(words):
        phrase = PHRASES.get((words[at], "".join(words[at + 1 : at + 2])))
        meanings.append(phrase or MEANING_OF.get(words[at], words[at]))
        at += 2 if phrase else 1
    return tuple(meaning for meaning in meanings if meaning)


def _split(word: str) -> list[str]:
    """A run of known words, as the fewest words; what is not known is left whole."""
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


def unit_in(name: str) -> str | None:
    return next((meaning for meaning in meanings_of(name) if meaning in UNITS), None)


def sounds_like_date(name: str) -> bool:
    """Whether plain numbers under this name may be day numbers."""
    meanings = meanings_of(name)
    if not meanings or _QUANTITIES & set(meanings):
        return False
    return "date" in meanings or meanings[-1] in _DATE_ENDINGS or bool(_DATE_WORDS & set(meanings))


def find_column(name: str, columns: Iterable[str]) -> str | None:
    """The column of that name, allowing for another letter case, spacing or punctuation."""
    columns = list(columns)
    if name in columns:
        return name
    alike = [column for column in columns if _letters(column) == _letters(name)]
    return alike[0] if len(alike) == 1 else None


@lru_cache(maxsize=4096)
def _letters(name: str) -> str:
    return "".join(words_of(name))
