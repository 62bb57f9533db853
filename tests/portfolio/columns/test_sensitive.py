import numpy as np
import pandas as pd
import pytest

from gbst_core import read_portfolio
from gbst_core.portfolio.columns.sensitive import find_sensitive

NAMES = {
    "gender": "SEX CODE_GENDER applicantSex borrowersex Geschlecht sexo is_female Płeć 性别 Пол",
    "education": "NAME_EDUCATION_TYPE edulevel Schulabschluss escolaridad highestDegree 学历",
    "age": "AGE customerage ageAtApplication age_at_loan_start loan_applicant_age Alter edad Età "
    "DAYS_BIRTH DOB yearofbirth Geburtsdatum fecha_nacimiento AGEGROUP Возраст 나이 âge "
    "client_age_loan_start age_youngest_borrower age_oldest_borrower ageatissue",
    "marital status": "MARRIAGE maritalstatus Familienstand estado_civil NAME_FAMILY_STATUS",
    "ethnicity": "applicant_race_1 derivedEthnicity raza",
    "nationality": "Staatsangehörigkeit citizenship country_of_birth foreign_worker",
    "religion": "Religion Konfession",
    "disability": "hasDisability discapacidad",
    None: "mortgage percentage average coverage usage stage wage vintage account_age loanAge "
    "LOANAGE customer_account_age age_of_oldest_trade OWN_CAR_AGE ageing Essex grace_period trace "
    "national_id purpose_education education_loan autopay_disabled manager Kontoalter Country "
    "days_aged veh_age customer_age_of_account age_youngest_account overage",
}


def kinds(table):
    return {each.column: (each.kind, each.derived_from) for each in find_sensitive(table)}


@pytest.mark.parametrize("kind", NAMES)
def test_names(kind):
    for name in NAMES[kind].split():
        found = find_sensitive(pd.DataFrame({name: [25.0, 40.0, 61.0]}))
        assert [each.kind for each in found] == ([kind] if kind else []), name


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (["M", "F", "XNA"], "gender"),
        (["männlich", "weiblich"], "gender"),
        (["male single", "female divorced"], "gender"),
        (["Married", "Single"], "marital status"),
        (["High School", "Bachelor's", "PhD"], "education"),
        (["White", "Black", "Asian"], "ethnicity"),
        (["Catholic", "Muslim", "None"], "religion"),
        (["18-25", "26-40", "41-64", "65+"], "age"),
        (["0-30", "31-60", "61-90"], None),
        (["White", "Black", "Red"], None),
        (["A", "B", "F", "M"], None),
        (["Single family", "Condo"], None),
        (["Primary", "Secondary"], None),
        (["car", "educational", "wedding"], None),
    ],
)
def test_values_under_a_name_that_says_nothing(values, kind):
    assert kinds(pd.DataFrame({"x7": values})) == ({"x7": (kind, None)} if kind else {})


def test_derived_columns_are_found_and_lookalikes_are_not():
    random = np.random.default_rng(0)
    age, sex = random.integers(18, 75, 1500), random.integers(0, 2, 1500)
    table = pd.DataFrame(
        {
            "age_band": age // 10,
            "birth_year": 2015 - age,
            "Age": age,
            "sex": sex,
            "v1": pd.cut(age, [0, 30, 50, 99], labels=list("QAZ")),
            "v2": random.integers(2008, 2019, 1500) - age,
            "v3": 2 * random.integers(0, 4, 1500) + sex,
            "account_age": (age - 18) * random.uniform(0.3, 1, 1500),
            "income": age * 500 + random.normal(0, 6000, 1500),
            "rare": random.random(1500) < 0.01,
        }
    )
    assert kinds(table) == {
        "Age": ("age", None),
        "sex": ("gender", None),
        "v3": ("gender", "sex"),
        **dict.fromkeys(["age_band", "birth_year", "v1", "v2"], ("age", "Age")),
    }
    assert kinds(pd.DataFrame({"age": random.integers(0, 60, 500)})) == {}  # months on book


def test_taiwan(shared_data):
    found = kinds(read_portfolio(shared_data / "taiwan_cards.csv.gz").features)
    assert list(found) == ["SEX", "EDUCATION", "MARRIAGE", "AGE"]
