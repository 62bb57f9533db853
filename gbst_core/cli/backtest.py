"""Rewind a file to past dates, and set the provision of each against what followed."""

import argparse
from typing import TYPE_CHECKING, Any

from gbst_core.cli import options, terminal
from gbst_core.utils.records import to_record, to_rows

if TYPE_CHECKING:
    import pandas as pd

    from gbst_core.analysis.backtest.results import Backtest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file_to_learn_from(parser)
    add = parser.add_argument
    add(
        "--as-of",
        nargs="+",
        action="extend",
        default=[],
        metavar="YYYY-MM",
        help="the months to rewind to; repeatable (a few that suit the file)",
    )
    add("--model", default="gbst", metavar="NAME", help="which model (gbst)")
    options.add_training(parser)
    options.add_losses(parser)
    add("--lgd", metavar="SHARE", help="loss given default, like 0.6 or 60%% (from the file)")
    add("--schedule", choices=("annuity", "linear", "bullet"), help="of repayment (annuity)")
    add("--balance", metavar="COLUMN", help="principal owed (guessed)")
    add("--amount", metavar="COLUMN", help="amount lent (guessed)")
    add("--rate", metavar="COLUMN", help="yearly interest rate (guessed)")
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.analysis.backtest import commentary
    from gbst_core.analysis.backtest.pipeline import backtest_book
    from gbst_core.analysis.backtest.settings import Source, Training
    from gbst_core.analysis.expected_loss.settings import Settings
    from gbst_core.comparison.compare import check_models
    from gbst_core.comparison.plan import Plan

    plan = Plan(models={arguments.model: {}}, seed=arguments.seed)
    check_models(plan)
    options.check_macro(arguments, plan.models)
    chosen = options.choose_settings(arguments, [arguments.model])[arguments.model]
    columns = {role: getattr(arguments, role) for role in ("balance", "amount", "rate")}
    settings = Settings(
        columns={role: name for role, name in columns.items() if name is not None},
        lgd=None if arguments.lgd is None else options.parse_share(arguments.lgd, "--lgd"),
        schedule=arguments.schedule or Settings.schedule,
    )
    source = Source(
        [arguments.file, *arguments.more_files] if arguments.more_files else arguments.file,
        arguments.applicants,
        arguments.losses,
        options.choose_loss_columns(arguments),
    )
    dates = [date for text in arguments.as_of for date in text.split(",") if date]
    book = options.read_file(arguments)
    if economy := options.choose_economy(arguments, book):
        chosen = chosen | {"economy": economy}
    training = Training(arguments.model, {"random_state": plan.seed, **chosen}, arguments.horizon)
    with terminal.progress_bar("Getting ready") as progress:
        result = backtest_book(book, source, dates, training, settings, progress)
    terminal.warn([*book.warnings, *commentary.warnings(result)])
    if arguments.json:
        terminal.show_json(_to_json(result))
    else:
        _show(result)


def _to_json(result: "Backtest") -> dict[str, Any]:
    """Give each date its totals over all months seen, with the stages and the next year inside."""
    from gbst_core.analysis.backtest import commentary
    from gbst_core.analysis.backtest.results import LIFE, YEAR

    def figures(table: "pd.DataFrame") -> dict[str, Any]:
        table = table.assign(
            verdict=table.apply(commentary.verdict, axis=1, measure=result.measure)
        )
        windows = {}
        for window in (LIFE, YEAR):
            total, *stages = to_rows(table[table["window"] == window].drop(columns="window"))
            del total["stage"]
            windows[window] = total | {"stages": [s | {"stage": int(s["stage"])} for s in stages]}
        return windows[LIFE] | {"next_12_months": windows[YEAR]}

    dates = []
    for date in result.dates:
        own = to_record(date, omit=("table", "drivers", "without_economy")) | figures(date.table)
        if date.without_economy is not None:
            own |= {"drivers": date.drivers, "without_economy": figures(date.without_economy)}
        dates.append(own)
    return {
        "version": 1,
        "model": result.model,
        "verdict": commentary.headline(result),
        "measure": result.measure,
        "seen_to": result.seen_to,
        "dates": dates,
        "notes": commentary.notes(result),
        "warnings": commentary.warnings(result),
    }


def _show(result: "Backtest") -> None:
    from gbst_core.analysis.backtest import commentary
    from gbst_core.analysis.backtest.results import LIFE

    terminal.show(commentary.headline(result))
    terminal.show_paragraph(f"{commentary.basis(result)} {commentary.explanation(result)}")
    for window in commentary.windows(result):
        title = commentary.WINDOWS[window]
        terminal.show_table(title, commentary.verdict_table(result, window))
        terminal.show_table(f"{title}: events", commentary.events_table(result, window))
    if result.without_economy:
        terminal.show_table(commentary.BESIDE, commentary.economy_table(result, LIFE))
        terminal.show_lines("Drivers", commentary.drivers(result))
    terminal.show_table("Predicted less realised loss", commentary.error_table(result, LIFE))
    terminal.show_table("By stage", commentary.verdict_table(result, LIFE, by_stage=True))
    terminal.show_table("On each date", commentary.dates_table(result))
    terminal.show_lines("What was rebuilt", commentary.notes(result))
