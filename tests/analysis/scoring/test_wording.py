"""How values are written, and which wordings are refused."""

import pytest

from gbst_core.analysis.scoring.wording import Wording, format_value, guess_format
from gbst_core.errors import InputError


@pytest.mark.parametrize(
    ("column", "usual", "value", "shown"),
    [
        ("int_rate", [5, 25], 11.2, "11.2%"),
        ("int_rate", [0.05, 0.25], 0.112, "11.2%"),
        ("MonthlyPayment", [10, 900], 1166.8, "1,166.80"),
        ("year_built", [1920, 2020], 1987.0, "1987"),
        ("NewCreditCustomer", [0, 1], 1.0, "yes"),
        ("emp_length", [0, 10], 10.0, "10 years or more"),
        ("purpose", None, "small_business", "small business"),
        ("x", [0, 1], 0.000123456, "0.000123"),
        ("x", [0, 500], 100.0, "100"),
        ("x", [0, 500], 0.0, "0"),
    ],
)
def test_values(column, usual, value, shown):
    assert format_value(value, guess_format(column, usual)) == shown


@pytest.mark.parametrize("text", ["{value.real}", "{value:>9}", "{0}", "{", "a\nb", "\u202ea", 3])
def test_a_template_takes_only_name_and_value(text):
    with pytest.raises(InputError, match="wording of 'x'"):
        Wording.from_dict({"columns": {"x": {"sentence": text}}})


def test_a_wording_from_a_newer_release_is_refused():
    with pytest.raises(InputError, match="This wording has version 2"):
        Wording.from_dict({"version": 2, "columns": {}})
