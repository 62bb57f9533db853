"""From a model and a tape to the expected credit loss, a block of loans at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss import commentary
from gbst_core.analysis.expected_loss.economy import (
    at_as_of,
    describe_economies,
    economies_of,
    record_economies,
    warn_of_economies,
)
from gbst_core.analysis.expected_loss.exposures import Fallbacks
from gbst_core.analysis.expected_loss.movement import MovementTracker, PreviousResult
from gbst_core.analysis.expected_loss.provisions import (
    PD_BANDS,
    MonthsAhead,
    measure_block,
    project_loans,
)
from gbst_core.analysis.expected_loss.results import Result, make_tables, make_totals
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.expected_loss.stress import stress_table
from gbst_core.analysis.expected_loss.uncertainty import measure_uncertainty
from gbst_core.errors import InputError
from gbst_core.models.economy.paths import check_path
from gbst_core.models.experience import estimate_or_explain
from gbst_core.models.lgd import LgdEstimate
from gbst_core.models.reading import input_notes, mapping_for
from gbst_core.portfolio.columns.dates import month_of
from gbst_core.portfolio.files.out_of_core import release
from gbst_core.portfolio.history_status import HistoryToday
from gbst_core.portfolio.loan_status import LoanStatus, read_loan_status
from gbst_core.portfolio.mapping import MappingLike
from gbst_core.portfolio.workouts import read_workouts
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.utils.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.analysis.validation.grades import Scale
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

ONE_PERIOD = (
    "This model has one period: it knows whether loans default but not when, so it has no "
    "12-month or lifetime loss. Train on a file with dates or durations, over at least 2 months."
)
_SURE_DEFAULT = 0.75
_MIN_BLOCK_LOANS, _BLOCK_LOAN_MONTHS = 5_000, 1_800_000


def read_loans(
    model: LifetimeModel,
    path: str | Path,
    settings: Settings,
    mapping: MappingLike = None,
    applicants: str | Path | None = None,
) -> LoanStatus:
    """Read a tape for each loan's features and present state: balance, rate, age and arrears.

    Parameters
    ----------
    model : LifetimeModel
        A fitted model with a horizon of at least two months.
    path : str or Path
        The tape. Of a panel, each loan's latest row gives its state, and for a behavioural model
        its features too. If neither the model nor the settings have an LGD, its losses are read.
    settings : Settings
        Its `columns`, `status`, `as_of` and `rate_unit` say how to read the state.
    mapping : Mapping, dict or path, optional
        The tape's own mapping. By default it is read as the model's training file was.
    applicants : str or Path, optional
        A file with a row for each loan, to join to a history for a behavioural model.

    Returns
    -------
    Current
        What `expected_loss` takes. `book` is the portfolio, `state` has a row for each loan, and
        `columns` names the column that was used for each role.

    Raises
    ------
    InputError
        If the model has one period, or the tape has neither balances nor amounts lent.

    Examples
    --------
    >>> from gbst_core import make_model, read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> model = make_model("cox", horizon=12).fit(book.features, book.outcomes)
    >>> current = read_loans(model, "data_samples/simulated_applications.csv", Settings())
    >>> current.columns["amount"], current.columns["rate"]
    ('loan_amount', 'interest_rate')
    """
    if model.horizon_ == 1:
        raise InputError(ONE_PERIOD)
    for scenario, _ in settings.scenarios:
        check_path(model.economy_, scenario.economy)
    reading, own = mapping_for(model, mapping, applicants), mapping is not None
    features = list(model.feature_names_in_)
    needs_losses = settings.lgd is None and not model.metadata_.get("lgd")
    if reading.behavioural:
        if settings.status is not None and settings.status != reading.status:
            reading = reading.replace(status=settings.status, statuses={}, codes_guessed=False)
        today = HistoryToday(path, reading, applicants, settings.as_of, own)
        current = today.status(features, settings.columns, settings.rate_unit, with_first=True)
        if needs_losses:
            current = _with_workouts(current, path, features, applicants)
    else:
        current = read_loan_status(
            path,
            reading,
            features,
            settings.columns,
            own=own,
            status=settings.status,
            as_of=settings.as_of,
            rate_unit=settings.rate_unit,
            with_workouts=needs_losses,
        )
    if not {"balance", "amount"} & set(current.columns):
        raise InputError(
            "No column was recognised as the current balance or the amount lent. Name one of "
            "them: on the page under Columns, or with --balance or --amount."
        )
    return current


def expected_loss(
    model: LifetimeModel,
    current: LoanStatus,
    settings: Settings,
    write: Callable[[pd.DataFrame], object] = lambda loans: None,
    progress: ProgressCallback = ignore_progress,
    scale: Scale | None = None,
    loans_at_once: int | None = None,
    *,
    lgd: LgdEstimate | None = None,
    previous: PreviousResult | None = None,
    months: Callable[[pd.DataFrame, MonthsAhead], object] | None = None,
) -> Result:
    """Compute the provision for the loans on book, under IFRS 9 or CECL.

    A month's loss is marginal PD × LGD × exposure, discounted at the loan's rate. Stage 1 carries
    the next 12 months, stage 2 the whole life, and stage 3 LGD × balance. Under CECL, stage 1
    carries the whole life too. Amounts are in the file's currency.

    Parameters
    ----------
    model : LifetimeModel
        Gives each loan's monthly hazards. One that follows the economy does so from the tape's
        as-of date, along each scenario's path.
    current : Current
        The loans, from `read_loans`.
    settings : Settings
        The analyst's assumptions.
    write : callable, optional
        Called with a DataFrame for each block, with a row for each loan in file order. The
        result keeps only sums.
    progress : callable, optional
        Called with a `Progress` before each block.
    scale : Scale, optional
        Grades the loans by PD at origination, or by a behavioural model's PD today, in place of
        bands of 12-month PD. A grade column in the file goes before both.
    loans_at_once : int, optional
        The size of a block, which bounds memory and changes no loan's figures.
    lgd : LgdEstimate, optional
        From a separate file of past losses. It goes before the model's estimate and the tape's
        own, and after any LGD in `settings`.
    previous : PreviousResult, optional
        An earlier result of the same book, from `read_previous`, to say what has moved since.
    months : callable, optional
        Called with each block's table and what is expected of its loans in each month ahead.

    Returns
    -------
    Result
        The totals, tables, assumptions and warnings.

    Examples
    --------
    >>> from gbst_core import make_model, read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> model = make_model("cox", horizon=12).fit(book.features, book.outcomes)
    >>> settings, blocks = Settings(lgd=0.6), []
    >>> current = read_loans(model, "data_samples/simulated_applications.csv", settings)
    >>> totals = expected_loss(model, current, settings, blocks.append).totals
    >>> blocks[0]["stage"].unique().tolist()
    [1]
    >>> totals["provision"] == totals["ecl_12m"] < totals["ecl_lifetime"]
    True
    """
    model = at_as_of(model, current.book, settings.as_of)
    economies = economies_of(model, (scenario for scenario, _ in settings.weighted))
    no_lgd: list[str] = []
    if lgd is None and settings.lgd is None:
        lgd, no_lgd = estimate_or_explain(current.workouts)
    fallbacks, count = Fallbacks.of(current, settings, model, lgd), len(current.book)
    sums: dict[str, pd.DataFrame] = {}
    tracker = None if previous is None else MovementTracker(previous)
    worked: pd.Series | None = None  # its name is its row in the file
    for rows in row_blocks(count, loans_at_once or _block_size(current, settings, fallbacks)):
        progress(Progress(rows.start / count, "Projecting the loans"))
        block = current.take(rows)
        projection = project_loans(model, block, settings, fallbacks)
        table, block_sums = measure_block(model, block, projection, settings, fallbacks, scale)
        write(table)
        if tracker:
            tracker.add(table)
        if months:
            months(table, projection.months_ahead())
        release()
        for name, part in block_sums.items():
            sums[name] = sums[name].add(part, fill_value=0) if name in sums else part
        candidates = table.loc[table["stage"].isin((1, 2)), ["id", "provision", "late_pd"]]
        if settings.worked_loan:
            candidates = candidates[candidates["id"] == settings.worked_loan]
        else:  # a loan that is all but sure to default at once would show none of the months
            candidates = candidates[~(candidates["late_pd"] > _SURE_DEFAULT)]
        if len(candidates):
            largest = int(candidates["provision"].idxmax())
            if worked is None or candidates["provision"][largest] > worked["provision"]:
                worked = table.iloc[largest].rename(rows.start + largest)
    if settings.worked_loan and worked is None:
        raise InputError(
            f"No open loan in stage 1 or 2 has the id '{settings.worked_loan}'. Choose another "
            "to work month by month."
        )
    totals, treated = make_totals(sums, count, settings.overlay), sums["treatment"]
    low, high, sensitivity = measure_uncertainty(
        model, current, settings, fallbacks, totals["provision"], sums["parts"].sum()
    )
    totals |= {"provision_low": low, "provision_high": high}
    warnings = commentary.warnings(model, current, settings, fallbacks, treated, totals)
    illustrative = commentary.why_illustrative(model, current, settings, fallbacks, treated, totals)
    tables = make_tables(sums, settings, scale.names if scale else PD_BANDS)
    tables["sensitivity"] = sensitivity
    if economies or settings.scenarios:
        as_of, names = current.book.reading.get("as_of"), [s.name for s, _ in settings.weighted]
        today = model.economy_.today if model.economy_ else int(month_of(as_of)) if as_of else None
        tables["stress"] = stress_table(sums["stress"], names, today)
    estimate = fallbacks.experience.lgd if treated["loans"]["lgd_estimated"] else None
    return Result(
        settings,
        current.columns,
        totals,
        tables,
        commentary.findings(totals, settings, model, fallbacks, illustrative),
        commentary.assumptions(model, current, settings, fallbacks, treated, scale is not None)
        + describe_economies(economies),
        warnings + warn_of_economies(economies) + no_lgd + input_notes(model, _modelled(current)),
        None if worked is None else _worked_loan(model, current, worked, settings, fallbacks),
        illustrative,
        estimate,
        tracker.result(settings.overlay, settings.overlay_reason) if tracker else None,
        late_source=commentary.describe_late_pd(settings, fallbacks),
        economy=record_economies(economies, estimate),
    )


def _with_workouts(
    current: LoanStatus, path: str | Path, features: list[str], applicants: str | Path | None
) -> LoanStatus:
    """Add a history's losses. A fault in them is only a warning."""
    book = current.book
    try:
        return replace(
            current, workouts=read_workouts(path, book.mapping, features, None, applicants)
        )
    except InputError as error:
        warnings = [*book.warnings, f"No LGD was taken from the file. {error}"]
        return replace(current, book=replace(book, warnings=warnings))


