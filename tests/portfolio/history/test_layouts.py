"""Monthly tapes, wide files and Fannie Mae's files, each against the same history in one table."""

import io

import numpy as np
import pandas as pd
import pytest

from gbst_core import InputError, read_history, read_portfolio
from gbst_core.portfolio.columns.servicing import choose_servicing_columns
from gbst_core.portfolio.files.bundle import bundle
from gbst_core.portfolio.files.out_of_core import CHUNK_VARIABLE, allow_streaming
from gbst_core.portfolio.history import read_history_as_trained
from gbst_core.portfolio.history.reader import looks_like_history
from gbst_core.portfolio.layouts.months import date_in
from gbst_core.portfolio.mapping import MappingError
from gbst_core.portfolio.reader import column_names
from tests.portfolio.history.small import (
    BEHIND,
    MONTHS,
    TRUTH,
    assert_same_rows,
    long_table,
    states,
    with_days,
)
from tests.portfolio.tapes import said

APPLICANTS = pd.DataFrame({"loan_id": list(BEHIND), "score": [700, 500, 600, 650]})
WORDS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun"]


@pytest.fixture
def zipped(write, tmp_path):
    def zipped(files):
        bundle({name: write(content, name) for name, content in files.items()}, tmp_path / "a.zip")
        return tmp_path / "a.zip"

    return zipped


def tapes(name="tape_{}.csv", dated=False):
    by_month = with_days().groupby("report_date")
    return {
        name.format(day[:7]): tape if dated else tape.drop(columns="report_date")
        for day, tape in by_month
    }


def test_a_bundle_depends_only_on_its_files(write, tmp_path):
    bundle({"a.csv": write("a\n1\n"), "b.csv": io.BytesIO(b"b")}, tmp_path / "one")
    bundle({"b.csv": io.BytesIO(b"b"), "x/a.csv": io.BytesIO(b"a\n1\n")}, tmp_path / "other")
    assert (tmp_path / "one").read_bytes() == (tmp_path / "other").read_bytes()


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("tape_2024-03.csv", "2024-03"),
        ("Loans20240331.xlsx", "2024-03-31"),
        ("book 31.03.2024.csv", "31/03/2024"),
        ("032024.txt", "2024-03"),
        ("dpdMar24", "2024-03"),
        ("März 2024.csv", "2024-03"),
        ("2024Q1.csv", "2024-03"),
        ("dpd_2024_3", "2024-03"),
        ("margin_24", None),
        ("part_12.csv", None),
    ],
)
def test_the_date_in_a_name(name, date):
    assert (date_in(name) or [None])[0] == date


def test_tapes_in_a_zip_a_list_or_a_folder_are_one_history(write, zipped, tmp_path, monkeypatch):
    files = tapes() | {"applicants.csv": APPLICANTS, "README.txt": "Six tapes, as agreed.\n"}
    second, third = files["tape_2023-02.csv"], files["tape_2023-03.csv"]
    files["tape_2023-02.csv"] = second.iloc[:, ::-1].rename(columns=str.upper)
    files["tape_2023-03.csv"] = third.to_csv(sep=";", decimal=",", index=False).encode("utf-16")
    files["tape_2023-04.parquet"] = files.pop("tape_2023-04.csv").to_parquet()
    expected, archive = read_history(write(with_days())), zipped(files)
    (tmp_path / "tape.csv").unlink()
    assert looks_like_history(archive)
    assert "score" in column_names(archive, {"behavioural": True})
    monkeypatch.setenv(CHUNK_VARIABLE, "64")
    with allow_streaming(tmp_path):
        assert_same_rows(read_history(archive), expected)
    history = read_history([tmp_path / name for name in files])
    assert_same_rows(history, expected)
    assert history.latest(["score"]).features["score"].tolist() == APPLICANTS["score"].tolist()
    assert_same_rows(read_history(archive, history.mapping), expected)
    archive.unlink()
    assert_same_rows(read_history(tmp_path), expected)
    one = read_history_as_trained(tmp_path / "tape_2023-06.csv", history.mapping)
    assert one.rows["days_past_due"].tolist() == [0, 150, 0, 30]


@pytest.mark.parametrize("column", ["report_date", "position_dt"])
def test_a_column_dates_the_tapes_whatever_they_are_called(zipped, column):
    files = {
        f"{'fedcba'[place]}.csv": tape.rename(columns={"report_date": column})
        for place, tape in enumerate(tapes(dated=True).values())
    }
    assert states(read_history(zipped(files))) == TRUTH


def test_faults_in_tapes_name_the_file(zipped):
    files = tapes()
    with pytest.raises(MappingError, match=r"Nothing gives the month of 'last\.csv'"):
        read_history(zipped(files | {"last.csv": files["tape_2023-06.csv"]}))
    slip = files["tape_2023-02.csv"].assign(dpd=["0", "3o", "0", "0"])
    with pytest.raises(MappingError, match=r"'3o' .*row 3 of 'tape_2023-02\.csv'"):
        read_history(zipped(files | {"tape_2023-02.csv": slip}))
    with pytest.raises(InputError, match=r"In 'tape_2023-02\.csv': The file is empty"):
        read_history(zipped(files | {"tape_2023-02.csv": b""}))
    renamed = files["tape_2023-02.csv"].set_axis(["loan_id", "owed", "days_late"], axis=1)
    with pytest.raises(InputError, match=r"'tape_2023-02\.csv' has other columns"):
        read_history(zipped(files | {"tape_2023-02.csv": renamed}))


