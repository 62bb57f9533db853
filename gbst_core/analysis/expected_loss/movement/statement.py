"""The movement as it is shown: a waterfall, IFRS 7's tables by stage, and what they say."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.movement.previous import Loans
from gbst_core.utils.formatting import MONEY, FormattedTable, format_count, format_list
from gbst_core.utils.records import from_record, to_record

TITLES = {
    "waterfall": "What moved since last time",
    "allowance": "Loss allowance by stage (IFRS 7.35H)",
    "exposure": "Gross exposure by stage (IFRS 7.35I)",
}
_LINES = {
    "opening": "Opening",
    "to_1": "Transfers to stage 1",
    "to_2": "Transfers to stage 2",
    "to_3": "Transfers to stage 3",
    "new": "New loans",
    "drawn": "Further drawings",
    "repaid": "Repaid in full",
    "part_repaid": "Part repayments",
    "restaged": "Remeasurement on transfer",
    "written_off": "Write-offs",
    "remeasured": "Remeasurement",
    "unfollowed": "Loans not followed",
    "overlay": "Management overlay",
    "closing": "Closing",
}
_TRANSFERS = [_LINES[f"to_{stage}"] for stage in (1, 2, 3)]
# A transfer leaves the total as it was, so in the waterfall its effect takes its name.
WATERFALL_NAMES = {_LINES["restaged"]: "Stage transfers"}
_ONLY_IF_USED = ("drawn", "unfollowed", "overlay")
_NOT_OF_EXPOSURE = ("restaged", "remeasured", "overlay")
_LOANS, _EXPOSURE, _PROVISION = range(3)


class Ledger:
    """For each line, the loans, their exposure and their provision, by stage."""

    def __init__(self) -> None:
        self.lines: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((3, 3)))

    def enter(self, line: str, loans: Loans, which: np.ndarray, sign: int = 1) -> None:
        stage = loans.stage[which] - 1
        self.lines[line][_LOANS] += np.bincount(stage, minlength=3)
        for row, amounts in ((_EXPOSURE, loans.exposure), (_PROVISION, loans.provision)):
            self.lines[line][row] += sign * np.bincount(stage, amounts[which], 3)

    def remove(self, line: str, loans: Loans, which: np.ndarray) -> None:
        self.enter(line, loans, which, -1)

    def count(self, line: str) -> int:
        return int(self.lines[line][_LOANS].sum())


@dataclass(frozen=True, eq=False)
class Movement:
    """How the provision came from an earlier result's to today's. Rises are positive.

    Attributes
    ----------
    tables : dict of str to DataFrame
        ``waterfall`` has each line's effect on the provision. ``allowance`` and ``exposure`` have
        the lines by stage, as IFRS 7 asks. In each, the last row is the sum of those above it.
        The opening and closing provision include any management overlay.
    sentences, warnings : list of str
        The movement and its rules in words, and the reasons to doubt it.

    Examples
    --------
    >>> import pandas as pd
    >>> from gbst_core.analysis.expected_loss.movement import MovementTracker, PreviousResult
    >>> then = pd.DataFrame({"id": ["A"], "stage": [1], "exposure": [900], "provision": [9]})
    >>> tracker = MovementTracker(PreviousResult.of(then))
    >>> tracker.add(then.assign(provision=12, state="on book"))
    >>> Movement.from_dict(tracker.result().to_dict()).sentences[0]
    'Since the earlier result, the provision rose by 3, from 9 to 12.'
    """

    tables: dict[str, pd.DataFrame]
    sentences: list[str]
    warnings: list[str]

    def formatted(self, name: str) -> FormattedTable:
        """Return one of `tables` in whole amounts, which still add up both down and across."""
        table = _rounded(self.tables["allowance" if name == "waterfall" else name])
        if name == "waterfall":
            table = _waterfall(table)
        return FormattedTable(table, dict.fromkeys(table.columns[1:], MONEY))

    def to_dict(self) -> dict[str, Any]:
        """Return the movement as JSON values, each table as its ``columns`` and its ``data``."""
        tables = {name: table.to_dict("split", index=False) for name, table in self.tables.items()}
        return to_record(self, tables=tables)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Movement:
        """Read what `to_dict` gave."""
        tables = {name: pd.DataFrame(**table) for name, table in saved["tables"].items()}
        return from_record(cls, saved, tables=tables)


def make_movement(
    ledger: Ledger,
    counts: Counter[str],
    *,
    dates: tuple[str | None, str | None],
    months: int | None,
    overlays: tuple[float | None, float],
    overlay_reason: str,
    warnings: list[str],
) -> Movement:
    """Make the tables and the words. `dates` and `overlays` are the opening and the closing one."""
    opening, closing = overlays[0] or 0.0, overlays[1]
    overlay = {"opening": opening, "overlay": closing - opening, "closing": closing}
    allowance = _by_stage(ledger, _PROVISION, overlay if opening or closing else {})
    tables = {
        "waterfall": _waterfall(allowance),
        "allowance": allowance,
        "exposure": _by_stage(ledger, _EXPOSURE, {}),
    }
    shown = _rounded(allowance).set_index("Movement")
    sentences = _findings(_waterfall(shown.reset_index()), dates, months)
    if opening or closing:
        reason = f" Its reason: {overlay_reason.strip().rstrip('.')}." if overlay_reason else ""
        sentences.append(
            f"These include a management overlay of {MONEY(shown['Overlay'].iloc[0])} then and "
            f"{MONEY(shown['Overlay'].iloc[-1])} now.{reason}"
        )
    if closing and overlays[0] is None:
        warnings = [
            *warnings,
            "A file of loans does not hold its management overlay, so the earlier one was taken "
            "as 0. If there was one, give it, or the opening provision is not the one booked.",
        ]
    doubts = _doubts(ledger, counts, months)
    return Movement(tables, sentences + _rules(ledger, counts), warnings + doubts)


def _by_stage(ledger: Ledger, measure: int, overlay: dict[str, float]) -> pd.DataFrame:
    keys = [
        key
        for key in _LINES
        if (key not in _ONLY_IF_USED or ledger.count(key) or key in overlay)
        and (measure == _PROVISION or key not in _NOT_OF_EXPOSURE)
    ]
    table = pd.DataFrame(
        [ledger.lines[key][measure] for key in keys],
        pd.Index([_LINES[key] for key in keys], name="Movement"),
        ["Stage 1", "Stage 2", "Stage 3"],
    )
    if overlay:
        table["Overlay"] = [float(overlay.get(key, 0)) for key in keys]
    table["Total"] = table.sum(axis=1).mask(table.index.isin(_TRANSFERS), 0.0)
    return table.reset_index()


def _waterfall(allowance: pd.DataFrame) -> pd.DataFrame:
    lines = allowance[~allowance["Movement"].isin(_TRANSFERS)].reset_index(drop=True)
    names = lines["Movement"].replace(WATERFALL_NAMES)
    return pd.DataFrame({"Movement": names, "Provision": lines["Total"]})


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Round each cell up or down so that the last row and the last column remain the sums.

    Such a rounding always exists (Cox and Ernst's controlled rounding). This takes the closest,
    and minds most the opening and closing figures, which are also shown elsewhere.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    values = table.iloc[:, 1:].to_numpy(float)
    floors, (rows, columns) = np.floor(values).ravel(), values.shape
    fractions = values.ravel() - floors
    down, across = (np.append(np.ones(size - 1), -1) for size in (rows, columns))
    sums = np.vstack([np.kron(down, np.eye(columns)), np.kron(np.eye(rows), across)])
    weights = np.ones(values.shape)
    weights[[0, -1]], weights[[0, -1], -1] = 1e2, 1e5
    raised = milp(
        weights.ravel() * (1 - 2 * fractions),
        constraints=LinearConstraint(sums, -sums @ floors, -sums @ floors),
        integrality=np.ones(len(floors)),
        bounds=Bounds(0, np.ceil(fractions)),
        options={"mip_rel_gap": 0},
    ).x
    if raised is None:  # the amounts are so large that a float cannot hold their units
        raised = fractions
    rounded = table.copy()
    rounded.iloc[:, 1:] = (floors + np.round(raised)).reshape(values.shape) + 0.0
    return rounded


def _findings(
    waterfall: pd.DataFrame, dates: tuple[str | None, str | None], months: int | None
) -> list[str]:
    amounts = waterfall.set_index("Movement")["Provision"]
    opening, closing, lines = amounts.iloc[0], amounts.iloc[-1], amounts.iloc[1:-1]
    # A tape that has only months is dated the 1st, so the day would mislead.
    since = f"Since {pd.Timestamp(dates[0]):%B %Y}" if dates[0] else "Since the earlier result"
    if dates[0] and dates[0] == dates[1]:
        since = "Against the earlier result, which is of the same date"
    elif months and not dates[0]:
        since = f"In the {format_count(months, 'month')} since the earlier result"
    change = f"is unchanged at {MONEY(closing)}"
    if opening != closing:
        change = (
            f"{'rose' if closing > opening else 'fell'} by {MONEY(abs(closing - opening))}, from "
            f"{MONEY(opening)} to {MONEY(closing)}"
        )
    sentences = [f"{since}, the provision {change}."]
    for verb, sizes in (("raised", lines[lines > 0]), ("lowered", -lines[lines < 0])):
        largest = sizes.sort_values(ascending=False, kind="stable")
        names = largest.rename(str.lower).rename({"repaid in full": "loans repaid in full"})
        if parts := [f"{name} ({MONEY(size)})" for name, size in names.items()]:
            sentences.append(f"It was {verb} by {format_list(parts)}.")
    return sentences


def _rules(ledger: Ledger, counts: Counter[str]) -> list[str]:
    """Say what was decided about the loans whose line is not plain from the tape."""
    sentences = []
    if written_off := ledger.count("written_off"):
        owed = -ledger.lines["written_off"][_EXPOSURE].sum()
        sentences.append(
            f"Write-offs release the opening provision of {format_count(written_off, 'loan')} "
            f"that then owed {MONEY(owed)}. Any loss beyond that provision is not in these figures."
        )
    if vanished := ledger.count("vanished"):
        impaired = int(ledger.lines["vanished"][_LOANS, 2])
        sentences.append(
            f"Today's tape no longer lists {format_count(vanished, 'loan')}. Those that were in "
            f"stage 3 ({impaired:,}) are taken as written off, and the others "
            f"({vanished - impaired:,}) as repaid."
        )
    if reopened := counts["reopened"]:
        sentences.append(f"The new loans include {reopened:,} that had been listed owing nothing.")
    return sentences


def _doubts(ledger: Ledger, counts: Counter[str], months: int | None) -> list[str]:
    warnings, vanished = [], ledger.lines["vanished"]
    # Within a quarter, a loan can hardly go from stage 1 to being written off.
    stages = slice(1, 2) if months is not None and months <= 3 else slice(0, 2)
    if vanished[_LOANS, stages].any():
        warnings.append(
            f"Some of the loans taken as repaid because today's tape lacks them may have been "
            f"written off. They held {MONEY(vanished[_PROVISION, :2].sum())} of the provision, "
            f"with {MONEY(vanished[_PROVISION, 1])} in stage 2. A tape that lists closed loans "
            "with their status would settle it."
        )
    if 2 * ledger.count("vanished") > ledger.count("opening"):
        warnings.append(
            "Most of the earlier result's loans are missing from today's tape. Check that the "
            "two cover the same book."
        )
    for key, cause in (
        ("unmeasured", "whose provision is blank in one of the two results"),
        ("unidentified", "of the two results whose id is blank or repeated"),
    ):
        if counts[key]:
            warnings.append(
                f"The line '{_LINES['unfollowed']}' holds {format_count(counts[key], 'loan')} "
                f"{cause}. It is a gap in the data, not a change in risk."
            )
    return warnings
