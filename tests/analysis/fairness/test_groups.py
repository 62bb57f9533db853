from dataclasses import replace

import pandas as pd

from gbst_core.analysis.fairness.attributes import Attribute
from gbst_core.analysis.fairness.groups import relabel, value_labels, with_intersections


def test_relabelling_keeps_only_real_names_and_those_of_absent_values(stored):
    book, table = stored.load(), pd.DataFrame({"sex": [0, 1]})
    published = Attribute("gender", "sex", labels={"0": "Men", "2": "Other"}, labels_from="A file")
    assert relabel(published, value_labels(published, book, table), book, table) == published
    edited = relabel(published, {"0": "sex 0", "1": "Women"}, book, table)
    assert edited == replace(published, labels={"2": "Other", "1": "Women"}, labels_from="")


def test_each_two_groupings_are_intersected():
    groupings = with_intersections(
        {"gender": pd.Categorical(["f", "m"]), "age": pd.Categorical(["young", "old"])}
    )
    assert list(groupings) == ["gender", "age", "gender and age"]
    assert list(groupings["gender and age"]) == ["f · young", "m · old"]
