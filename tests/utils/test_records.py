from __future__ import annotations

import json
import subprocess
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

from gbst_core.errors import InputError
from gbst_core.utils import records
from gbst_core.utils.records import FORMATS, from_record, to_record

if TYPE_CHECKING:
    from pathlib import Path


class Ends(NamedTuple):
    low: float
    high: float


@dataclass
class Grade:
    name: str
    limit: float = 1.0

    def __post_init__(self):
        if self.name == "?":
            raise InputError("Name the grade.")


@dataclass
class Scale:
    grades: tuple[tuple[Grade, float], ...]
    ends: dict[str, Ends]
    worst: Grade | None = None


@dataclass
class Result:
    rows: np.ndarray
    table: pd.DataFrame
    loans: int
    path: Path | None = None


@dataclass
class Versioned:
    name: str

    def to_dict(self):
        return records.SCENARIO.stamp(to_record(self))

    @classmethod
    def from_dict(cls, stored):
        return from_record(cls, records.SCENARIO.read(stored))


@dataclass
class Holder:
    scenarios: list[Versioned]


@pytest.mark.parametrize("stored_format", FORMATS, ids=lambda each: each.name)
def test_a_format_reads_its_own_version_and_refuses_a_newer_one(stored_format):
    assert json.dumps(stored_format.stamp({"a": 2})) == '{"version": 1, "a": 2}'
    for version in (1, 1.0, "1", 0):
        assert stored_format.read({"version": version, "a": 2}) == {"a": 2}
    for version in (2, "2", "next", None):
        with pytest.raises(InputError, match=f"'a.json' has version {version}, .* Upgrade"):
            stored_format.read({"version": version}, "a.json")


def test_only_some_formats_may_lack_a_version():
    lenient = {
        records.MAPPING,
        records.PLAN,
        records.LOSS_SETTINGS,
        records.WORDING,
        records.ATTRIBUTES,
    }
    assert len(set(FORMATS)) == 12
    for each in lenient:
        assert each.read({"a": 2}) == {"a": 2}
    for each in set(FORMATS) - lenient:
        with pytest.raises(KeyError):
            each.read({"a": 2})


NUMBERS = st.floats() | st.integers() | st.none()
GRADES = st.builds(Grade, st.text("AB+"), NUMBERS)
PAIRS = st.lists(st.tuples(GRADES, NUMBERS), max_size=3).map(tuple)
ENDS = st.dictionaries(st.text("xy"), st.builds(Ends, NUMBERS, NUMBERS), max_size=2)


@seed(0)
@given(st.builds(Scale, PAIRS, ENDS, st.none() | GRADES))
def test_a_round_trip_keeps_every_type_and_nan(scale):
    assert repr(from_record(Scale, json.loads(json.dumps(to_record(scale))))) == repr(scale)


def test_arrays_and_tables_are_stored_as_plain_json():
    table = pd.DataFrame({"month": [1, 2], "auc": [0.7, np.nan]})
    text = json.dumps(to_record(Result(np.array([3, 5]), table, np.int64(2)), omit=["path"]))
    assert text == (
        '{"rows": [3, 5], "table": [{"month": 1, "auc": 0.7}, {"month": 2, "auc": null}], '
        '"loans": 2}'
    )
    result = from_record(Result, json.loads(text) | {"path": "old"}, path="new")
    assert (result.rows.tolist(), result.path) == ([3, 5], "new")
    pd.testing.assert_frame_equal(result.table, table)


def test_given_values_keep_their_place_and_further_keys_are_ignored_on_reading():
    record = to_record(Grade("A"), verdict="good", name="B")
    assert list(record.items()) == [("name", "B"), ("limit", 1.0), ("verdict", "good")]
    assert from_record(Grade, record) == Grade("B")


def test_a_class_gives_its_own_refusal():
    with pytest.raises(InputError, match=r"^Name the grade\.$"):
        from_record(Scale, {"grades": [], "ends": {}, "worst": {"name": "?"}})


def test_a_nested_record_keeps_its_own_version():
    assert to_record(Holder([Versioned("a")])) == {"scenarios": [{"version": 1, "name": "a"}]}
    with pytest.raises(InputError, match="This scenario has version 2"):
        from_record(Holder, {"scenarios": [{"version": 2, "name": "a"}]})


def test_records_and_formatting_load_no_heavy_library():
    code = (
        "import sys, gbst_core.utils.records, gbst_core.utils.formatting;"
        "print({'pandas', 'numpy', 'plotly'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