def test_without_the_flag_a_zip_gives_its_largest_table(zipped):
    loans = pd.DataFrame({"loan_id": range(9), "default": [0, 0, 1] * 3, "score": range(9)})
    archive = zipped({"train.csv": loans[:6], "test.csv": loans[6:]})
    assert not looks_like_history(archive)
    book = read_portfolio(archive)
    assert len(book) == 6 and said(book.warnings, "only the largest file")


def wide(names, scale=30, balances=None):
    table = APPLICANTS.assign(default_next_month=[0, 1, 0, 1])
    for column, labels, factor in (("behind", names, scale), ("balance", balances, 1)):
        values = long_table()[column].to_numpy().reshape(4, 6) * factor
        table = table.assign(**dict(zip(labels or [], values.T, strict=False)))
    return table


@pytest.mark.parametrize(
    ("names", "scale"),
    [
        ([f"dpd_{month.replace('-', '_')}" for month in MONTHS], 30),
        ([f"{word}-23" for word in WORDS], 30),
        (MONTHS, 1),
        ([f"status_m{month}" for month in range(1, 7)], 1),
        ([f"dpd_{month}m_ago" for month in range(5, -1, -1)], 30),
        ([f"DPD {word}" for word in WORDS], 30),
    ],
)
def test_wide_files_are_turned_long(write, names, scale):
    path = write(wide(names, scale))
    assert looks_like_history(path)
    history = read_history(path)
    assert states(history) == TRUTH
    features = history.snapshots().features
    assert "score" in features and not {"default_next_month", *names} & set(features)
    assert_same_rows(read_history_as_trained(path, history.mapping), history)


def test_parallel_columns_follow_their_months_in_any_order(write):
    table = wide([f"dpd_{m}" for m in MONTHS], balances=[f"balance {word} 2023" for word in WORDS])
    expected = read_history(write(with_days()))
    assert_same_rows(read_history(write(table.iloc[:, ::-1])), expected)
    assert read_portfolio(write(table)).mapping.shape == "flag"


def test_numbered_months_are_ordered_by_their_values_or_asked_about(write):
    table = wide([f"pay_{month}" for month in range(6, 0, -1)], 1)
    with pytest.raises(MappingError, match="Is 'pay_1' the earliest month or the latest"):
        read_history(write(table))
    assert states(read_history(write(table), {"month_order": "newest_first"})) == TRUTH
    many = pd.concat([table] * 3).assign(loan_id=range(12))
    assert read_history(write(many)).mapping.month_order == "newest_first"
    assert not looks_like_history(write(many))  # it has an outcome, and pay_1 may be a feature


def test_windows_and_counts_are_no_months(write):
    for names in (["max_dpd_3m", "max_dpd_6m", "max_dpd_9m"], ["dpd_30", "dpd_60", "dpd_90"]):
        assert not looks_like_history(write(wide(names)))


def agency_rows(width, cells):
    """The small history in an agency's layout, in which A1 is paid off and A2 is foreclosed."""
    lines = []
    for loan, _, age, behind, balance in long_table().itertuples(index=False):
        code = {"A1": "01", "A2": "09"}.get(loan, "") if age == 6 else ""
        late, age_text = ("XX", "") if code else (f"{behind:02}", age - 2)
        row = cells(f"10000000000{loan[1]}", age, age_text, late, code, balance * (age > 1))
        lines.append("|".join(str(row.get(place, "")) for place in range(1, width + 1)))
    return "\n".join(lines) + "\n"


def performance(loan, month, age, late, code, balance):
    row = {1: loan, 2: f"{month:02}/01/2023", 4: 6.5, 5: balance, 6: age, 11: late, 13: code}
    return row | {18: 999 * (loan[-1] == "2")}


def single_file(loan, month, age, late, code, balance):
    row = {2: loan, 3: f"{month:02}2023", 4: "R", 8: 6.5, 9: 6.5, 10: 5000, 12: balance, 13: 360}
    row |= {14: "012023", 16: age, 24: 600 + int(loan[-1]), 40: late, 44: code}
    return row | {54: 999 * (loan[-1] == "2")}


def acquisition(width):
    row = "10000000000{0}|R|OTHER|6.5|5000|360|01/2023|03/2023|80|80|1|30|60{0}|N|P|SF|1|P|OR|974"
    return "".join(row.format(loan) + "|" * (width - 20) + "\n" for loan in range(1, 5))


@pytest.mark.parametrize(
    "widths",
    [
        (31, 25),
        pytest.param((28, 23), marks=pytest.mark.slow),
        (108,),
        pytest.param((113,), marks=pytest.mark.slow),
    ],
)
def test_fannie_maes_files_need_no_header(write, zipped, widths):
    if len(widths) == 2:
        files = {"p.txt": agency_rows(widths[0], performance), "a.txt": acquisition(widths[1])}
        path = zipped(files)
        apart = read_history(path.with_name("p.txt"), applicants=path.with_name("a.txt"))
        assert_same_rows(apart, read_history(path))
    else:
        path = write(agency_rows(widths[0], single_file))
    assert looks_like_history(path)
    history, book = read_history(path), read_portfolio(path)
    assert list(states(history).values()) == [["current"] * 5 + ["paid"], *list(TRUTH.values())[1:]]
    assert history.rows["age"][:6].tolist() == list(range(6))
    assert np.isnan(history.rows["balance"][0])  # withheld, not zero
    assert book.counts == history.counts
    assert book.features["Borrower Credit Score at Origination"].tolist() == [601, 602, 603, 604]
    snapshots = history.snapshots()
    assert not (snapshots.features == 999).any(axis=None)
    assert {"balance", "amount", "rate"} <= set(choose_servicing_columns(snapshots.columns, {}))
