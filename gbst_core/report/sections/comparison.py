"""The models side by side: the leaderboard, the paired tests, a protocol, and each month."""

import pandas as pd

from gbst_core.analysis.comparison import leaderboard
from gbst_core.analysis.deciles import milestone_months
from gbst_core.analysis.leaderboard import gaps, monthly_scores
from gbst_core.analysis.measures import MEASURES, columns_of
from gbst_core.analysis.protocols import hold_outs, tables
from gbst_core.analysis.protocols.evaluation import Evaluation
from gbst_core.analysis.protocols.verdict import fold_verdict
from gbst_core.analysis.significance import against, resamples_for
from gbst_core.analysis.verdict import verdict, verdict_parts
from gbst_core.report import comparison as charts
from gbst_core.report.pdf.document import Block
from gbst_core.report.sections import blocks
from gbst_core.report.sections.facts import Facts, Part
from gbst_core.report.sections.words import number, with_interval


def build(facts: Facts) -> Part:
    name, part = facts.champion.name, Part()
    for cause in facts.causes:
        board, pairs = (
            leaderboard(facts.results, cause).dropna(subset="c_index"),
            facts.pairs[cause],
        )
        part.blocks += [
            blocks.heading(cause.capitalize()),
            blocks.paragraph(verdict(pairs, name, cause)),
            blocks.table(_board(board, name), f"Held-out {cause}, with 95% intervals"),
        ]
        if cause == "default":
            chart = charts.c_index_chart(board, facts.looks)
            part.blocks.append(blocks.chart(chart, "C-index", "Further right ranks loans better."))
        if len(board) > 1:
            tests = against(pairs, name)
            part.blocks.append(
                blocks.table(
                    hold_outs.tests_text(tests).drop(columns="Test"),
                    f"Each model minus {facts.champion.label}, for {cause}",
                    _test_note(facts) if cause == "default" else "",
                )
            )
    first, *rest = verdict_parts(facts.pairs["default"], name)
    part.findings = [" ".join([first, *(s for s in rest if not s.endswith("is the champion."))])]
    if facts.evaluation is not None:
        part.blocks += _protocol(facts.evaluation, name)
        part.warnings += [*facts.evaluation.notes(), *facts.evaluation.failures()]
    return part


def by_month(facts: Facts) -> Part:
    monthly, scores = monthly_scores(facts.results), facts.champion.scores["default"]
    own, label, found = scores.by_month, facts.champion.label, []
    if facts.one_period:
        text = (
            f"There is one period, in which {label} has an AUC of {number(own['auc'].iloc[0])} and "
            f"a KS of {number(own['ks'].iloc[0])}."
        )
    elif len(auc := own["auc"].dropna()):
        text = (
            f"The AUC of {label} lies between {auc.min():.4f} (month {auc.idxmin()}) and "
            f"{auc.max():.4f} (month {auc.idxmax()}). Each month compares the loans that had "
            "defaulted by then with all the others, so early months rest on few defaults."
        )
    else:
        text = "No month has enough held-out loans for an AUC."
    for column, title in (("auc", "AUC"), ("ks", "KS")):
        if monthly[column].notna().any():
            chart = charts.monthly_chart(monthly, column, facts.looks)
            found.append(blocks.chart(chart, f"{title} for default", "Higher is better."))
    if not facts.one_period:
        titles = {
            "auc": "AUC",
            "ks": "KS",
            "auc_at_risk": "AUC at risk",
            "ks_at_risk": "KS at risk",
        }
        table = own.loc[milestone_months(facts.plan.horizon), list(titles)].map(number)
        found.append(
            blocks.table(
                table.rename(columns=titles).rename(index=str).rename_axis("Month").reset_index(),
                label,
                "At risk compares one month's defaults with the loans then still on book.",
            )
        )
    notes = [blocks.note(f"No AUC or KS. {gap}") for gap in gaps(monthly)]
    return Part([blocks.paragraph(text), *found, *notes])


def _board(board: pd.DataFrame, champion: str) -> pd.DataFrame:
    labels = board["label"].mask(board["model"] == champion, board["label"] + " (champion)")
    table = pd.DataFrame({"Model": labels})
    for name in ("c_index", "auc", "integrated_brier"):
        form = f".{MEASURES[name].decimals}f"
        table[MEASURES[name].label] = [
            with_interval(value, low, high, form)
            for value, low, high in board[columns_of(name)].to_numpy()
        ]
    return table


def _test_note(facts: Facts) -> str:
    return (
        f"C-index: paired bootstrap with {resamples_for(len(facts.held_out)):,} resamples. AUC: "
        "DeLong's test. Brier score: paired z-test. Readings are at the 5% level after Holm's "
        "correction; the intervals are not corrected."
    )


def _protocol(evaluation: Evaluation, champion: str) -> list[Block]:
    protocol = evaluation.protocol
    refit = "tuned and trained" if protocol.trials else "trained with the champion's settings"
    opening = f"The champion's kind of model was {refit} again on each part of the data."
    if protocol.unit:
        means = tables.means(evaluation, champion)
        table = tables.means_text(means, "c_index", champion, protocol.unit)
        verdicts = [fold_verdict(evaluation, champion)]
    else:
        table = hold_outs.side_by_side(evaluation, "default")
        verdicts = hold_outs.hold_out_verdicts(evaluation, champion, "default")
    return [
        blocks.heading(f"Protocol: {protocol.title}"),
        blocks.paragraph(" ".join([opening, *verdicts])),
        blocks.table(table, "C-index for default"),
    ]
