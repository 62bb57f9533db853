import numpy as np
import pytest

from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.errors import InputError


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"name": " "}, "a name"),
        ({"extra": 1}, "unknown key"),
        ({"changes": [3]}, "unknown key"),
        ({"changes": [{"column": "age", "how": "scale", "value": np.nan}]}, "must be a number"),
        ({"changes": [{"column": "nope", "how": "scale", "value": 2}]}, "not a feature"),
        ({"changes": [{"column": "housing", "how": "set", "value": "Boat"}]}, "Tenant"),
        ({"changes": [{"column": "age", "how": "set", "value": "old"}]}, "Give it a number"),
        ({"multipliers": [{"cause": "default", "factor": -1}]}, "from 0"),
        ({"multipliers": [{"cause": "default", "factor": 2, "first": 5, "last": 2}]}, "order"),
        ({"segment": [{"column": "region", "low": 1}]}, "holds text"),
    ],
)
def test_bad_definitions_are_refused(baseline, parts, message):
    with pytest.raises(InputError, match=message):
        baseline.evaluate(Scenario.from_dict({"version": 1, "name": "Bad"} | parts))
