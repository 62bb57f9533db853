import datetime

import numpy as np
import pytest

from gbst_core.errors import InputError
from gbst_core.portfolio import Mapping, MappingError, read_for_scoring, read_portfolio

JUNE = """
    id;issue_date;term;status;last_payment;birth_date;income;town
    1;15/01/2020;36;Current;15/06/2020;20/01/1980;1.200,50;Köln
    2;15/01/2020;60;Default;15/03/2020;20/07/1990;900;10
"""


def test_a_saved_mapping_is_right_for_next_months_tape(write, tmp_path):
    june = read_portfolio(write(JUNE.strip().encode("cp1252")))
    june.mapping.save(tmp_path / "mapping.json")
    assert Mapping.load(tmp_path / "mapping.json") == june.mapping
    july = write(
        """
        Simulated loans in July
        ID,Issue Date,Term,Status,Last Payment,Birth Date,Income,Town
        1,01/15/2020,36,CURRENT,07/15/2020,01/20/1980,1200.50,Köln
        2,01/15/2020,60,Repaid,03/15/2020,07/20/1990,900,10
        """
    )
    book = read_portfolio(july, tmp_path / "mapping.json")
    assert (june.outcomes["duration"][0], book.outcomes["duration"][0]) == (5, 6)
    assert book.features.iloc[0].tolist() == june.features.iloc[0].tolist()
    assert june.features.iloc[0].tolist() == [36, 480, 1200.5, "Köln"]


def test_version_1_is_read():
    saved = {"version": 1, "shape": "flag", "status": "s", "term": "", "statuses": {"B": "default"}}
    assert Mapping.from_dict(saved).to_dict() == saved


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"staus": "a"}, "no setting 'staus'"),
        ({"status": 3}, "must be text"),
        ({"statuses": {"a": "fine"}}, "Use one of"),
        ({"as_of": "31.12.2020"}, "2024-12-31"),
        ({"include": "age"}, "a list"),
        ({"include": ["a"], "exclude": ["a"]}, "both"),
        ([], "must look like"),
    ],
)
def test_a_wrong_mapping_is_explained(saved, message):
    with pytest.raises(InputError, match=message):
        Mapping.from_dict(saved)


def test_a_role_can_be_corrected_or_removed(read):
    with pytest.raises(MappingError, match="no such column") as asked:
        read(JUNE, status="state")
    assert (asked.value.setting, asked.value.columns[0]) == ("status", "id")
    assert read(JUNE, term="").term is None
    with pytest.raises(MappingError, match="'duration'"):
        read(JUNE, shape="duration")


def test_one_new_loan_is_read_as_in_training(read, write):
    book = read(JUNE)
    new = write(
        "TOWN;Income;birth_date;issue_date;term;status\n10;1.500;01/02/1990;01/03/2021;36;?"
    )
    scored = read_for_scoring(new, book.mapping, book.features.columns)
    assert list(scored.features) == list(book.features)
    assert scored.features.iloc[0].tolist() == [36, 373, 1500, "10"]
    assert (scored.outcomes, scored.term.tolist()) == (None, [36])
    assert len(scored.warnings) == 2  # the decimal mark and the date order come from training


def test_an_application_counts_months_to_today(read, write):
    mapping, today = read(JUNE).mapping, datetime.date.today()
    new = write(f"birth_date,income\n{today.year - 30}-{today.month:02}-01,\n")
    scored = read_for_scoring(new, mapping, ["birth_date", "income"])
    np.testing.assert_array_equal(scored.features.iloc[0], [360, np.nan])
    assert any("counted to today" in text for text in scored.warnings)
    with pytest.raises(InputError, match="lacks 1 column that the model needs: 'town'"):
        read_for_scoring(new, mapping, ["income", "town"])
