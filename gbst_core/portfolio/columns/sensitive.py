"""Which columns hold a protected attribute, or were derived from one. A suggestion, not law.

A column is judged by its name, in any style and many languages, by labels that only people carry,
and by whether its values follow from those of another such column.
"""

# ruff: noqa: RUF001

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gbst_core.portfolio.columns.names import unaccented, words_of
from gbst_core.utils.cache import cached

SAMPLE_SIZE = 5000

GENDER, EDUCATION, AGE, MARITAL = "gender", "education", "age", "marital status"
ETHNICITY, NATIONALITY, RELIGION, DISABILITY = "ethnicity", "nationality", "religion", "disability"
_BIRTH = "birth"


def _word_set(text: str) -> frozenset[str]:
    return frozenset(unaccented(text).lower().split())


# Only as whole words: "age" is inside "mortgage", "sex" inside "Essex" and "race" inside "grace".
_WORDS = {
    GENDER: "sex sexe sexo sesso gndr male female man woman women genero genere kon kjønn køn sugu "
    "płeć plec nem spol пол стать salutation anrede civilite pregnant dzimums lytis φύλο",
    EDUCATION: "edu educ degree diploma diplome graduate school studies estudios etudes studio "
    "qualification qualifications academic ensino instrucao abschluss studii",
    AGE: "age ages aged alter edad idade eta wiek vek ika vanus alder ålder yas yaş umur usia "
    "varsta kor vecums amzius вік ηλικία tuoi elderly",
    _BIRTH: "dob yob born bday bdate byear geb gebdat nacim nac nasc naiss dtnasc fnac lahir",
    MARITAL: "marriage marstat married divorced widowed casado mariage ehestand",
    ETHNICITY: "race racial raza raca razza rasse etnia etnie ethnie caste tribe hispanic latino "
    "indigenous aboriginal minority раса",
    NATIONALITY: "citizen nation foreigner immigrant immigration migrant auslander uyruk",
    RELIGION: "faith creed agama",
    DISABILITY: "disabled impairment pwd",
}
# Anywhere in the name, with its separators removed.
_STEMS = {
    GENDER: "gender geschlecht geslacht sukupuoli cinsiyet pohlavi kelamin gioitinh 性别 性別 성별",
    EDUCATION: "educat educac schooling bildung schulabschluss escolar scolari istruzione "
    "wykształcenie wyksztalcenie haridus koulutus utbildning uddannelse utdanning vzdelani egitim "
    "pendidikan образован 学历 學歷 学歴 教育 학력 opleiding",
    AGE: "leeftijd lebensalter altersgr alterskl altersband kundenalter eletkor seniorcitizen "
    "возраст 年龄 年齡 年齢 나이 연령",
    _BIRTH: "birth geburt geboorte naissance nacimiento nascimento nascita urodzenia narozeni "
    "synniaeg sunniaeg sunniaasta syntyma fodelse fødsel dogum рожден 出生 生日 生年 생년",
    MARITAL: "marital marstatus "
    "civilstatus familystatus famstatus personalstatus relationshipstatus "
    "familienstand zivilstand civilstand sivilstand estadocivil etatcivil statocivile matrimonial "
    "situationfamil burgerlijkestaat stancywilny perekonnaseis siviilisaaty medenidurum medenihal "
    "rodinnystav perkawinan семейноеположение 婚姻 婚否 결혼",
    ETHNICITY: "ethnic ethniz etnic etnisk skincolo hautfarbe этнич 民族 种族 人種",
    NATIONALITY: "nationalit nacionalidad nazionalit citizenship staatsangeh staatsburger "
    "cittadinanza ciudadania citoyennete obywatelstwo narodowosc kodakondsus kansalaisuus "
    "medborgarskap statsborger nationalorigin countryoforigin nativecountry foreignworker "
    "herkunftsland paisdeorigen paisorigen kewarganegaraan гражданство национальность "
    "国籍 國籍 국적",
    RELIGION: "religi konfession wyznanie uskonto религи вероисповед 宗教 종교",
    DISABILITY: "disabilit handicap behinder discapacidad deficiencia invalidit niepełnospraw "
    "niepelnospraw инвалид 残疾 障害",
}
_PEOPLE = _word_set(
    "borrower borr applicant appl customer cust client person holder cardholder owner debtor "
    "member spouse partner guarantor coapplicant coborrower kunde kunden cliente solicitante "
    "emprunteur titular user director head hh driver"
)
# What else has an age.
_THINGS = _word_set(
    "account accounts acct acc loan loans credit cr file bureau trade trades tradeline tl line "
    "card vehicle car auto asset property building house home dwelling collateral business company "
    "firm relationship employment emp job address residence contract policy debt arrears invoice "
    "delinquency delinq inquiry inq oldest newest mortgage facility product device phone "
    "email domain bank history book pool security equipment balance receivable default data score "
    "konto kredit darlehen fahrzeug gebaude firma vertrag compte pret vehicule entreprise cuenta "
    "credito prestamo vehiculo empresa conta veiculo imovel mora cartera 账户 贷款 "
    "bldg veh prop mtg ln tenure seasoning"
)
_SOMETHING_ELSE = {
    EDUCATION: _word_set(
        "loan loans purpose expense expenses fee fees cost costs spend spending debt amount amt "
        "leverage risk freedom distance district sector industry income credit kredit"
    ),
    DISABILITY: _word_set("account card autopay login alerts insurance sms email payment online"),
    MARITAL: _word_set("loan purpose expense expenses"),
    RELIGION: _word_set("good bad"),
    GENDER: _word_set("manual review override"),
}
_BANDS = _word_set(
    "band bands banded group grp groups bucket bin bins binned range bracket class cat category "
    "cohort decade squared sq log woe scaled norm over under above below gruppe klasse tranche "
    "rango grupo faixa fascia tramo"
)
_PLACES = _word_set("country place city state land pays pais lieu lugar luogo ort")
_FILLERS = _word_set(
    "of at in is the de co years year yrs yr months days code cd type level lvl flag ind status "
    "application app origination orig current main primary highest date id num max min avg "
    "issue start entry youngest"
)
_KIND_OF = {word: kind for kind, words in _WORDS.items() for word in _word_set(words)}
_KNOWN = {*_KIND_OF, *_PEOPLE, *_THINGS, *_BANDS, *_FILLERS} - {"man", "kon", "nem", "kor", "nac"}
_KIND_OF_STEM = {stem: kind for kind, stems in _STEMS.items() for stem in sorted(_word_set(stems))}
# Other things in other languages: the values have to agree.
_DOUBTFUL = _word_set("eta kor nem kon man alter vek ika nac geb nation studio")
_MEN = _word_set(
    "male man men mr mannlich mann herr homme masculin monsieur hombre masculino homem maschio "
    "uomo mezczyzna mężczyzna mees mies erkek мужской муж 男 男性"
)
_WOMEN = _word_set(
    "female woman women mrs ms miss weiblich frau femme feminin madame mujer femenino feminino "
    "mulher femmina donna vrouw kobieta naine nainen kvinna kadin женский жен 女 女性"
)
_NOT_PEOPLE = _word_set(
    "frequency freq rate interest payment repayment language lang locale purpose currency make "
    "brand region market grade rating term ltv dti score pct percent ratio util income amount"
)
_INITIALS = ({"m", "f"}, {"m", "w"}, {"м", "ж"})
_NO_ANSWER = {"", "u", "x", "o", "d", "na", "n a", "xna", "other", "unknown", "not given", "none"}
# Kind: (words that count, words of which one is needed because the rest could be anything's).
_LABELS = {
    MARITAL: (
        "single separated cohabiting cohabitant partnership ledig celibataire soltero solteiro",
        "married unmarried divorced widowed widow widower verheiratet geschieden verwitwet marie "
        "divorce veuf casado casada divorciado viudo viuvo coniugato divorziato gehuwd 已婚 未婚",
    ),
    EDUCATION: (
        "primary secondary higher basic college university school master masters tertiary",
        "bachelor bachelors phd doctorate graduate undergraduate postgraduate vocational tertiary "
        "highschool abitur hauptschule realschule bachillerato licenciatura primaria laurea bsc "
        "本科 硕士 高中",
    ),
    ETHNICITY: (
        "white black mixed native indian pacific branca preta",
        "asian hispanic latino caucasian african maori aboriginal parda indigena",
    ),
    RELIGION: (
        "orthodox none",
        "christian catholic protestant muslim islam jewish hindu buddhist sikh atheist katholisch "
        "evangelisch catolico",
    ),
    NATIONALITY: (
        "foreign",
        "citizen foreigner german french spanish italian british polish turkish american chinese "
        "indian estonian finnish dutch portuguese romanian mexican brazilian nigerian russian",
    ),
    DISABILITY: ("none physical mental", "disability wheelchair impairment deaf blind"),
}
_MAX_LABELS, _MIN_LOANS, _FINE_BINS = 60, 20, 200


