"""The ways to write a number, and which mark is the decimal mark."""

import numpy as np
import pytest

from gbst_core.portfolio import MappingError


def test_written_numbers_and_codes(read):
    features = read(
        """
        employed,postcode,branch,owner,housing,rate
        10+ years,01234,007,TRUE,Rent,\uff11.\uff15
        < 1 year,90210,012,false,RENT,2.5
        1 year,90210,012,false,Rent,#DIV/0!
        n/a,90210,012,True,None,1e1
        """
    ).features
    np.testing.assert_array_equal(features["employed"], [10, 0, 1, np.nan])
    np.testing.assert_array_equal(features["owner"], [1, 0, 0, 1])
    np.testing.assert_array_equal(features["rate"], [1.5, 2.5, np.nan, 10])
    assert features["postcode"][0] == "01234"
    assert features["branch"][0] == "007"
    assert features["housing"].tolist() == ["Rent", "Rent", "Rent", "None"]


def test_a_slip_among_numbers_is_blank_and_named(read):
    book = read("income,age\n" + "".join(f"{n * 7},3{n % 4}\n" for n in range(30)) + "12oo,30\n")
    assert np.isnan(book.features["income"][30])
    assert any("'12oo' in row 32" in text for text in book.warnings)


def test_a_mark_that_could_be_either_is_asked_about(read):
    tape = "income;age\n1.234;30\n950;40\n"
    with pytest.raises(MappingError, match=r"'1\.234' in row 2") as asked:
        read(tape)
    assert asked.value.setting == "decimal"
    assert read(tape, decimal=",").features["income"][0] == 1234
    assert read(tape, decimal=".").features["income"][0] == 1.234
    assert read(tape.replace("30", "30,5")).features["income"][0] == 1234
    assert any("decimal mark" in text for text in read(tape.replace(";", ",")).warnings)


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(
    ("last", "value"), [("7", 7), ("", np.nan), ("-", np.nan), ("oops", np.nan), ("(2)", -2)]
)
def test_a_long_column_of_plain_decimals_may_end_otherwise(read, mark, last, value):
    numbers = np.random.default_rng(0).normal(0, 500, 4500).round(2)
    cells = ["NA", *(str(number).replace(".", mark) for number in numbers), last]
    book = read("margin;age\n" + "".join(f"{cell};30\n" for cell in cells))
    np.testing.assert_array_equal(book.features["margin"], [np.nan, *numbers, value])
    assert book.reading["decimal"] == mark
    assert any("'oops'" in text for text in book.warnings) == (last == "oops")
