"""Rows that are not loans."""


def test_a_repeated_header_is_told_from_a_value_that_is_its_columns_name(read):
    assert read("A,age\na,30\nb,45\nA,age\na,50\n").features["age"].tolist() == [30, 45, 50]
    assert read(",age,town\n7,30,x\n,age,town\n3,45,y\n").features["age"].tolist() == [30, 45]


def test_typed_punctuation_and_a_row_of_dashes(read):
    book = read("town,age\n-,-\nSt John’s,30\nSt John's,45\nA–B,50\n")
    assert book.features["town"].tolist() == ["St John's", "St John's", "A-B"]


def test_a_row_of_units_is_not_a_loan(read):
    book = read("income,age,town\nEUR,years,\n10,30,a\n20,40,b\n40,50,b\n")
    assert book.features["income"].tolist() == [10, 20, 40]