@dataclass(frozen=True)
class Sensitive:
    """A column that seems to hold a protected attribute.

    Attributes
    ----------
    column : str
        Its name.
    kind : str
        "gender", "education", "age" (which covers a date of birth), "marital status",
        "ethnicity", "nationality", "religion" or "disability".
    why : str
        The evidence, as a sentence.
    derived_from : str or None
        The column that this one follows from, which is itself not derived.
    """

    column: str
    kind: str
    why: str
    derived_from: str | None = None


class NameMatch(NamedTuple):
    """The attribute that a column's name suggests, and the word that suggests it."""

    kind: str
    word: str
    birth: bool = False
    reworked: bool = False  # a band, a square, a flag


def find_sensitive(table: pd.DataFrame) -> list[Sensitive]:
    """Find the columns that seem to hold a protected attribute, or to be derived from one.

    Parameters
    ----------
    table : DataFrame
        One row per loan. Values are judged on a seeded sample of up to 5,000 rows.

    Returns
    -------
    list of Sensitive
        In the table's order, each with its `column`, `kind`, `why` and `derived_from`.

    Examples
    --------
    >>> table = pd.DataFrame({"x1": ["M", "F"], "Alter": [34, 51], "account_age": [20, 31]})
    >>> [(match.column, match.kind) for match in find_sensitive(table)]
    [('x1', 'gender'), ('Alter', 'age')]
    """
    table = _sample(table)
    columns = {str(name): values.reset_index(drop=True) for name, values in table.items()}
    matches = {name: hit for name in columns if (hit := _judge_column(name, columns[name]))}
    sources: list[str] = []
    for name in sorted(matches, key=lambda name: (_is_reworked(name), -columns[name].nunique())):
        alike = [source for source in sources if matches[source].kind == matches[name].kind]
        tied = (one for one in alike if _find_link(columns[one], columns[name], suspected=True))
        # Too few rows for evidence leave the name: an age band beside an age.
        by_name = alike if _is_reworked(name) and columns[name].count() < 100 else []
        if source := next(tied, None) or next(iter(by_name), None):
            matches[name] = replace(matches[name], derived_from=source)
        else:
            sources.append(name)
    for name in [name for name in columns if name not in matches]:
        for source in sources:
            if how := _find_link(columns[source], columns[name]):
                why = f"It seems derived from '{source}': {how}."
                matches[name] = Sensitive(name, matches[source].kind, why, source)
                break
    return [matches[name] for name in columns if name in matches]


