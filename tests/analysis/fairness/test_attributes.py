import pandas as pd
import pytest

from gbst_core.analysis.fairness.attributes import (
    Attribute,
    Attributes,
    override_attributes,
    published_labels,
)
from gbst_core.errors import InputError


def test_labels_are_preset_only_for_a_published_layout():
    layout = ["LIMIT_BAL", "SEX", "MARRIAGE", "PAY_0", "PAY_6", "BILL_AMT1", "PAY_AMT6"]
    coded = pd.Series([1.0, 2.0])
    assert published_labels(layout, "SEX", coded)[0] == {"1": "Male", "2": "Female"}
    assert published_labels(layout, "SEX", coded - 1) == ({}, "")
    assert published_labels(["SEX", "AGE"], "SEX", coded) == ({}, "")


def test_named_columns_replace_their_kind_and_keep_their_labels():
    table = pd.DataFrame({"sex": [0, 1], "school": ["a", "b"], "region": ["x", "x"]})
    sex = Attribute("gender", "sex", labels={"0": "Women"})
    before = Attributes((sex, Attribute("education", "school"), Attribute("age", "age")))
    named = [("other", "region"), ("education", ""), ("gender", "sex")]
    after = override_attributes(before, named, table)
    assert [attribute.column for attribute in after] == ["sex", "age", "region"]
    assert after.of("gender") == sex


@pytest.mark.parametrize(
    ("record", "message"),
    [({"version": 2, "attributes": []}, "Upgrade"), ([], "Give the sensitive columns as")],
)
def test_a_record_that_cannot_be_read_is_refused(record, message):
    with pytest.raises(InputError, match=message):
        Attributes.from_dict(record)
