import numpy as np
import pandas as pd
import pytest

from gbst_core.utils import formatting
from gbst_core.utils.formatting import METRIC, MONEY, SHARE, FormattedTable, NumberFormat


@pytest.mark.parametrize(
    ("spec", "value", "text", "column"),
    [
        (",.0f", 1234567.8, "1,234,568", {"format": "%,.0f"}),
        (".2%", 0.03125001, "3.13%", {"format": "percent", "step": 0.0001}),
        ("+z.3f", -0.0001, "+0.000", {"format": "%+.3f"}),
        (".4g", 0.000123456, "0.0001235", {"format": "%.4g"}),
    ],
)
def test_one_format_serves_every_medium(spec, value, text, column):
    form = NumberFormat(spec)
    assert (form(value), form.column_options) == (text, column)


def test_a_format_that_a_page_cannot_show_is_refused():
    with pytest.raises(ValueError, match="'>8d' is not a format"):
        NumberFormat(">8d")


@pytest.mark.parametrize("missing", [None, np.nan, np.float32("nan"), pd.NA, pd.NaT])
def test_what_is_missing_is_a_dash(missing):
    assert METRIC(missing) == METRIC.range(0.1, missing) == formatting.format_cell(missing) == "–"
    assert METRIC.interval(0.7, missing, 0.8) == "0.7000"


def test_an_interval_may_have_a_label():
    assert SHARE.interval(0.1, 0.05, 0.2) == "10.00% (5.00% to 20.00%)"
    assert MONEY.interval(2e3, 1e3, 3e3, "95% interval") == "2,000 (95% interval 1,000 to 3,000)"


def test_a_table_gives_text_and_keeps_its_numbers():
    frame = pd.DataFrame(
        {
            "Stage": pd.Categorical(["1", "2"]),
            "Loans": [1200, 3],
            "Provision": [999.6, np.nan],
            "C-index": [0.7, "failed"],
            "Held out": [True, False],
        },
        index=[7, 7],
    )
    formats = {"Provision": MONEY, "C-index": METRIC, "Weight": SHARE}
    assert FormattedTable(frame, formats).text().to_numpy().tolist() == [
        ["1", "1,200", "1,000", "0.7000", "Yes"],
        ["2", "3", "–", "failed", "No"],
    ]
    assert (frame["Provision"].iloc[0], frame["C-index"].iloc[0]) == (999.6, 0.7)
    assert FormattedTable(frame.iloc[:0], formats).text().shape == (0, 5)


@pytest.mark.parametrize(
    ("p_value", "text"),
    [(0.0499, "0.049"), (0.05, "0.050"), (0.0099, "0.009"), (0.0009, "< 0.001"), (np.nan, "–")],
)
def test_a_p_value_stays_on_its_side_of_a_level(p_value, text):
    assert formatting.format_p_value(p_value) == text


def test_names_with_commas_are_kept_apart():
    assert formatting.format_list(["Cox, ridge", "GBST", "Forest"]) == "Cox, ridge; GBST and Forest"
    assert formatting.format_list([]) == ""


def test_small_amounts_keep_their_cents():
    amounts = (-999.5, -1000.4, np.nan)
    assert [formatting.format_money(each) for each in amounts] == ["-999.50", "-1,000", "–"]
