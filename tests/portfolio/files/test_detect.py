"""Each type of file, encoding and way to write a date, from files that the tests write."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt
from pyxlsbwriter import XlsbWriter

from gbst_core.errors import InputError
from gbst_core.portfolio import MappingError, read_portfolio
from gbst_core.portfolio.files.detect import sheet_names
from tests.portfolio.files.sas7bdat import PAGE, sas7bdat
from tests.portfolio.test_reader import assert_is, simulated


def rows_of(table):
    return [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def write_xls(table, path):
    workbook, date = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD.MM.YY")
    sheet = workbook.add_sheet("Loans")
    for row, cells in enumerate(rows_of(table)):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *([date] if isinstance(cell, pd.Timestamp) else []))
    workbook.save(path)


def write_xlsb(table, path):
    with XlsbWriter(str(path)) as workbook:
        workbook.add_sheet("Loans")
        workbook.write_sheet(rows_of(table))


def write_labelled_stata(table, path, version):
    coded = table.astype({"loan_status": "category", "country": "category"})
    dates = {"issue_date": "td", "last_payment_date": "tm"}
    coded.to_stata(path, write_index=False, version=version, convert_dates=dates)


def packed(compress):
    return lambda table, path: path.write_bytes(compress(table.to_csv(index=False).encode()))


WRITERS = {
    "xls": write_xls,
    "xlsb": write_xlsb,
    "ods": lambda table, path: table.to_excel(path, index=False, engine="odf"),
    "sas7bdat": lambda table, path: path.write_bytes(sas7bdat(table)),
    "xpt": lambda table, path: pyreadstat.write_xport(table, path, file_format_version=8),
    "114.dta": lambda table, path: write_labelled_stata(table, path, 114),
    "118.dta": lambda table, path: write_labelled_stata(table, path, 118),
    "bz2": packed(lambda data: bz2.compress(data, 1)),
    "xz": packed(lzma.compress),
    "gz.zip": packed(lambda data: zipped({"tape.csv.gz": gzip.compress(data), "a.pdf": "x"})),
}


@pytest.fixture
def written(tmp_path):
    def written(kind):
        table, months = simulated(0)
        path = tmp_path / f"tape.{kind}"
        WRITERS[kind](table.rename(columns=lambda name: name.replace(" ", "_")), path)
        return path, table, months

    return written


@pytest.mark.parametrize("kind", WRITERS)
def test_each_type_reads_the_same_and_is_refused_when_cut_short(written, kind):
    path, table, months = written(kind)
    assert_is(read_portfolio(path), table, months)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 | 1])
    with pytest.raises(InputError, match="damaged"):
        read_portfolio(path)


def test_another_library_accepts_the_sas7bdat_written_here(written):
    path, table, _ = written("sas7bdat")
    frame, _ = pyreadstat.read_sas7bdat(path)
    assert frame["country"].tolist() == table["country"].tolist()
    assert frame["issue_date"].tolist() == table["issue date"].dt.date.tolist()


def test_a_sas7bdat_without_its_last_page_is_refused(written, read):
    with pytest.raises(InputError, match="cut short"):
        read(written("sas7bdat")[0].read_bytes()[:-PAGE])


def test_a_sas_file_in_an_unnamed_encoding_warns_and_can_be_told(read):
    data = sas7bdat(pd.DataFrame({"town": ["Łódź", "x"], "age": [30, 40]}), "cp1250", 0)
    assert "encoding is not known" in read(data).warnings[0]
    assert read(data, encoding="cp1250").features["town"][0] == "Łódź"


@pytest.mark.parametrize("loans", [2, 3, 7, 10])
def test_a_transport_file_of_short_rows_keeps_each_and_its_zeros(tmp_path, loans):
    table = pd.DataFrame({"income": np.arange(loans) * 1.5, "town": np.resize(["x", ""], loans)})
    pyreadstat.write_xport(table, tmp_path / "tape.xpt", file_format_version=5)
    book = read_portfolio(tmp_path / "tape.xpt")
    assert book.features["income"].tolist() == table["income"].tolist()


def test_stata_labels_that_repeat_or_cover_only_a_sentinel(tmp_path):
    table = pd.DataFrame({"kind": np.resize([1, 2], 30), "income": [999, *range(10, 300, 10)]})
    path = tmp_path / "tape.dta"
    table.to_stata(path, write_index=False, value_labels={"income": {999: "Refused"}})
    np.testing.assert_array_equal(read_portfolio(path).features["income"][:2], [np.nan, 10])
    table.to_stata(path, write_index=False, value_labels={"kind": {1: "Other", 2: "Other"}})
    assert "share a label" in read_portfolio(path).warnings[0]


def test_a_workbook_can_be_picked_from_a_zip(written, write):
    path, table, months = written("xls")
    archive = write(zipped({"june.xls": path.read_bytes(), "may.csv": "a,b\n1,2\n"}))
    assert_is(read_portfolio(archive, {"sheet": "june.xls"}), table, months)
    assert sheet_names(archive) == ["june.xls", "may.csv"]
    assert sheet_names(path) == ["Loans"]
    assert sheet_names(write("a,b\n1,2\n")) == []


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("utf-32", "Łódź 北京"),
        ("utf-32-le", "Łódź 北京"),
        ("utf-32-be", "Łódź 北京"),
        ("gb2312", "男 女"),
        ("gbk", "北京市 上海市 深圳市 广州市 堃镕 重庆市"),
        ("gb18030", "北京市 上海市 乌鲁木齐 㐀𠀀村"),
        ("big5", "臺北市 高雄市 新竹縣 花蓮縣 信用貸款 房屋貸款"),
        ("cp932", "東京都 大阪府 さいたま市 住宅ローン 北海道"),
        ("cp1251", "Москва Казань Новосибирск Омск"),
        ("cp1253", "Αθήνα Θεσσαλονίκη Πάτρα Ηράκλειο"),
        ("cp1250", "Łódź Kraków Gdańsk Wrocław"),
        ("cp1250", "Plzeň Třebíč Děčín Ústí"),
        ("cp1250", "Győr Pécs Gödöllő"),
        ("cp1254", "İzmir Muğla Eskişehir Çorum"),
        ("cp1257", "Šiauliai Klaipėda Panevėžys"),
        ("cp1252", "Tromsø Sète Málaga Köln"),
        ("cp1252", "Cantù Forlì"),
        ("cp1252", "Põlva Jõhvi Pärnu"),
        ("cp1252", "São Conceição m² £5"),
        ("cp1252", "Größe Süße"),
    ],
)
def test_encodings(read, encoding, towns):
    lines = "".join(f"{town},{30 + 2 * at}\n" for at, town in enumerate(towns.split()))
    book = read(f"town,age\n{lines}".encode(encoding))
    assert book.features["town"].tolist() == towns.split()
    assert ("not UTF-8" in book.warnings[0]) == ("utf" not in encoding)


def test_a_second_byte_that_is_the_separator_splits_nothing(read):
    odd = b"\x81|".decode("gbk")
    book = read(f"城市|age\n北京{odd}市|30\n上海市|40\n".encode("gbk"))
    assert book.features["城市"][0] == f"北京{odd}市"


def test_a_byte_order_mark_overrules_last_months_encoding(read):
    data = codecs.BOM_UTF16_LE + "town,age\nKöln,30\nx,40\n".encode("utf-16-le")
    assert read(data, encoding="cp1252").features["town"][0] == "Köln"


def test_a_repeated_header_is_told_from_a_value_that_is_its_columns_name(read):
    assert read("A,age\na,30\nb,45\nA,age\na,50\n").features["age"].tolist() == [30, 45, 50]
    assert read(",age,town\n7,30,x\n,age,town\n3,45,y\n").features["age"].tolist() == [30, 45]


def test_typed_punctuation_and_a_row_of_dashes(read):
    book = read("town,age\n-,-\nSt John’s,30\nSt John's,45\nA–B,50\n")
    assert book.features["town"].tolist() == ["St John's", "St John's", "A-B"]


DAYS = pd.Series(pd.date_range("2012-01-03", periods=60, freq="37D"))


@pytest.mark.parametrize("ticks", [1, 10**3, 10**6, 10**9])
def test_unix_time(read, ticks):
    born = DAYS - pd.to_timedelta(np.arange(60) * 200 + 7000, "D")
    dates = pd.DataFrame({"issue_date": DAYS, "birth_date": born})
    book = read((dates - pd.Timestamp(0)) // pd.Timedelta("1s") * ticks)
    assert book.origination.tolist() == DAYS.tolist()
    ages = (DAYS.dt.year - born.dt.year) * 12 + DAYS.dt.month - born.dt.month
    assert born.min().year < 1970
    assert book.features["birth_date"].tolist() == ages.tolist()


@pytest.mark.parametrize(
    "days", [DAYS, DAYS + pd.offsets.MonthBegin(), DAYS + pd.offsets.MonthEnd()], ids=range(3)
)
@pytest.mark.parametrize(
    "form", ["%y-%m-%d", "%y.%m.%d", "%d-%m-%y", "%m/%d/%y", "%y年%m月%d日", "%Y%m%d093000"]
)
def test_the_place_of_a_short_year_is_found(read, days, form):
    book = read(pd.DataFrame({"issue_date": [day.strftime(form) for day in days], "age": 30}))
    assert book.origination.tolist() == days.tolist()
    assert any("come first" in text for text in book.warnings) == (form[:3] in ("%y-", "%y."))


def test_a_year_that_could_be_either_end_is_asked_about(read):
    tape = "issue_date,age\n15-03-21,30\n16-04-20,40\n"
    with pytest.raises(MappingError, match=r"'15-03-21' in row 2.*which part is the year") as asked:
        read(tape)
    assert asked.value.setting == "date_order"
    assert read(tape, date_order="day_first").origination[0] == pd.Timestamp("2021-03-15")
    book = read(tape, date_order="year_first")
    assert book.origination[0] == pd.Timestamp("2015-03-21")
    again = read(tape, last_seen=book.mapping.last_seen)
    assert again.origination.equals(book.origination)
    assert any("the file before" in text for text in again.warnings)


def test_one_doubt_gives_one_warning_for_all_columns(read):
    book = read(
        """
        issue_date,birth_date,first_credit_date,income,debt
        01.02.2020,03.04.1980,05.06.2001,1.234,2.345
        03.04.2020,05.06.1990,07.08.2011,5.678,6.789
        """
    )
    assert book.features.shape[1] == 4
    assert sum("day first" in text for text in book.warnings) == 1
    assert sum("decimal mark" in text for text in book.warnings) == 1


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
