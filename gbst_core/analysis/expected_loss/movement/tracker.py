"""Follows each loan from an earlier result to today's, and adds up the lines of the movement."""

from __future__ import annotations

import copy
from collections import Counter

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.movement.evidence import Evidence
from gbst_core.analysis.expected_loss.movement.previous import (
    OFF_BOOK,
    UNMEASURED,
    Loans,
    PreviousResult,
    as_of_in,
    ids_of,
    numbers_of,
)
from gbst_core.analysis.expected_loss.movement.statement import Ledger, Movement, make_movement
from gbst_core.portfolio.files.out_of_core import release
from gbst_core.utils.threads import row_blocks

_LOANS_AT_ONCE = 200_000


class MovementTracker:
    """Sets today's loans against an earlier result, a block at a time.

    Parameters
    ----------
    previous : PreviousResult
        The loans at the opening date.

    Examples
    --------
    >>> import pandas as pd
    >>> then = pd.DataFrame({"id": ["A"], "stage": [1], "exposure": [900], "provision": [9]})
    >>> tracker = MovementTracker(PreviousResult.of(then))
    >>> tracker.add(then.assign(stage=2, exposure=600, provision=50, state="on book"))
    >>> waterfall = tracker.result().tables["waterfall"].set_index("Movement")["Provision"]
    >>> waterfall[["Part repayments", "Stage transfers"]].round().tolist()
    [-3.0, 44.0]
    """

    def __init__(self, previous: PreviousResult) -> None:
        self._previous = previous
        self._is_seen = np.full(len(previous.index), False)
        self._evidence = Evidence(previous)
        self._ledger = Ledger()
        self._counts: Counter[str] = Counter()

    def add(self, table: pd.DataFrame) -> None:
        """Take a block of today's loans, as `expected_loss` writes it."""
        self._evidence.note_date(as_of_in(table))
        now = Loans.read(numbers_of(table), np.asarray)
        rows, has_no_id = self._previous.index.find(ids_of(table), now.vintage)
        is_repeat = (rows >= 0) & (self._is_seen[rows] | pd.Series(rows).duplicated().to_numpy())
        is_shared = (rows >= 0) & ~is_repeat
        self._is_seen[rows[is_shared]] = True

        ledger, on_book = self._ledger, now.stage > 0
        is_new, unknown = on_book & (rows < 0) & ~has_no_id, on_book & (has_no_id | is_repeat)
        ledger.enter("closing", now, on_book)
        ledger.enter("new", now, is_new)
        ledger.enter("unfollowed", now, unknown)
        self._counts.update(unidentified=int(unknown.sum()))

        before, new_ages = self._previous.loans.take(rows[is_shared]), now.age[is_new]
        now = now.take(is_shared)
        self._evidence.add(before, now, new_ages, len(table))
        state = table["state"].to_numpy(object)[is_shared]
        self._add_shared(before, now, state)

    def result(self, overlay: float = 0.0, overlay_reason: str = "") -> Movement:
        """Return the movement, once every block is in, with today's management overlay.

        It raises an `InputError` if the earlier result is of another book, or is the later one.
        """
        previous, evidence = self._previous, self._evidence
        warnings = previous.warnings + evidence.judge()
        ledger, counts = copy.deepcopy(self._ledger), self._counts.copy()
        has_no_id = np.full(len(previous.index), False)
        has_no_id[previous.index.unidentified] = True
        for block in row_blocks(len(previous.index), _LOANS_AT_ONCE):
            before = previous.loans.take(block)
            on_book = before.stage > 0
            unknown = on_book & has_no_id[block]
            ledger.enter("opening", before, on_book)
            ledger.remove("unfollowed", before, unknown)
            counts.update(unidentified=int(unknown.sum()))
            _enter_vanished(ledger, before, on_book & ~unknown & ~self._is_seen[block])
            release()
        return make_movement(
            ledger,
            counts,
            dates=(previous.as_of, evidence.as_of),
            months=evidence.months,
            overlays=(previous.overlay, overlay),
            overlay_reason=overlay_reason,
            warnings=warnings,
        )

    def _add_shared(self, before: Loans, now: Loans, state: np.ndarray) -> None:
        """Enter the loans that both results list."""
        ledger, was_on_book, on_book = self._ledger, before.stage > 0, now.stage > 0
        reopened = on_book & (before.stage == OFF_BOOK)
        found = on_book & (before.stage == UNMEASURED)
        lost = was_on_book & (now.stage == UNMEASURED)
        ended = was_on_book & (now.stage == OFF_BOOK)
        repaid, written_off = ended & (state == "repaid"), ended & (state == "written off")
        ledger.enter("new", now, reopened)
        ledger.enter("unfollowed", now, found)
        ledger.remove("unfollowed", before, lost)
        ledger.remove("repaid", before, repaid)
        _enter_write_offs(ledger, before, written_off)
        _enter_vanished(ledger, before, ended & ~repaid & ~written_off)
        _enter_continuing(ledger, *(side.take(was_on_book & on_book) for side in (before, now)))
        self._counts.update(reopened=int(reopened.sum()), unmeasured=int((found | lost).sum()))


def _enter_continuing(ledger: Ledger, before: Loans, now: Loans) -> None:
    """Transfer at the opening amounts, change the exposure at the opening coverage, remeasure."""
    moved = before.stage != now.stage
    _enter_transfers(ledger, before, now.stage, moved)
    drawn = now.exposure - before.exposure
    share = np.divide(drawn, before.exposure, out=np.zeros(len(drawn)), where=before.exposure > 0)
    resized = now._replace(exposure=drawn, provision=before.provision * share)
    ledger.enter("part_repaid", resized, drawn < 0)
    ledger.enter("drawn", resized, drawn > 0)
    rest = now.provision - before.provision - resized.provision
    remeasured = now._replace(exposure=np.zeros(len(rest)), provision=rest)
    ledger.enter("restaged", remeasured, moved)
    ledger.enter("remeasured", remeasured, ~moved)


def _enter_transfers(ledger: Ledger, before: Loans, stage: np.ndarray, moved: np.ndarray) -> None:
    for target in (1, 2, 3):
        arriving = moved & (stage == target)
        ledger.remove(f"to_{target}", before, arriving)
        ledger.enter(f"to_{target}", before._replace(stage=stage), arriving)


def _enter_write_offs(ledger: Ledger, before: Loans, which: np.ndarray) -> None:
    """A loan defaults before it is written off, so it leaves by way of stage 3."""
    impaired = before._replace(stage=np.full(len(which), 3))
    _enter_transfers(ledger, before, impaired.stage, which & (before.stage != 3))
    ledger.remove("written_off", impaired, which)


def _enter_vanished(ledger: Ledger, before: Loans, which: np.ndarray) -> None:
    """A loan that is gone without a word was written off if in default, and otherwise repaid."""
    _enter_write_offs(ledger, before, which & (before.stage == 3))
    ledger.remove("repaid", before, which & (before.stage != 3))
    ledger.enter("vanished", before, which)
