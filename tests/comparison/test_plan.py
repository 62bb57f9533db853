"""A plan's checks and stored form, and the settings file."""

import json

import numpy as np
import pytest

from gbst_core import InputError
from gbst_core.comparison.plan import Plan, load_settings, settings_to_json
from gbst_core.comparison.split import Split, make_split
from tests.simulated.books import simulate_book


@pytest.mark.parametrize(
    "settings",
    [
        {"horizon": 0},
        {"horizon": 2.5},
        {"models": {}},
        {"split": "other"},
        {"test_share": 1},
        {"seed": -1},
        {"first_test_month": "2011-13"},
        {"first_test_month": "2011-01", "split": "random"},
    ],
)
def test_an_impossible_plan_is_refused(settings):
    with pytest.raises(InputError):
        Plan(**settings)


def test_plans_and_splits_survive_json_and_newer_versions_are_refused():
    plan = Plan(np.int64(12), {"gbst": {"max_depth": 2}}, first_test_month="2012-05")
    assert Plan.from_dict(json.loads(json.dumps(plan.to_dict()))) == plan
    stored = json.loads(json.dumps(make_split(simulate_book(), plan).to_dict()))
    assert Split.from_dict(stored).to_dict() == stored
    with pytest.raises(InputError, match="newer"):
        Plan.from_dict({**plan.to_dict(), "version": 99})


def test_a_settings_file_opens_unless_it_is_newer_or_something_else(tmp_path):
    path, models = tmp_path / "settings.json", {"gbst": {"max_depth": 2}}
    path.write_text(settings_to_json(models))
    assert load_settings(path) == models
    for content, message in (
        ({"version": 2, "models": models}, "has version 2"),
        ({"models": models}, "not a settings file"),
        ([1], "not a settings file"),
    ):
        path.write_text(json.dumps(content))
        with pytest.raises(InputError, match=message):
            load_settings(path)
