"""Each type of file, from files that the tests write."""

import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pyreadstat
import pytest
import xlwt
from pyxlsbwriter import XlsbWriter

from gbst_core.errors import InputError
from gbst_core.portfolio import MappingError, read_portfolio
from gbst_core.portfolio.files.detect import sheet_names
from tests.portfolio.files.sas7bdat import PAGE, sas7bdat
from tests.portfolio.tapes import assert_is, simulated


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


def test_a_workbook_can_be_picked_from_a_zip(written, write):
    path, table, months = written("xls")
    archive = write(zipped({"june.xls": path.read_bytes(), "may.csv": "a,b\n1,2\n"}))
    assert_is(read_portfolio(archive, {"sheet": "june.xls"}), table, months)
    assert sheet_names(archive) == ["june.xls", "may.csv"]
    assert sheet_names(path) == ["Loans"]
    assert sheet_names(write("a,b\n1,2\n")) == []


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "dta", "zip"])
def test_any_file_type_reads_the_same(tmp_path, kind):
    table, months = simulated(0)
    path = tmp_path / f"tape.{kind}"
    if kind == "xlsx":
        with pd.ExcelWriter(path) as workbook:
            pd.DataFrame({"about": ["Simulated"]}).to_excel(workbook, sheet_name="Cover")
            table.to_excel(workbook, sheet_name="Loans", index=False, startrow=2, startcol=1)
    elif kind == "parquet":
        table.astype({"country": "category"}).to_parquet(path)
    elif kind == "dta":
        named = table.rename(columns=lambda name: name.replace(" ", "_"))
        named.to_stata(path, write_index=False, version=118)
    else:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("tape.csv", table.to_csv(index=False))
    book = read_portfolio(path)
    assert_is(book, table, months)
    if kind == "xlsx":
        assert "only the largest sheet, 'Loans'" in book.warnings[0]
        with pytest.raises(MappingError, match="'Cover', 'Loans'"):
            read_portfolio(path, {"sheet": "Tape"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (b"id,age\n", "no loans"),
        (b"1,2,3\n4,5,6\n", "no row of column names"),
        (b"Dear all,\nhere is the tape.\nRegards\nRisk\n", "not a table"),
        (b'{"a": 1, "b": 2}', "not a table"),
        (b"%PDF-1.7\n1,2", "not a table"),
        (bytes(range(256)) * 9, "not a table"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", "not a workbook"),
        (gzip.compress(b"a,b\n1,2\n" * 99, mtime=0)[:-9], "cut short"),
        (b"a,b\n1,2\n\n3,4,5\n6,7\n", "Row 4 has 3 cells"),
        (b'a,b\n1,2\n3,"x\n4,5\n', "Row 3 has a quote"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file_gets_one_clear_message(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
