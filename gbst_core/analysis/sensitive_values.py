"""What a column's values say: labels that only people carry, and ties to another column."""

import re

import numpy as np
import pandas as pd

from gbst_core.analysis import sensitive_names as names
from gbst_core.analysis.sensitive_names import word_set
from gbst_core.portfolio.names import words_of

_MEN = word_set(
    "male man men mr mannlich mann herr homme masculin monsieur hombre masculino homem maschio "
    "uomo mezczyzna mężczyzna mees mies erkek мужской муж 男 男性"
)
_WOMEN = word_set(
    "female woman women mrs ms miss weiblich frau femme feminin madame mujer femenino feminino "
    "mulher femmina donna vrouw kobieta naine nainen kvinna kadin женский жен 女 女性"
)
_INITIALS = ({"m", "f"}, {"m", "w"}, {"м", "ж"})
_NO_ANSWER = {"", "u", "x", "o", "d", "na", "n a", "xna", "other", "unknown", "not given", "none"}
# Kind: (words that count, words of which one is needed because the rest could be anything's).
_LABELS = {
    names.MARITAL: (
        "single separated cohabiting cohabitant partnership ledig celibataire soltero solteiro",
        "married unmarried divorced widowed widow widower verheiratet geschieden verwitwet marie "
        "divorce veuf casado casada divorciado viudo viuvo coniugato divorziato gehuwd 已婚 未婚",
    ),
    names.EDUCATION: (
        "primary secondary higher basic college university school master masters tertiary",
        "bachelor bachelors phd doctorate graduate undergraduate postgraduate vocational tertiary "
        "highschool abitur hauptschule realschule bachillerato licenciatura primaria laurea bsc "
        "本科 硕士 高中",
    ),
    names.ETHNICITY: (
        "white black mixed native indian pacific branca preta",
        "asian hispanic latino caucasian african maori aboriginal parda indigena",
    ),
    names.RELIGION: (
        "orthodox none",
        "christian catholic protestant muslim islam jewish hindu buddhist sikh atheist katholisch "
        "evangelisch catolico",
    ),
    names.NATIONALITY: (
        "foreign",
        "citizen foreigner german french spanish italian british polish turkish american chinese "
        "indian estonian finnish dutch portuguese romanian mexican brazilian nigerian russian",
    ),
    names.DISABILITY: ("none physical mental", "disability wheelchair impairment deaf blind"),
}
_NOT_PEOPLE = word_set(
    "frequency freq rate interest payment repayment language lang locale purpose currency make "
    "brand region market grade rating term ltv dti score pct percent ratio util income amount"
)
_MOST_LABELS, _FEWEST_LOANS, _FINE_BINS = 60, 20, 200


def read_labels(name: str, column: pd.Series) -> tuple[str, str] | None:
    """The attribute that a text column's values spell out, and a few of those values."""
    if column.dtype.kind in "biufmM" or _NOT_PEOPLE.intersection(names.words_in(name)):
        return None
    labels = sorted(map(str, column.dropna().unique()))
    answers = {label: words_of(label) for label in labels[: _MOST_LABELS + 1]}
    answers = {label: said for label, said in answers.items() if " ".join(said) not in _NO_ANSWER}
    if not 2 <= len(answers) <= _MOST_LABELS:
        return None

    def holding(words: frozenset[str]) -> list[str]:
        return [label for label, said in answers.items() if words & {*said, "".join(said)}]

    def quoted(found: list[str]) -> str:
        return ", ".join(f"'{label}'" for label in found[:3])

    men, women = holding(_MEN), holding(_WOMEN)
    if men and women and 2 * len({*men, *women}) >= len(answers):
        return names.GENDER, quoted([men[0], women[0]])
    if {" ".join(said) for said in answers.values()} in _INITIALS:
        return names.GENDER, quoted(list(answers))
    for kind, (weak, strong) in _LABELS.items():
        found = holding(word_set(f"{weak} {strong}"))
        if holding(word_set(strong)) and len(found) >= max(2, len(answers) / 2):
            return kind, quoted(found)
    if not names.names_a_thing(name) and _are_age_bands(list(answers)):
        return names.AGE, quoted(list(answers))
    return None


def _are_age_bands(labels: list[str]) -> bool:
    """Ranges that start at adulthood and reach retirement: 18-25, 26-40, 41-64, 65+."""
    if len(labels) < 3 or any(re.search(r"(?i)[%$€£]|\dk|month|day", each) for each in labels):
        return False
    ends = [[int(end) for end in re.findall(r"\d+", re.sub(r"\.0\b", "", x))] for x in labels]
    if not all(ends) or sum(len(pair) == 2 for pair in ends) < max(len(ends) - 2, 1):
        return False
    return 15 <= min(map(min, ends)) <= 30 and 50 <= max(map(max, ends)) <= 120


def could_be_ages(column: pd.Series) -> bool:
    """Whether numbers could be adults' ages: in years, months or days, as codes, or rescaled."""
    known = as_numbers(column)
    if known is None or (known := known.dropna().abs()).nunique() <= 10:
        return True
    known = known[known > 1]  # 0 and -1 stand for "not given"
    return known.empty or known.quantile(0.99) < 5 or known.quantile(0.1) >= 15


def as_numbers(column: pd.Series) -> pd.Series | None:
    if column.dtype.kind == "M":
        return column.dt.year + column.dt.dayofyear / 366
    if column.dtype.kind not in "biuf":
        return None
    numbers = column.astype(float)
    return numbers.where(np.isfinite(numbers))


def tie(source: pd.Series, other: pd.Series, suspected: bool = False) -> str | None:
    """How `other` follows from `source`, in words. Less is asked of a `suspected` column."""
    both = source.notna() & other.notna()
    source, other = source[both], other[both]
    levels = other.nunique()
    if len(source) < _FEWEST_LOANS or levels < 2 or source.nunique() < 2:
        return None
    first, second = as_numbers(source), as_numbers(other)
    needed = 0.8 if suspected else 0.95
    if first is not None and second is not None and min(first.nunique(), levels) > 10:
        # A birth year drifts from age by the years over which the loans were issued.
        years = second.between(1890, 2030).mean() > 0.98
        correlation = first.rank().corr(second.rank())
        if abs(correlation) >= (0.85 if years or suspected else 0.98):
            return f"its rank correlation with it is {correlation:.2f}"
    if first is not None and first.nunique() > _FINE_BINS:
        source = first.rank(pct=True).mul(min(_FINE_BINS, len(first) // 4)).round()
    if _guessed_share(source, other) >= needed:
        return "its value follows from it"
    if levels <= min(_MOST_LABELS, len(other) / 10) and _guessed_share(other, source) >= 0.98:
        return "its value gives it away"
    return None


def _guessed_share(given: pd.Series, wanted: pd.Series) -> float:
    """Goodman and Kruskal's lambda: the share of wrong guesses that knowing `given` removes."""
    groups, values = pd.factorize(given)[0], pd.factorize(wanted)[0]
    shared = np.bincount(groups + 1)[groups + 1] > 1  # a group of one guesses itself
    groups, values = groups[shared] + 1, values[shared]
    if not len(values) or (wrong := len(values) - np.bincount(values).max()) < _FEWEST_LOANS / 2:
        return 0.0
    width = values.max() + 1
    cells, sizes = np.unique(groups * width + values, return_counts=True)
    best = np.zeros(groups.max() + 1, dtype=int)
    np.maximum.at(best, cells // width, sizes)
    return float(1 - (len(values) - best.sum()) / wrong)
