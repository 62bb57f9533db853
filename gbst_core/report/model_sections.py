"""The report's sections on the models side by side, and on the champion against what happened."""

import pandas as pd

from gbst_core.analysis.protocols import jobs as protocols_jobs
from gbst_core.analysis.protocols import tables
from gbst_core.analysis.protocols.evaluation import Evaluation
from gbst_core.analysis.protocols.tables import fold_verdict
from gbst_core.analysis.validation import observed_expected
from gbst_core.comparison import charts
from gbst_core.comparison.by_arrears import NOT_YET_LATE, ByArrears, by_arrears
from gbst_core.comparison.curves import (
    deciles_across_months,
    describe_unknown,
    milestone_months,
    predicted_and_observed,
    prepayment_bias,
)
from gbst_core.comparison.leaderboard import describe_gaps, leaderboard, monthly_scores
from gbst_core.comparison.results import MEASURES, columns_of
from gbst_core.comparison.significance import (
    against_champion,
    all_pairs,
    format_paired_tests,
    resamples_for,
    verdict,
    verdict_parts,
)
from gbst_core.render import blocks
from gbst_core.render.blocks import Block, SectionContent
from gbst_core.utils.formatting import COUNT, METRIC, SHARE
from gbst_core.workspace.context import ReportContext

_OBSERVED = "Observed (95% interval)"


def comparison_section(context: ReportContext) -> SectionContent:
    """Give the leaderboard and the paired tests for each cause, and any protocol."""
    name, part = context.champion.name, SectionContent()
    paired = {cause: _paired_tests(context, cause) for cause in context.causes}
    arrears = by_arrears(context.held_out, context.results, context.plan.seed)
    if notes := context.held_out.notes():
        part.blocks.append(blocks.note(" ".join(notes)))
    for cause in context.causes:
        board, pairs = (
            leaderboard(context.results, cause).dropna(subset="c_index"),
            paired[cause],
        )
        part.blocks += [
            blocks.heading(cause.capitalize()),
            blocks.paragraph(verdict(pairs, name, cause)),
            blocks.table(_leaderboard_table(board, name), f"Held-out {cause}, with 95% intervals"),
        ]
        if cause == "default":
            chart = charts.c_index_chart(board, context.looks)
            note = f"Further right ranks {context.book.row_name}s better."
            part.blocks.append(blocks.chart(chart, "C-index", note))
        if len(board) > 1:
            tests = against_champion(pairs, name)
            part.blocks.append(
                blocks.table(
                    format_paired_tests(tests).drop(columns="Test"),
                    f"Each model minus {context.champion.label}, for {cause}",
                    _test_note(context) if cause == "default" else "",
                )
            )
        if cause == "default" and arrears:
            part.blocks += _arrears_blocks(arrears, context)
    first, *rest = verdict_parts(paired["default"], name)
    part.findings = [" ".join([first, *(s for s in rest if not s.endswith("is the champion."))])]
    if arrears:
        part.findings.append(arrears.verdict(name))
    if job := protocols_jobs.champion_job(context.run):
        evaluation = protocols_jobs.load_evaluation(job)
        part.blocks += _protocol_blocks(evaluation, name)
        part.warnings += [*evaluation.notes(), *evaluation.failures()]
    return part


def _arrears_blocks(arrears: ByArrears, context: ReportContext) -> list[Block]:
    return [
        blocks.heading("Default, by arrears"),
        blocks.paragraph(
            "Finding loans that are late already is no achievement. "
            f"{arrears.verdict(context.champion.name)}"
        ),
        blocks.table(arrears.format_scores(), f"Snapshots {NOT_YET_LATE}, with 95% intervals"),
        blocks.table(
            arrears.format_buckets(), f"Observed PD {context.within}, and each model's mean PD"
        ),
    ]


def _paired_tests(context: ReportContext, cause: str) -> pd.DataFrame:
    """Return the run's stored tests, unless they leave out a model."""
    stored = context.run.pairs(cause)
    scored = {result.name for result in context.results if cause in result.scores}
    if stored is not None and set(stored["model"]) == scored:
        return stored
    return all_pairs(context.held_out.outcomes, context.results, cause, context.plan.seed)


