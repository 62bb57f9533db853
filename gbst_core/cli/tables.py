"""Tables and wrapped text on standard output.

The tables and verdicts of `gbst compare`, as text.
"""

import textwrap
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import pandas as pd

from gbst_core.analysis.protocols import tables
from gbst_core.analysis.protocols.evaluation import Evaluation
from gbst_core.analysis.protocols.tables import fold_verdict, interval, number
from gbst_core.cli import terminal
from gbst_core.comparison.compare import Comparison
from gbst_core.comparison.leaderboard import featured_model, leaderboard
from gbst_core.comparison.results import MEASURES, columns_of

_WIDTH = 100

_HEADLINES = ("c_index", "integrated_brier")
_FURTHER = (
    ("auc", "gini", "ks", "h_measure"),
    ("c_index_uno", "c_index_cause_specific", "brier_skill"),
)


def show_table(title: str, table: pd.DataFrame) -> None:
    if not table.empty:
        rows = [[cell(value) for value in row] for row in table.itertuples(index=False)]
        terminal.show_section(title, [list(table.columns), *rows])


def show_paragraph(text: str) -> None:
    for line in ("", *textwrap.wrap(text, _WIDTH, break_on_hyphens=False)):
        terminal.show(line)


def show_lines(title: str, texts: Iterable[str]) -> None:
    wrap = textwrap.TextWrapper(_WIDTH - 2, subsequent_indent="  ", break_on_hyphens=False).wrap
    terminal.show_section(title, [[line] for text in texts for line in wrap(text)])


def cell(value: Any) -> str:
    if pd.isna(value):
        return "–"
    if pd.api.types.is_bool(value):
        return "Yes" if value else "No"
    if isinstance(value, Integral):
        return f"{value:,}"
    return f"{value:z.3f}" if isinstance(value, float) else str(value)


def show_comparison(comparison: Comparison, champion: str | None, trials: int) -> None:
    results, champion = comparison.results, champion or featured_model(comparison.results)
    chosen = next(result for result in results if result.name == champion)
    terminal.show(comparison.split.description)
    for cause in comparison.causes:
        board = leaderboard(results, cause)
        title = f"{cause.capitalize()} by month {comparison.plan.horizon}, on held-out loans"
        show_table(title, _leaderboard_text(board))
        for names in _FURTHER:
            show_table("With 95% intervals", _figures_text(board.dropna(subset="c_index"), names))
        if cause in chosen.scores:
            tests = tables.tests_text(comparison.tests(champion, cause))
            show_table(f"Paired tests against the champion, {chosen.label}", tests)
        show_paragraph(comparison.verdict(champion, cause))
    if trials:
        settings = [
            (result.label, " ".join(f"{name}={value}" for name, value in own.items()) or "defaults")
            for result, own in zip(results, comparison.plan.models.values(), strict=True)
        ]
        terminal.show_section(f"Settings, after {trials} trials on the training loans", settings)
    terminal.show_section(
        "Notes", [(f"{each.label}: {' '.join(each.notes)}",) for each in results if each.notes]
    )


def show_evaluation(evaluation: Evaluation, champion: str) -> None:
    unit = evaluation.protocol.unit
    terminal.show(f"{evaluation.protocol.title}. The champion is {evaluation.labels[champion]}.")
    for fold in evaluation.usable:
        if evaluation.plan.backtest or not unit:
            terminal.show(fold.description)
    for cause in evaluation.causes:
        title = f"{cause.capitalize()} by month {evaluation.plan.horizon}"
        (_show_folds if unit else _show_hold_outs)(evaluation, champion, cause, title)
    if unit:
        show_paragraph(
            f"Against the champion: {tables.STARS}. The 95% intervals, stars and verdicts allow "
            f"for {unit}s sharing training loans (Nadeau and Bengio); the paper's forms do not. "
            "Every p-value is Holm-corrected."
        )
    terminal.show_section("Notes", [(note,) for note in evaluation.notes()])


def _show_folds(evaluation: Evaluation, champion: str, cause: str, title: str) -> None:
    unit = evaluation.protocol.unit
    show_table(f"{title}: C-index in each {unit}", tables.folds_text(evaluation, cause))
    for figure in _HEADLINES:
        text = tables.means_text(
            tables.means(evaluation, champion, cause, figure), figure, champion, unit
        )
        show_table(f"{title}: mean {MEASURES[figure].label}", text)
    monthly = tables.monthly_means(evaluation, champion, cause, at_risk=True)
    show_table(f"{title}: among the loans at risk in each month", tables.monthly_text(monthly))
    show_paragraph(fold_verdict(evaluation, champion, cause))


def _show_hold_outs(evaluation: Evaluation, champion: str, cause: str, title: str) -> None:
    for figure in _HEADLINES:
        text = tables.side_by_side(evaluation, cause, figure)
        show_table(f"{title}: {MEASURES[figure].label}", text)
    for label, tests in tables.hold_out_tests(evaluation, champion, cause).items():
        show_table(f"{label}: paired tests against the champion", tables.tests_text(tests))
    for verdict in tables.hold_out_verdicts(evaluation, champion, cause):
        show_paragraph(verdict)


def _leaderboard_text(board: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Model": row["label"],
            "C-index": "failed" if row["error"] else number(row["c_index"], 4),
            "95% interval": interval(row["c_index_low"], row["c_index_high"], 4),
            "Integrated Brier": number(row["integrated_brier"], 5),
            "Its interval": interval(row["integrated_brier_low"], row["integrated_brier_high"], 5),
            "Seconds": number(row["seconds"], 1),
        }
        for row in board.to_dict("records")
    )


def _figures_text(board: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    text = board[["label"]].set_axis(["Model"], axis=1)
    for name in names:
        text[MEASURES[name].label] = [
            f"{number(value, 3)} ({interval(low, high, 3)})"
            for value, low, high in board[columns_of(name)].to_numpy()
        ]
    return text
