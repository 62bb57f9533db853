import pytest

from gbst_core.analysis.fairness.ablation.steps import make_steps, parse_sets, steps_are_current
from gbst_core.analysis.fairness.attributes import Attribute, Attributes


def test_steps_take_derived_columns_and_say_what_is_missing():
    columns = {"gender": ["sex"], "age": ["age", "band", "born"]}
    steps, notes = make_steps(columns, ["sex", "age", "band", "income"])
    assert [step.dropped for step in steps] == [(), ("sex",), ("sex", "age", "band")]
    assert notes == ["No sensitive column holds education, so no step drops it."]
    steps, notes = make_steps(columns, ["sex", "age"], parse_sets("age,age+gender"))
    assert [step.label for step in steps] == ["Nothing dropped", "Without age"]
    assert "No feature is left" in notes[0]


@pytest.mark.parametrize(
    ("preset", "sets"),
    [
        ("cumulative", [["age"], ["age", "gender"]]),
        ("alone", [["age"], ["gender"]]),
        ("both", [["age"], ["age", "gender"], ["age"], ["gender"]]),
    ],
)
def test_a_preset_follows_the_order(preset, sets):
    assert parse_sets(preset, ["age", "gender"]) == sets


def test_steps_are_outdated_by_another_derived_feature():
    features = ["age", "band", "income"]
    steps, _ = make_steps({"age": ["age"]}, features)
    assert steps_are_current(steps, Attributes((Attribute("age", "age", ("born",)),)), features)
    assert not steps_are_current(steps, Attributes((Attribute("age", "age", ("band",)),)), features)