def monthly_section(context: ReportContext) -> SectionContent:
    """Show each model's AUC and KS month by month."""
    monthly, scores = monthly_scores(context.results), context.champion.scores["default"]
    by_month, label, content = scores.by_month, context.champion.label, []
    rows = (
        "snapshots with a default"
        if context.book.mapping.behavioural
        else "loans that had defaulted"
    )
    if context.one_period:
        only_auc, only_ks = map(METRIC, by_month[["auc", "ks"]].iloc[0])
        text = (
            f"There is one period, in which {label} has an AUC of {only_auc} and a KS of {only_ks}."
        )
    elif len(auc := by_month["auc"].dropna()):
        text = (
            f"The AUC of {label} lies between {auc.min():.4f} (month {auc.idxmin()}) and "
            f"{auc.max():.4f} (month {auc.idxmax()}). Each month compares the {rows} "
            "by then with all the others, so early months rest on few defaults."
        )
    else:
        text = "No month has enough held-out loans for an AUC."
    for column, title in (("auc", "AUC"), ("ks", "KS")):
        if monthly[column].notna().any():
            chart = charts.monthly_chart(monthly, column, context.looks)
            content.append(blocks.chart(chart, f"{title} for default", "Higher is better."))
    if not context.one_period:
        titles = {
            "auc": "AUC",
            "ks": "KS",
            "auc_at_risk": "AUC at risk",
            "ks_at_risk": "KS at risk",
        }
        table = by_month.loc[milestone_months(context.plan.horizon), list(titles)].map(METRIC)
        content.append(
            blocks.table(
                table.rename(columns=titles).rename(index=str).rename_axis("Month").reset_index(),
                label,
                "At risk compares one month's defaults with the loans then still on book.",
            )
        )
    notes = [blocks.note(f"No AUC or KS. {gap}") for gap in describe_gaps(monthly)]
    return SectionContent([blocks.paragraph(text), *content, *notes])


def _leaderboard_table(board: pd.DataFrame, champion: str) -> pd.DataFrame:
    labels = board["label"].mask(board["model"] == champion, board["label"] + " (champion)")
    table = pd.DataFrame({"Model": labels})
    for name in ("c_index", "auc", "integrated_brier"):
        form = MEASURES[name].value_format
        table[MEASURES[name].label] = [
            form.interval(value, low, high)
            for value, low, high in board[columns_of(name)].to_numpy()
        ]
    return table


def _test_note(context: ReportContext) -> str:
    resamples = resamples_for(context.held_out.observed)
    return (
        f"C-index: paired bootstrap with {resamples:,} resamples. AUC: "
        "DeLong's test. Brier score: paired z-test. Readings are at the 5% level after Holm's "
        "correction; the intervals are not corrected."
    )


def _protocol_blocks(evaluation: Evaluation, champion: str) -> list[Block]:
    protocol = evaluation.protocol
    refit = "tuned and trained" if protocol.trials else "trained with the champion's settings"
    opening = f"The champion's kind of model was {refit} again on each part of the data."
    if protocol.unit:
        means = tables.means(evaluation, champion)
        table = tables.format_means(means, "c_index", champion, protocol.unit)
        verdicts = [fold_verdict(evaluation, champion)]
    else:
        table = tables.format_hold_outs(evaluation, "default")
        verdicts = tables.hold_out_verdicts(evaluation, champion, "default")
    return [
        blocks.heading(f"Protocol: {protocol.title}"),
        blocks.paragraph(" ".join([opening, *verdicts])),
        blocks.table(table, "C-index for default"),
    ]


def deciles_section(context: ReportContext) -> SectionContent:
    """Set the champion's PD against observed default, by decile of risk."""
    months = deciles_across_months(context.held_out.outcomes, context.cif[:, 0])
    last = months[months["month"] == context.plan.horizon]
    seen, rows = last.dropna(subset="observed"), f"{context.book.row_name}s"
    text = (
        f"The held-out {rows} are sorted into tenths by the PD that {context.champion.label} gives "
        f"them. Decile 1 is the safest; {rows} with the same PD stay together."
    )
    findings = []
    if len(seen) > 1:
        low, high = seen.iloc[0], seen.iloc[-1]
        findings.append(
            f"Observed default {context.within} goes from {SHARE(low['observed'])} in decile "
            f"{low['decile']:.0f} of predicted risk to {SHARE(high['observed'])} in decile "
            f"{high['decile']:.0f}."
        )
    inside = seen["predicted"].between(seen["low"], seen["high"]).sum()
    level = f"The mean PD is inside the observed 95% interval in {inside} of {len(seen)} deciles."
    table = {
        "Decile": last["decile"].map(COUNT),
        rows.capitalize(): last["loans"].map(COUNT),
        "Predicted": last["predicted"].map(SHARE),
        _OBSERVED: _format_observed(last),
        "Prediction": [_compare_with_interval(row) for _, row in last.iterrows()],
    }
    content = [blocks.paragraph(" ".join([text, *findings, level, *young_book_caveat(context)]))]
    if not context.one_period:
        chart = charts.across_months_chart(months, context.book.row_name)
        note = "Each month's deciles come from that month's own prediction."
        content.append(blocks.chart(chart, "Observed default by decile", note))
    content += [
        blocks.chart(
            charts.calibration_chart(last, row=context.book.row_name),
            f"Predicted and observed default {context.within}",
            "Whiskers are 95% intervals.",
        ),
        blocks.table(pd.DataFrame(table), f"Default {context.within}"),
    ]
    return SectionContent(content, findings)


