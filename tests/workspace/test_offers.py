from data_samples.generate import loan_tape
from gbst_core.workspace import open_project
from gbst_core.workspace.portfolios import dismiss_suggestion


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
