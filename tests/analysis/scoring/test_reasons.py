"""Reason codes, from contributions to the file that `gbst score` writes."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import load_model, read_portfolio
from gbst_core.analysis.scoring import reasons as scoring_reasons
from gbst_core.analysis.scoring.wording import Phrase, Wording
from gbst_core.cli import main
from gbst_core.models.reading import remember_reading
from gbst_core.models.registry import make_model
from pages.views.explain import reasons as explain_reasons


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("reasons"), np.random.default_rng(0)
    age, rate = random.integers(18, 70, 600), random.uniform(5, 25, 600).round(2)
    default = random.random(600) < 0.02 * rate + 0.4 * (age < 30)
    loans = pd.DataFrame({"age": age, "v1": age // 10, "int_rate": rate, "default": default * 1})
    loans.to_csv(folder / "tape.csv", index=False)
    loans.head(1).to_csv(folder / "one.csv", index=False)
    book = read_portfolio(folder / "tape.csv")
    for name in ("gbst", "logistic"):
        model = make_model(name, horizon=1).fit(book.features, book.outcomes)
        remember_reading(model, book)
        model.save(folder / name)
    return folder


def score(folder, model, file, *flags):
    words = ["score", *flags, folder / model, folder / file, "-o", folder / "out.csv"]
    return main([str(word) for word in words])


def test_only_what_raises_pd_is_a_reason_and_wording_cannot_hide_the_mark():
    wording = Wording({"sex": Phrase(sentence="Other factors")}, "$")
    formats = {"annual_inc": "money", "sex": "number", "purpose": "number"}
    loans = pd.DataFrame({"annual_inc": [24000.0, np.nan], "sex": 1.0, "purpose": "{name}"})
    values = np.array([[0.01, 0.03, 0.002], [0.02, -0.05, 0.0]])
    table = scoring_reasons.ReasonCoder(formats, {"sex": "gender"}, wording).table(loans, values)
    assert table.filter(regex=r"protected|\d$").to_numpy().tolist() == [
        [
            "PROTECTED: gender (sex)",
            "[PROTECTED: gender] Other factors",
            "Annual income is $24,000",
            "Purpose is {name}",
        ],
        ["", "Annual income is not given", "", ""],
    ]


def test_score_gives_the_largest_contributions_across_blocks(folder, capsys, monkeypatch):
    monkeypatch.setattr(scoring_reasons, "_LOANS_PER_BLOCK", 250)
    assert score(folder, "gbst", "tape.csv", "--reasons") == 0
    table, model = pd.read_csv(folder / "out.csv"), load_model(folder / "gbst")
    values = model.contributions(pd.read_csv(folder / "tape.csv")).at(1)[1]
    largest = values.max(axis=1)
    np.testing.assert_allclose(table["reason_1_pd"], np.where(largest > 0, largest, np.nan))
    marked = (values[:, :2] > 0).any(axis=1)
    assert table["protected_attributes"].notna().tolist() == marked.tolist()
    assert f"PROTECTED ATTRIBUTE among the reasons of {marked.sum()} of" in capsys.readouterr().err


@pytest.mark.slow
def test_one_loan(folder, capsys):
    one = read_portfolio(folder / "tape.csv").features.head(1)
    assert scoring_reasons.ReasonCoder.of(load_model(folder / "gbst"), one).protected["v1"] == "age"
    assert score(folder, "logistic", "one.csv", "--reasons") == 2
    assert "--background" in capsys.readouterr().err
    flags = ("--background", folder / "tape.csv", "--reason-count", 1)
    assert score(folder, "logistic", "one.csv", *flags) == 0
    assert pd.read_csv(folder / "out.csv").columns[-1] == "reason_1_pd"


def test_an_edit_on_the_page_reaches_the_scored_file(folder):
    reasons = scoring_reasons.ReasonCoder({"age": "number", "int_rate": "percent"}, {"age": "age"})
    table = pd.DataFrame(
        [explain_reasons._editor_row(reasons, name, 0) for name in reasons.formats]
    )
    table.loc[0, ["Sentence", "Value labels"]] = "Profile {value}", "20 = A"
    table.loc[1, "Sentence"] = "=Priced at {value}"
    wording = explain_reasons._edited_wording(reasons, table, "")
    (folder / "wording.json").write_text(wording.to_json())
    assert score(folder, "gbst", "tape.csv", "--wording", folder / "wording.json") == 0
    written = (folder / "out.csv").read_text()
    assert "[PROTECTED: age] Profile A," in written
    assert ",'=Priced at 2" in written
