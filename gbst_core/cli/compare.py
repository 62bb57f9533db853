"""Train several models on part of a file, and rank them on the loans held out."""

import argparse
from typing import TYPE_CHECKING

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError
from gbst_core.utils.formatting import BRIER, METRIC, SHORT_METRIC, NumberFormat

if TYPE_CHECKING:
    import pandas as pd

    from gbst_core.analysis.protocols.evaluation import Evaluation
    from gbst_core.analysis.protocols.folds import Protocol
    from gbst_core.comparison.compare import Comparison
    from gbst_core.comparison.plan import Plan
    from gbst_core.portfolio import Portfolio

# Spelled out, because importing them would slow down --help.
PROTOCOLS = ("out_of_time", "random", "both", "kfold", "paper", "expanding", "bootstrap")


_MAIN_MEASURES = ("c_index", "integrated_brier")
# The other measures, in tables that fit a terminal's width.
_OTHER_MEASURES = (
    ("auc", "gini", "ks", "h_measure"),
    ("c_index_uno", "c_index_cause_specific", "brier_skill"),
)
_SECONDS = NumberFormat(".1f")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file_to_learn_from(parser)
    options.add_models(parser, "test the others against it")
    options.add_training(parser)
    options.add_split(parser)
    parser.add_argument(
        "--protocol", choices=PROTOCOLS, metavar="NAME", help=f"one of: {', '.join(PROTOCOLS)}"
    )
    for flag, explanation in (
        ("--folds", "the protocol's folds, windows or draws"),
        ("--trials", "first tune every model with this many settings (0; 5 for paper)"),
        ("--tuning-folds", "of each trial's cross-validation (5)"),
    ):
        parser.add_argument(flag, type=int, metavar="N", help=explanation)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.analysis.protocols.folds import DEFAULT_INNER_FOLDS, check_tuning

    options.choose_comparison(arguments)
    inner = DEFAULT_INNER_FOLDS if arguments.tuning_folds is None else arguments.tuning_folds
    protocol = _choose_protocol(arguments, inner)
    trials = protocol.trials if protocol else arguments.trials or 0
    check_tuning(trials, inner)
    if arguments.tuning_folds is not None and not trials:
        raise InputError("--tuning-folds is for tuning. Give --trials too.")
    book = options.read_file(arguments)
    book, plan = options.with_economy(arguments, book, options.choose_comparison(arguments, book))
    if protocol:
        _run_protocol(arguments, book, plan, protocol)
    else:
        _run_comparison(arguments, book, plan, trials, inner)


def _choose_protocol(arguments: argparse.Namespace, inner_folds: int) -> "Protocol | None":
    """Return the protocol asked for. A flag that it would ignore is refused, lest it mislead."""
    from gbst_core.analysis.protocols.folds import WITH_CUT_OFF, Protocol

    if (kind := arguments.protocol) is None:
        if arguments.folds is not None:
            raise InputError("--folds is for a protocol. Add one, such as --protocol kfold.")
        return None
    protocol = Protocol.usual(kind, arguments.folds, arguments.trials, inner_folds)
    for flag, given, applies in (
        ("--split", arguments.split != "auto", arguments.split == kind),
        ("--test-from", arguments.test_from is not None, kind in ("out_of_time", "both")),
        ("--test-share", arguments.test_share is not None, not protocol.unit),
        ("--backtest", arguments.backtest, kind in WITH_CUT_OFF),
    ):
        if given and not applies:
            raise InputError(f"{flag} does not apply to --protocol {kind}. Leave one out.")
    return protocol


def _run_comparison(
    arguments: argparse.Namespace, book: "Portfolio", plan: "Plan", trials: int, inner_folds: int
) -> None:
    from gbst_core.analysis.protocols.evaluation import compare_tuned
    from gbst_core.models.warm_up import warm_up

    with terminal.progress_bar("Getting ready") as progress:
        warm_up(plan.models)  # or the leaderboard would count compiling as training
        comparison = compare_tuned(book, plan, trials, inner_folds, progress)

    failures = [f"{result.label}: {result.error}" for result in comparison.results if result.error]
    if len(failures) == len(comparison.results):
        raise InputError(f"No model could be trained. {failures[0]}")
    champion = arguments.champion
    if any(result.name == champion and result.error for result in comparison.results):
        failures.append(f"The champion '{champion}' failed, so another takes its place.")
        champion = None
    leaks = options.leak_warnings(comparison.suspicion)
    if arguments.json:
        tuning = {"trials": trials, "folds": inner_folds} if trials else None
        extras = {"tuning": tuning, "warnings": [*book.warnings, *leaks]}
        terminal.show_json(comparison.to_dict(champion) | extras)
    else:
        _show_comparison(comparison, champion, trials, book.row_name)
    terminal.warn([*book.warnings, *comparison.split.notes, *failures, *leaks])


def _run_protocol(
    arguments: argparse.Namespace, book: "Portfolio", plan: "Plan", protocol: "Protocol"
) -> None:
    from gbst_core.analysis.protocols.evaluation import evaluate
    from gbst_core.analysis.protocols.tables import summarise

    with terminal.progress_bar("Getting ready") as progress:
        evaluation = evaluate(book, plan, protocol, progress)
    if not evaluation.causes:
        raise InputError(f"No model could be trained. {evaluation.failures()[-1]}")
    champion = arguments.champion or evaluation.featured_model()
    if arguments.json:
        terminal.show_json(summarise(evaluation, champion) | {"warnings": book.warnings})
    else:
        _show_evaluation(evaluation, champion, book.row_name)
    terminal.warn([*book.warnings, *evaluation.failures()])


