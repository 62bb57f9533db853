"""What a column's name says about a protected attribute, in any style and many languages."""

# ruff: noqa: RUF001
import re
from functools import lru_cache
from typing import NamedTuple

from gbst_core.portfolio.names import unaccented, words_of

GENDER, EDUCATION, AGE, MARITAL = "gender", "education", "age", "marital status"
ETHNICITY, NATIONALITY, RELIGION, DISABILITY = "ethnicity", "nationality", "religion", "disability"
_BIRTH = "birth"


def word_set(text: str) -> frozenset[str]:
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
_PEOPLE = word_set(
    "borrower borr applicant appl customer cust client person holder cardholder owner debtor "
    "member spouse partner guarantor coapplicant coborrower kunde kunden cliente solicitante "
    "emprunteur titular user director head hh driver"
)
# What else has an age.
_THINGS = word_set(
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
    EDUCATION: word_set(
        "loan loans purpose expense expenses fee fees cost costs spend spending debt amount amt "
        "leverage risk freedom distance district sector industry income credit kredit"
    ),
    DISABILITY: word_set("account card autopay login alerts insurance sms email payment online"),
    MARITAL: word_set("loan purpose expense expenses"),
    RELIGION: word_set("good bad"),
    GENDER: word_set("manual review override"),
}
_BANDS = word_set(
    "band bands banded group grp groups bucket bin bins binned range bracket class cat category "
    "cohort decade squared sq log woe scaled norm over under above below gruppe klasse tranche "
    "rango grupo faixa fascia tramo"
)
_PLACES = word_set("country place city state land pays pais lieu lugar luogo ort")
_FILLERS = word_set(
    "of at in is the de co years year yrs yr months days code cd type level lvl flag ind status "
    "application app origination orig current main primary highest date id num max min avg "
    "issue start entry youngest"
)
_KIND_OF = {word: kind for kind, words in _WORDS.items() for word in word_set(words)}
_KNOWN = {*_KIND_OF, *_PEOPLE, *_THINGS, *_BANDS, *_FILLERS} - {"man", "kon", "nem", "kor", "nac"}
_KIND_OF_STEM = {stem: kind for kind, stems in _STEMS.items() for stem in sorted(word_set(stems))}
# Other things in other languages: the values have to agree.
DOUBTFUL = word_set("eta kor nem kon man alter vek ika nac geb nation studio")


class Named(NamedTuple):
    kind: str
    word: str
    birth: bool = False
    reworked: bool = False  # a band, a square, a flag


def words_in(name: str) -> list[str]:
    return [part for word in words_of(name) for part in _split(word)]


def names_a_thing(name: str) -> bool:
    return bool(_THINGS.intersection(words_in(name)))


@lru_cache(maxsize=4096)
def read_name(name: str) -> Named | None:
    words = words_in(name)
    joined, present = "".join(words), set(words)
    hits = [(kind, stem) for stem, kind in _KIND_OF_STEM.items() if stem in joined]
    hits += [(_KIND_OF[word], word) for word in words if word in _KIND_OF]
    reworked = bool(present & _BANDS)
    for kind, word in hits:
        if kind == _BIRTH:
            if present & _PLACES or re.search("birthplace|geburtsort|geburtsland", joined):
                return Named(NATIONALITY, word)
            return Named(AGE, word, birth=True, reworked=True)
        if kind == AGE and word in words and _age_of_a_thing(words, words.index(word)):
            continue
        if not present & _SOMETHING_ELSE.get(kind, frozenset()):
            return Named(kind, word, reworked=reworked)
    return None


def _age_of_a_thing(words: list[str], at: int) -> bool:
    """The nearest noun owns it: loan_applicant_age is a person's, customer_account_age is not."""
    after = words[at + 1 :]
    if "at" in after:  # age_at_loan_start says when, not whose
        after = after[: after.index("at")]
    just_before = [] if after[:1] == ["of"] else words[:at][-1:]
    for word in [*just_before, *after, *reversed(words[:at])]:
        if word in _PEOPLE or word in _THINGS:
            return word in _THINGS and not (word == "oldest" and _PEOPLE.intersection(after))
    return words[at] in ("aged", "eta") and "days" in words


def _split(word: str) -> list[str]:
    """A run of known words, as the fewest; left whole unless every letter is accounted for."""
    if word in _KNOWN or word == "overage" or not 5 <= len(word) <= 60:
        return [word]
    best: dict[int, list[str]] = {0: []}
    for end in range(2, len(word) + 1):
        options = [[*best[start], word[start:end]] for start in best if word[start:end] in _KNOWN]
        if options:
            best[end] = min(options, key=len)
    return best.get(len(word), [word])
