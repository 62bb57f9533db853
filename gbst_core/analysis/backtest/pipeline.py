"""From a file to its backtest: rewind it, train, provide and compare, on each of some dates."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gbst_core.analysis.backtest.compare import Comparison
from gbst_core.analysis.backtest.dates import choose_dates, parse_dates
from gbst_core.analysis.backtest.forecast import train_and_provide
from gbst_core.analysis.backtest.history_past import HistoryPast
from gbst_core.analysis.backtest.past import Past
from gbst_core.analysis.backtest.recoveries import Recoveries
from gbst_core.analysis.backtest.results import Backtest, DateResult
from gbst_core.analysis.backtest.settings import Source, Training, assumptions_of, why_not
from gbst_core.analysis.backtest.tape_past import TapePast
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.errors import InputError
from gbst_core.models.economy.settings import EconomySettings
from gbst_core.models.registry import make_model, traits
from gbst_core.portfolio import Portfolio, read_portfolio
from gbst_core.portfolio.mapping import MappingLike
from gbst_core.tasks import Task, run_tasks
from gbst_core.utils.formatting import format_list
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, nth_part


def backtest(
    path: str | Path,
    dates: Sequence[str] = (),
    training: Training | None = None,
    settings: Settings | None = None,
    mapping: MappingLike = None,
    progress: ProgressCallback = ignore_progress,
) -> Backtest:
    """Provide for a file's loans as on past dates, and set that against what followed.

    On each date the file is rebuilt with nothing later in it. A model is trained on that and
    provides for it, as `gbst train` and `gbst ecl` would have.

    Parameters
    ----------
    path : str or Path
        A tape with origination dates, or a history.
    dates : sequence of str
        Months such as "2023-06", or a history's own numbers where it has no dates. By default, a
        few that leave enough to learn from and enough to compare with.
    training : Training, optional
        The model. By default, GBST with its own defaults.
    settings : Settings, optional
        The provision's assumptions. Its scenarios, overlay and as-of date are today's, and are not
        used.
    mapping : Mapping, dict, str or Path, optional
        What the columns mean. A behavioural one gives a behavioural model.
    progress : callable, optional
        Called with a `Progress` as the work goes on.

    Returns
    -------
    Backtest

    Raises
    ------
    InputError
        If the file cannot be rewound, or not to one of `dates`.

    Examples
    --------
    >>> tape = "data_samples/simulated_loan_tape.csv.gz"
    >>> total = backtest(tape, ["2022-12"], Training("reference")).rows().iloc[0]
    >>> int(total["months"]), bool(0.7 < total["defaults_ratio"] < 1.3)
    (24, True)
    """
    progress(Progress(0.0, "Reading the file"))
    book = read_portfolio(path, mapping)
    training, settings = training or Training(), settings or Settings()
    return backtest_book(book, Source(Path(path)), dates, training, settings, progress)


def backtest_book(
    book: Portfolio,
    source: Source,
    dates: Sequence[str],
    training: Training,
    settings: Settings,
    progress: ProgressCallback = ignore_progress,
) -> Backtest:
    """Do as `backtest` does, for a `book` that has been read from `source`."""
    make_model(training.model, training.horizon, **training.parameters).check_params()
    settings = assumptions_of(settings)
    progress(Progress(0.0, "Reading what followed"))
    past, recoveries = read_past(book, source, settings)
    months = parse_dates(past, dates) if dates else choose_dates(past)
    tasks = (
        Task((month,), _naming(nth_part(progress, index, len(months)), past.clock.label(month)))
        for index, month in enumerate(months)
    )
    results, failures = [], []
    for result in run_tasks(_backtest_date, (past, recoveries, training, settings), tasks):
        if isinstance(result, DateResult):
            results.append(result)
        elif dates:
            raise InputError(result)
        else:
            failures.append(result)
    if not results:
        raise InputError(failures[-1])
    warnings = [f"A date was left out. {text}" for text in failures] + recoveries.warnings
    if todays := [f"'{name}'" for name in book.features.columns if name not in past.features]:
        warnings.append(
            f"No past model was given {format_list(todays)}, as that tells how a loan stands "
            "today. A model of the whole file does learn from it: exclude it there too."
        )
    unmodelled = [date.as_of for date in results if date.is_lgd_assumed]
    if unmodelled and past.has_money and recoveries.has_losses:
        warnings.append(
            f"At {format_list(unmodelled)}, too few workouts had ended to estimate LGD, so the "
            f"forecast has the placeholder of {settings.constant_lgd:.0%}."
        )
    notes = [*past.notes, *_describe_comparison(past, book, dates, months)]
    if economy := training.economy:
        notes += _describe_economy(economy)
        if (last := max(series.last for series in economy.history.series)) < past.last:
            warnings.append(
                f"The macro history ends in {past.clock.label(last)}, before the months compared "
                "do. After it, the forecasts have the drivers return to their long-run means."
            )
    notes += recoveries.notes(settings.lgd is not None) if past.has_money else []
    return Backtest(
        traits(training.model).label, results, past.clock.label(past.last), notes, warnings
    )


def read_past(book: Portfolio, source: Source, settings: Settings) -> tuple[Past, Recoveries]:
    """Read the file of `book` again, in order to rewind it, and read what its defaults lost."""
    if reason := why_not(book.mapping):
        raise InputError(reason)
    recoveries = Recoveries.read(book, source)
    if book.mapping.shape == "panel":
        return HistoryPast.read(source, book, settings, recoveries), recoveries
    assert isinstance(source.paths, Path)  # several files make a history
    return TapePast.read(source.paths, book, settings, recoveries), recoveries


def _backtest_date(
    past: Past,
    recoveries: Recoveries,
    training: Training,
    settings: Settings,
    month: int,
    progress: ProgressCallback,
) -> DateResult | str:
    """Return one date's result, or why it has none."""
    label = past.clock.label(month)
    trainings, judged = [training], []
    if economy := training.economy:
        trainings.append(replace(training, parameters=training.parameters | {"economy": None}))
        if all(series.last <= month for series in economy.history.series):
            return f"At {label}: The macro history has no later month. Choose an earlier date."
    has_terms = bool(past.mapping.term or past.mapping.maturity_date)
    try:
        comparisons = [Comparison(past, month, recoveries, settings.schedule) for _ in trainings]
        losses = recoveries.known_by(month, past.lag)
        rewound = past.rewind(month)
        for place, (one, comparison) in enumerate(zip(trainings, comparisons, strict=True)):
            report = nth_part(progress, place, len(trainings))
            forecast = train_and_provide(rewound, losses, one, settings, comparison.add, report)
            judged.append((forecast, comparison.table(has_terms)))
    except InputError as error:
        return f"At {label}: {error}"
    forecast, table = judged[0]
    return DateResult(
        label,
        table,
        forecast.counts["loans"],
        forecast.counts["defaults"],
        forecast.horizon,
        comparisons[0].unmeasured,
        forecast.is_lgd_assumed,
        forecast.result.warnings,
        *((forecast.drivers, judged[1][1]) if economy else ()),
    )