def _modelled(current: LoanStatus) -> Portfolio:
    """Leave out a history's ended loans, whose last rows are unlike any in training."""
    book = current.book
    return book.take(current.is_open) if book.mapping.behavioural else book


def _block_size(current: LoanStatus, settings: Settings, fallbacks: Fallbacks) -> int:
    """Short loans go in larger blocks, which are quicker. A scenario can lengthen any term.

    The size depends on no weight or path, so that the page's cache serves them all.
    """
    changes = (change for scenario, _ in settings.scenarios for change in scenario.changes)
    if any(change.column == current.book.mapping.term for change in changes):
        return _MIN_BLOCK_LOANS
    longest = max(fallbacks.horizon, fallbacks.term or 0, settings.overdue_months)
    longest = max(longest, settings.credit_line_months)
    if current.term is not None:
        longest = int(np.fmax(longest, current.term.max()))
    return max(_MIN_BLOCK_LOANS, _BLOCK_LOAN_MONTHS // max(longest, 60))


def _worked_loan(
    model: LifetimeModel,
    current: LoanStatus,
    row: pd.Series,
    settings: Settings,
    fallbacks: Fallbacks,
) -> dict[str, Any]:
    """Return one loan's inputs and its months under each scenario, for the workbook."""
    alone = current.take([row.name])
    loan, _, _, paths, _ = project_loans(model, alone, settings, fallbacks)
    scenarios = []
    for path in paths:
        own, factors = path.losses.schedule.loans, path.losses.lgd_factors
        owed_in_full = own.overdue[0] or loan.credit_line[0]
        months = {
            name: values[0].tolist() for name, values in path.losses.months()._asdict().items()
        }
        if factors is not None and loan.is_lgd_estimated[0]:
            months["lgd_factor"] = factors.tolist()
        else:
            del months["lgd"]
        scenarios.append(
            {"name": path.name, "weight": path.weight, "life": int(own.life[0])}
            | {"schedule": "bullet" if owed_in_full else settings.schedule}
            | months
        )
    return {
        "id": str(row["id"]),
        **{name: float(row[name]) for name in ("exposure", "rate")},
        "lgd": float(loan.lgd[0]),  # before the economy moves it
        "provision": float(row["provision"]),
        "stage": int(row["stage"]),
        "age": int(row["months_on_book"]),
        # The last month on book whose hazards were learned.
        "horizon": int(fallbacks.last_month_learned + loan.age[0] - loan.elapsed[0]),
        "unpaid_months": fallbacks.unpaid_months,
        # It is part of the first month's default hazard.
        "late_pd": float(row["late_pd"]) if row["late_pd"] >= 0 else None,
        "credit_line": {name: float(alone.state[name].iloc[0]) for name in ("balance", "limit")}
        if loan.credit_line[0] and not loan.overdue[0]
        else None,
        "scenarios": scenarios,
    }