def derived_from(table: pd.DataFrame, source: str) -> list[str]:
    """Return the columns whose values follow from those of `source`, or give them away."""
    table = _sample(table)
    return [
        str(name) for name in table if name != source and _find_link(table[source], table[name])
    ]


@cached(4096)
def read_name(name: str) -> NameMatch | None:
    """Return the protected attribute that a column's name suggests, if it suggests one."""
    words = _words_in(name)
    joined, present = "".join(words), set(words)
    hits = [(kind, stem) for stem, kind in _KIND_OF_STEM.items() if stem in joined]
    hits += [(_KIND_OF[word], word) for word in words if word in _KIND_OF]
    reworked = bool(present & _BANDS)
    for kind, word in hits:
        if kind == _BIRTH:
            if present & _PLACES or re.search("birthplace|geburtsort|geburtsland", joined):
                return NameMatch(NATIONALITY, word)
            return NameMatch(AGE, word, birth=True, reworked=True)
        if kind == AGE and word in words and _age_of_a_thing(words, words.index(word)):
            continue
        if not present & _SOMETHING_ELSE.get(kind, frozenset()):
            return NameMatch(kind, word, reworked=reworked)
    return None


def _sample(table: pd.DataFrame) -> pd.DataFrame:
    return table.sample(SAMPLE_SIZE, random_state=0) if len(table) > SAMPLE_SIZE else table