def _naming(progress: ProgressCallback, date: str) -> ProgressCallback:
    return lambda report: progress(replace(report, message=f"{date}: {report.message}", losses=()))


def _describe_economy(economy: EconomySettings) -> list[str]:
    chosen = (
        "Each date's drivers were chosen and weighed on the history up to that date."
        if economy.drivers is None
        else "The drivers are your own, and may owe something to hindsight."
    )
    return [
        f"{chosen} Its forecast follows the economy's true path, as since revised, which nobody "
        "knew then. That tests the model, and not a forecast of the economy."
    ]


def _describe_comparison(
    past: Past, book: Portfolio, dates: Sequence[str], months: list[int]
) -> list[str]:
    notes = ["Only the loans that were open on a date are compared, not those already in default."]
    if dates and past.clock.step > 1:
        notes.append(
            f"Loans are reported every {past.clock.step} months, so a date between two reports is "
            "taken as the earlier."
        )
    if past.gaps or (past.lag and (book.counts["running"] or past.mapping.behavioural)):
        notes.append("Months set aside, as for the reporting lag, count on neither side.")
    if past.after(months[0])["left"].any():
        notes.append(
            "Some loans leave the file with no default or payoff. From then on, the prediction is "
            "reduced by the share of like loans that has left."
        )
    if not (past.mapping.term or past.mapping.maturity_date):
        notes.append(
            "The file has no terms, so the comparison ends with the life that was assumed."
        )
    if past.mapping.weight:
        notes.append(f"Counts and amounts are weighted by '{past.mapping.weight}'.")
    return notes