def _show_comparison(comparison: "Comparison", champion: str | None, trials: int, row: str) -> None:
    from gbst_core.comparison.by_arrears import NOT_YET_LATE
    from gbst_core.comparison.held_out import format_horizon
    from gbst_core.comparison.leaderboard import featured_model, leaderboard
    from gbst_core.comparison.plan import format_settings
    from gbst_core.comparison.significance import format_paired_tests

    results, champion = comparison.results, champion or featured_model(comparison.results)
    chosen = next(result for result in results if result.name == champion)
    within = format_horizon(comparison.plan.horizon, row)
    terminal.show(comparison.split.description)
    for cause in comparison.causes:
        title = f"{cause.capitalize()} {within}, on held-out {row}s"
        _show_leaderboard(title, leaderboard(results, cause))
        if cause in chosen.scores:
            tests = format_paired_tests(comparison.tests(champion, cause))
            terminal.show_table(f"Paired tests against the champion, {chosen.label}", tests)
        terminal.show_paragraph(comparison.verdict(champion, cause))
        if cause == "default" and (arrears := comparison.by_arrears):
            title = f"Default {within}, on those {NOT_YET_LATE}, with 95% intervals"
            terminal.show_table(title, arrears.format_scores())
            terminal.show_paragraph(arrears.verdict(champion))
            title = f"Observed and predicted PD {within}, by arrears bucket"
            terminal.show_table(title, arrears.format_buckets())
    for result in (chosen, *results):
        if result.model and (economy := result.model.economy_):
            terminal.show_lines(f"The economy in {result.label}", economy.sentences)
            break
    if trials:
        settings = [
            (result.label, format_settings(params) or "defaults")
            for result, params in zip(results, comparison.plan.models.values(), strict=True)
        ]
        terminal.show_section(f"Settings, after {trials} trials on the training {row}s", settings)
    terminal.show_section(
        "Notes", [(f"{noted.label}: {' '.join(noted.notes)}",) for noted in results if noted.notes]
    )


def _show_leaderboard(title: str, board: "pd.DataFrame") -> None:
    from gbst_core.comparison.results import MEASURES, columns_of

    rows = [("Model", "C-index", "95% interval", "Integrated Brier", "Its interval", "Seconds")]
    for row in board.to_dict("records"):
        rows.append(
            (
                row["label"],
                "failed" if row["error"] else METRIC(row["c_index"]),
                METRIC.range(row["c_index_low"], row["c_index_high"]),
                BRIER(row["integrated_brier"]),
                BRIER.range(row["integrated_brier_low"], row["integrated_brier_high"]),
                _SECONDS(row["seconds"]),
            )
        )
    terminal.show_section(title, rows)
    scored = board.dropna(subset="c_index")
    for names in _OTHER_MEASURES:
        text = scored[["label"]].set_axis(["Model"], axis=1)
        for name in names:
            text[MEASURES[name].label] = [
                f"{SHORT_METRIC(value)} ({SHORT_METRIC.range(low, high)})"
                for value, low, high in scored[columns_of(name)].to_numpy()
            ]
        terminal.show_table("With 95% intervals", text)


def _show_evaluation(evaluation: "Evaluation", champion: str, row: str) -> None:
    from gbst_core.analysis.protocols import tables
    from gbst_core.comparison.held_out import format_horizon

    unit = evaluation.protocol.unit
    terminal.show(f"{evaluation.protocol.title}. The champion is {evaluation.labels[champion]}.")
    for fold in evaluation.usable:
        if evaluation.plan.backtest or not unit:
            terminal.show(fold.description)
    for cause in evaluation.causes:
        title = f"{cause.capitalize()} {format_horizon(evaluation.plan.horizon, row)}"
        (_show_folds if unit else _show_hold_outs)(evaluation, champion, cause, title)
    if unit:
        terminal.show_paragraph(
            f"Against the champion: {tables.STARS}. The 95% intervals, stars and verdicts allow "
            f"for {unit}s sharing training loans (Nadeau and Bengio); the paper's forms do not. "
            "Every p-value is Holm-corrected."
        )
    terminal.show_section("Notes", [(note,) for note in evaluation.notes()])


def _show_folds(evaluation: "Evaluation", champion: str, cause: str, title: str) -> None:
    from gbst_core.analysis.protocols import tables
    from gbst_core.comparison.results import MEASURES

    unit = evaluation.protocol.unit
    terminal.show_table(f"{title}: C-index in each {unit}", tables.format_folds(evaluation, cause))
    for figure in _MAIN_MEASURES:
        means = tables.means(evaluation, champion, cause, figure)
        text = tables.format_means(means, figure, champion, unit)
        terminal.show_table(f"{title}: mean {MEASURES[figure].label}", text)
    monthly = tables.monthly_means(evaluation, champion, cause, at_risk=True)
    terminal.show_table(
        f"{title}: among the loans at risk in each month", tables.format_monthly_means(monthly)
    )
    terminal.show_paragraph(tables.fold_verdict(evaluation, champion, cause))


def _show_hold_outs(evaluation: "Evaluation", champion: str, cause: str, title: str) -> None:
    from gbst_core.analysis.protocols import tables
    from gbst_core.comparison.results import MEASURES
    from gbst_core.comparison.significance import format_paired_tests

    for figure in _MAIN_MEASURES:
        text = tables.format_hold_outs(evaluation, cause, figure)
        terminal.show_table(f"{title}: {MEASURES[figure].label}", text)
    for label, tests in tables.hold_out_tests(evaluation, champion, cause).items():
        terminal.show_table(
            f"{label}: paired tests against the champion", format_paired_tests(tests)
        )
    for verdict in tables.hold_out_verdicts(evaluation, champion, cause):
        terminal.show_paragraph(verdict)