def _judge_column(name: str, values: pd.Series) -> Sensitive | None:
    """Judge a column by its own name and values, without regard to the others."""
    named, labelled = read_name(name), _read_labels(name, values)
    # Gender goes first where a column mixes it with something else: "male single".
    if named and _values_agree(named, values) and not (labelled and labelled[0] == GENDER):
        what = "a date or year of birth" if named.birth else named.kind
        return Sensitive(name, named.kind, f"Its name suggests {what}.")
    if labelled:
        return Sensitive(name, labelled[0], f"Its values include {labelled[1]}.")
    return None


def _values_agree(named: NameMatch, values: pd.Series) -> bool:
    """Return whether a column's values could be those of the attribute that its name suggests."""
    doubtful, numbers = named.word in _DOUBTFUL, _as_numbers(values)
    if named.kind != AGE:
        # A share of women in a district, or a sum spent on education, is no attribute.
        measured = numbers is not None and numbers.nunique() > 300
        return not measured and not (doubtful and values.nunique() > 10)
    if named.birth:
        return True
    if doubtful:
        return numbers is not None and 18 <= numbers.median() <= 80 and _could_be_ages(values)
    return named.reworked or _could_be_ages(values)


def _is_reworked(name: str) -> bool:
    named = read_name(name)
    return named is None or named.reworked


def _age_of_a_thing(words: list[str], position: int) -> bool:
    """Return whether the word for age at `position` is a thing's age, and not a person's.

    The nearest noun owns it: loan_applicant_age is a person's, and customer_account_age is not.
    """
    after = words[position + 1 :]
    if "at" in after:  # age_at_loan_start says when, not whose
        after = after[: after.index("at")]
    just_before = [] if after[:1] == ["of"] else words[:position][-1:]
    for word in [*just_before, *after, *reversed(words[:position])]:
        if word in _PEOPLE or word in _THINGS:
            return word in _THINGS and not (word == "oldest" and _PEOPLE.intersection(after))
    return words[position] in ("aged", "eta") and "days" in words


def _words_in(name: str) -> list[str]:
    return [part for word in words_of(name) for part in _split(word)]


def _names_a_thing(name: str) -> bool:
    return bool(_THINGS.intersection(_words_in(name)))


def _split(word: str) -> list[str]:
    """Split a run of known words into the fewest, if that accounts for every letter."""
    if word in _KNOWN or word == "overage" or not 5 <= len(word) <= 60:
        return [word]
    best: dict[int, list[str]] = {0: []}
    for end in range(2, len(word) + 1):
        options = [[*best[start], word[start:end]] for start in best if word[start:end] in _KNOWN]
        if options:
            best[end] = min(options, key=len)
    return best.get(len(word), [word])


