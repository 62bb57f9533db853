import pytest

from data_samples.generate import loan_history, loan_tape
from gbst_core.portfolio import MappingError
from gbst_core.workspace import open_project
from gbst_core.workspace.portfolios import dismiss_suggestion
from gbst_core.workspace.uploads import first_mapping


def test_next_months_tape_is_offered_the_mapping_without_its_as_of_date(tmp_path):
    project = open_project(tmp_path / "workspace")

    def add(name, tape):
        tape.to_csv(tmp_path / name, index=False)
        return project.add_upload(name, tmp_path / name), list(tape.columns)

    may, columns = add("may.csv", loan_tape(200, seed=1))
    filters = {"purpose": {"values": [loan_tape(200, seed=1)["purpose"][0]]}}
    project.read(may, {"exclude": ["gender"], "as_of": "2023-05-31", "filters": filters})
    assert project.offered_mapping(may, columns) is None

    tape = loan_tape(210, seed=2).drop(columns="recoveries").assign(new=1)
    june, columns = add("june.csv", tape.rename(columns=str.upper))
    offer = project.offered_mapping(june, columns)
    assert (offer.source.name, offer.added, offer.missing) == ("may.csv", ["NEW"], ["recoveries"])
    assert offer.differences(project.read(june).mapping) == ["exclude", "filters"]
    book = project.read(june, offer.mapping).load()
    assert book.mapping.as_of is None
    assert "GENDER" in book.excluded
    assert len(book) == tape["purpose"].isin(filters["purpose"]["values"]).sum()
    dismiss_suggestion(june)
    assert project.offered_mapping(june, columns) is None

    assert project.offered_mapping(*add("other.csv", tape.iloc[:, :5])) is None


def test_next_months_history_is_offered_the_answers_about_its_codes(tmp_path):
    project, rows = open_project(tmp_path / "workspace"), loan_history(200, seed=1)
    applicants = rows.drop_duplicates("loan_id").set_index("loan_id").loc[:, :"debt_to_income"]
    applicants.to_csv(tmp_path / "applicants.csv")
    rows = rows[["loan_id", "report_date", "days_past_due", "status"]].replace("Open", "Zq")

    def add(name, last):
        rows[rows["report_date"] < last].to_csv(tmp_path / name, index=False)
        return project.add_uploads([(each, tmp_path / each) for each in (name, "applicants.csv")])

    answers = {"behavioural": True, "statuses": {"Zq": "running"}, "exclude": ["gender"]}
    project.read(add("may.csv", "2024-06"), answers)
    with pytest.raises(MappingError, match="Zq") as asked:
        project.read(june := add("june.csv", "2024-07"), first_mapping(june))
    offer = project.offered_mapping(june, asked.value.columns)
    assert (offer.added, offer.missing) == ([], [])
    book = project.read(june, offer.mapping).load()
    assert book.reading["as_of"] == "2024-06-30" and "gender" in book.excluded
