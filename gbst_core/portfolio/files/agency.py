"""Fannie Mae's public loan files, which have no header: the names of their columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.portfolio.files.out_of_core import spill
from gbst_core.portfolio.portfolio import ReadingLog

_ID, _PERIOD, _BALANCE = "Loan Identifier", "Monthly Reporting Period", "Current Actual UPB"
_ARREARS, _ENDING = "Current Loan Delinquency Status", "Zero Balance Code"
_SOLD = "Sale Date After Default"
_MONTH = r"\d\d?/(01/)?\d{4}|[01]?\d(19|20)\d\d"
_CELLS = {
    _ID: r"\w*\d+",
    _PERIOD: _MONTH,
    "Origination Date": _MONTH,
    "Channel": "[RCB]?",
    _ARREARS: r"-?\d{0,3}(\.0)?|XX?",
    _ENDING: r"\d{0,2}(\.0)?",
}


@dataclass(frozen=True)
class AgencyLayout:
    """A layout's columns by position, from 1. Those without a name here are not read."""

    title: str
    widths: range
    names: dict[int, str]

    def fits(self, row: Sequence[str]) -> bool:
        return len(row) in self.widths and all(
            re.fullmatch(_CELLS[name], row[place - 1].strip())
            for place, name in self.names.items()
            if name in _CELLS
        )

    def name_columns(
        self, cells: Sequence[pa.ChunkedArray], log: ReadingLog
    ) -> dict[str, pa.ChunkedArray]:
        columns = {name: cells[at - 1] for at, name in self.names.items() if at <= len(cells)}
        log.note(f"The file has no header, and was read as Fannie Mae's {self.title}.")
        if _PERIOD not in columns:
            return columns
        log.note("Its columns of expenses and proceeds are used for LGD, and never as features.")
        # No date in the file would show that the month comes first.
        for name in columns.keys() & {_PERIOD, _SOLD}:
            columns[name] = spill(pc.replace_substring(columns[name], "/01/", "/"))
        # The balance is withheld for a loan's first six months, and some releases write it as 0.
        zero = pc.is_in(columns[_BALANCE], pa.array(["0", "0.0", "0.00"]))
        withheld = pc.and_(zero, pc.equal(columns[_ENDING], ""))
        columns[_BALANCE] = spill(pc.if_else(withheld, "", columns[_BALANCE]))
        return columns


def _from(first: int, names: str) -> dict[int, str]:
    return {place: name for place, name in enumerate(names.split("|"), first) if name}


_SIZE = "Original LTV|Original CLTV|Number of Borrowers|DTI|Borrower Credit Score at Origination"
_HOME = "First Time Home Buyer|Loan Purpose|Property Type|Number of Units|Occupancy|Property State"
_INSURED = "Zip Code Short|Mortgage Insurance Percentage|Amortization Type"
_AGE = "Loan Age|Remaining Months to Legal Maturity|Remaining Months to Maturity|Maturity Date"
_CO_BORROWER = "Co-Borrower Credit Score at Origination"
# From the disposition date on. "After Default" marks each as an outcome, so that none is a feature.
_WORKOUT = "|".join(
    f"{name} After Default"
    for name in (
        *("Sale Date", "Legal Costs", "Repair Costs", "Asset Costs", "Holding Costs", "Tax Costs"),
        *("Sale Proceeds", "Insurance Proceeds", "Make Whole Proceeds", "Sundry Proceeds"),
    )
)
_LAYOUTS = (
    AgencyLayout(
        "acquisition file",
        range(22, 27),
        _from(
            1,
            f"{_ID}|Channel|Seller|Original Interest Rate|Original UPB|Original Loan Term|"
            f"Origination Date||{_SIZE}|{_HOME}|{_INSURED}|{_CO_BORROWER}|Mortgage Insurance Type|"
            "Relocation Mortgage",
        ),
    ),
    AgencyLayout(
        "performance file",
        range(14, 33),
        _from(
            1,
            f"{_ID}|{_PERIOD}|Servicer|Current Interest Rate|{_BALANCE}|{_AGE}|MSA Code|"
            f"{_ARREARS}|Modification Flag|{_ENDING}",
        )
        | _from(17, _WORKOUT),
    ),
    AgencyLayout(
        "loan performance file",
        range(108, 130),
        _from(
            2,
            f"{_ID}|{_PERIOD}|Channel|Seller|Servicer||Original Interest Rate|Current Interest "
            f"Rate|Original UPB||{_BALANCE}|Original Loan Term|Origination Date||{_AGE}|{_SIZE}|"
            f"{_CO_BORROWER}|{_HOME}|MSA Code|{_INSURED}|Prepayment Penalty|Interest Only|||"
            f"{_ARREARS}||Modification Flag||{_ENDING}",
        )
        | _from(53, _WORKOUT)
        | {73: "Mortgage Insurance Type", 79: "Special Eligibility Program"}
        | {81: "Relocation Mortgage", 86: "Property Valuation Method", 87: "Jumbo Conforming"}
        | {102: "Forbearance Plan"},
    ),
)


def find_agency_layout(top: Sequence[Sequence[str]]) -> AgencyLayout | None:
    """Return the layout that a file's first rows have, if it is one of Fannie Mae's."""
    rows = [row for row in top[:3] if row]
    return next((known for known in _LAYOUTS if rows and all(map(known.fits, rows))), None)