def curves_section(context: ReportContext) -> SectionContent:
    """Set the champion's mean curves against the observed ones."""
    table = predicted_and_observed(context.held_out.outcomes, context.cif)
    row_name = context.book.row_name
    shown = table[table["month"].isin(milestone_months(context.plan.horizon))]
    text = {
        "Outcome": shown["cause"].str.capitalize(),
        "Month": shown["month"].map(COUNT),
        "Predicted": shown["predicted"].map(SHARE),
        _OBSERVED: _format_observed(shown),
    }
    if not young_book_caveat(context):
        text["Prediction"] = [_compare_with_interval(row) for _, row in shown.iterrows()]
    content = [
        blocks.paragraph(" ".join(describe_level(context, cause) for cause in context.causes)),
        *map(blocks.warning, young_book_caveat(context)),
        blocks.chart(
            charts.cif_chart(table),
            "Predicted and observed cumulative incidence",
            f"The mean over the held-out {row_name}s, and their Aalen-Johansen estimate.",
        ),
        blocks.table(pd.DataFrame(text), f"Share of held-out {row_name}s"),
        *map(blocks.note, describe_unknown(table, row_name)),
    ]
    if "prepayment" in context.causes:
        bias = prepayment_bias(context.held_out.outcomes, context.cif).iloc[-1]
        content.append(
            blocks.paragraph(
                f"Treating prepayment as censoring would put the mean PD {context.within} at "
                f"{SHARE(bias['predicted_ignoring'])} in place of {SHARE(bias['predicted'])}: "
                f"an overstatement of {bias['predicted_overstated']:.1%}."
            )
        )
    return SectionContent(content, warnings=young_book_caveat(context))


def at_horizon(context: ReportContext, cause: str = "default") -> pd.Series:
    """Return the mean prediction and the observed share, with its interval, at the horizon."""
    table = predicted_and_observed(context.held_out.outcomes, context.cif)
    return table[table["cause"] == cause].iloc[-1]


def describe_level(context: ReportContext, cause: str = "default") -> str:
    """Say whether the mean prediction agrees with what was observed."""
    row = at_horizon(context, cause)
    text = f"Predicted {cause} {context.within} averages {SHARE(row['predicted'])}"
    if pd.isna(row["observed"]):
        rows = f"{context.book.row_name}s"
        return f"{text}; the held-out {rows} were not observed in every month up to then."
    text += (
        f", against {SHARE(row['observed'])} observed (95% interval {SHARE(row['low'])} to "
        f"{SHARE(row['high'])})"
    )
    if young_book_caveat(context):
        return f"{text}."
    reading = {"Inside": "the two agree within noise"}.get(
        _compare_with_interval(row), f"the prediction is {_compare_with_interval(row).lower()}"
    )
    return f"{text}, so {reading}."


def young_book_caveat(context: ReportContext) -> list[str]:
    return observed_expected.caveat(context.held_out, context.plan.horizon)


def _format_observed(table: pd.DataFrame) -> list[str]:
    rows = table[["observed", "low", "high"]].to_numpy()
    return [SHARE.interval(value, low, high) for value, low, high in rows]


def _compare_with_interval(row: pd.Series) -> str:
    if pd.isna(row["observed"]):
        return "Not observed"
    if row["predicted"] > row["high"]:
        return "Too high"
    return "Too low" if row["predicted"] < row["low"] else "Inside"