def _read_labels(name: str, column: pd.Series) -> tuple[str, str] | None:
    """Return the attribute that a text column's values spell out, and a few of those values."""
    if column.dtype.kind in "biufmM" or _NOT_PEOPLE.intersection(_words_in(name)):
        return None
    labels = sorted(map(str, column.dropna().unique()))
    answers = {label: words_of(label) for label in labels[: _MAX_LABELS + 1]}
    answers = {
        label: parts for label, parts in answers.items() if " ".join(parts) not in _NO_ANSWER
    }
    if not 2 <= len(answers) <= _MAX_LABELS:
        return None

    def holding(words: frozenset[str]) -> list[str]:
        return [label for label, parts in answers.items() if words & {*parts, "".join(parts)}]

    def quoted(matching: list[str]) -> str:
        return ", ".join(f"'{label}'" for label in matching[:3])

    men, women = holding(_MEN), holding(_WOMEN)
    if men and women and 2 * len({*men, *women}) >= len(answers):
        return GENDER, quoted([men[0], women[0]])
    if {" ".join(parts) for parts in answers.values()} in _INITIALS:
        return GENDER, quoted(list(answers))
    for kind, (weak, strong) in _LABELS.items():
        matching = holding(_word_set(f"{weak} {strong}"))
        if holding(_word_set(strong)) and len(matching) >= max(2, len(answers) / 2):
            return kind, quoted(matching)
    if not _names_a_thing(name) and _are_age_bands(list(answers)):
        return AGE, quoted(list(answers))
    return None


def _are_age_bands(labels: list[str]) -> bool:
    """Return whether labels are ranges from adulthood to retirement: 18-25, 26-40, 41-64, 65+."""
    if len(labels) < 3 or any(re.search(r"(?i)[%$€£]|\dk|month|day", label) for label in labels):
        return False
    ends = [
        [int(end) for end in re.findall(r"\d+", re.sub(r"\.0\b", "", label))] for label in labels
    ]
    if not all(ends) or sum(len(pair) == 2 for pair in ends) < max(len(ends) - 2, 1):
        return False
    return 15 <= min(map(min, ends)) <= 30 and 50 <= max(map(max, ends)) <= 120


def _could_be_ages(column: pd.Series) -> bool:
    """Return whether numbers could be adults' ages, in any unit, as codes or rescaled."""
    known = _as_numbers(column)
    if known is None or (known := known.dropna().abs()).nunique() <= 10:
        return True
    known = known[known > 1]  # 0 and -1 stand for "not given"
    return known.empty or known.quantile(0.99) < 5 or known.quantile(0.1) >= 15


def _as_numbers(column: pd.Series) -> pd.Series | None:
    """Return a column as floats, with dates as years, or None if it holds text."""
    if column.dtype.kind == "M":
        return column.dt.year + column.dt.dayofyear / 366
    if column.dtype.kind not in "biuf":
        return None
    numbers = column.astype(float)
    return numbers.where(np.isfinite(numbers))


def _find_link(source: pd.Series, other: pd.Series, suspected: bool = False) -> str | None:
    """Describe how `other` follows from `source`, if at all. A `suspected` one needs less proof."""
    both = source.notna() & other.notna()
    source, other = source[both], other[both]
    levels = other.nunique()
    if len(source) < _MIN_LOANS or levels < 2 or source.nunique() < 2:
        return None
    first, second = _as_numbers(source), _as_numbers(other)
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
    if levels <= min(_MAX_LABELS, len(other) / 10) and _guessed_share(other, source) >= 0.98:
        return "its value gives it away"
    return None


def _guessed_share(given: pd.Series, wanted: pd.Series) -> float:
    """Return Goodman and Kruskal's lambda: the share of wrong guesses that `given` removes."""
    groups, values = pd.factorize(given)[0], pd.factorize(wanted)[0]
    shared = np.bincount(groups + 1)[groups + 1] > 1  # a group of one guesses itself
    groups, values = groups[shared] + 1, values[shared]
    if not len(values) or (wrong := len(values) - np.bincount(values).max()) < _MIN_LOANS / 2:
        return 0.0
    width = values.max() + 1
    cells, sizes = np.unique(groups * width + values, return_counts=True)
    best = np.zeros(groups.max() + 1, dtype=int)
    np.maximum.at(best, cells // width, sizes)
    return float(1 - (len(values) - best.sum()) / wrong)
