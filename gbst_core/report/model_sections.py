"""The models side by side: the leaderboard, the paired tests, a protocol, and each month.

The champion's predictions against what happened: by decile, and month by month.
"""

import pandas as pd

from gbst_core.analysis.protocols import tables
from gbst_core.analysis.protocols.evaluation import Evaluation
from gbst_core.analysis.protocols.tables import fold_verdict
from gbst_core.analysis.validation import observed_expected
from gbst_core.comparison import charts
from gbst_core.comparison.curves import (
    deciles_across_months,
    milestone_months,
    predicted_and_observed,
    prepayment_bias,
)
from gbst_core.comparison.leaderboard import gaps, leaderboard, monthly_scores
from gbst_core.comparison.results import MEASURES, columns_of
from gbst_core.comparison.significance import against, resamples_for, verdict, verdict_parts
from gbst_core.render import blocks
from gbst_core.render.blocks import Block, SectionContent
from gbst_core.utils.formatting import COUNT, SHARE, number, with_interval
from gbst_core.workspace.context import ReportContext

_OBSERVED = "Observed (95% interval)"


def comparison_section(facts: ReportContext) -> SectionContent:
    name, part = facts.champion.name, SectionContent()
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
                    tables.tests_text(tests).drop(columns="Test"),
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


def by_month(facts: ReportContext) -> SectionContent:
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
    return SectionContent([blocks.paragraph(text), *found, *notes])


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


def _test_note(facts: ReportContext) -> str:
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
        table = tables.side_by_side(evaluation, "default")
        verdicts = tables.hold_out_verdicts(evaluation, champion, "default")
    return [
        blocks.heading(f"Protocol: {protocol.title}"),
        blocks.paragraph(" ".join([opening, *verdicts])),
        blocks.table(table, "C-index for default"),
    ]


def deciles(facts: ReportContext) -> SectionContent:
    months = deciles_across_months(facts.held_out.outcomes, facts.cif[:, 0])
    last = months[months["month"] == facts.plan.horizon]
    seen = last.dropna(subset="observed")
    text = (
        f"The held-out loans are sorted into tenths by the PD that {facts.champion.label} gives "
        "them. Decile 1 is the safest; loans with the same PD stay together."
    )
    findings = []
    if len(seen) > 1:
        low, high = seen.iloc[0], seen.iloc[-1]
        findings.append(
            f"Observed default {facts.within} goes from {SHARE(low['observed'])} in decile "
            f"{low['decile']:.0f} of predicted risk to {SHARE(high['observed'])} in decile "
            f"{high['decile']:.0f}."
        )
    inside = seen["predicted"].between(seen["low"], seen["high"]).sum()
    level = f"The mean PD is inside the observed 95% interval in {inside} of {len(seen)} deciles."
    table = {
        "Decile": last["decile"].map(COUNT),
        "Loans": last["loans"].map(COUNT),
        "Predicted": last["predicted"].map(SHARE),
        _OBSERVED: _observed(last),
        "Prediction": [_reading(row) for _, row in last.iterrows()],
    }
    found = [blocks.paragraph(" ".join([text, *findings, level, *caveat(facts)]))]
    if not facts.one_period:
        chart = charts.across_months_chart(months)
        note = "Each month's deciles come from that month's own prediction."
        found.append(blocks.chart(chart, "Observed default by decile", note))
    found += [
        blocks.chart(
            charts.calibration_chart(last),
            f"Predicted and observed default {facts.within}",
            "Whiskers are 95% intervals.",
        ),
        blocks.table(pd.DataFrame(table), f"Default {facts.within}"),
    ]
    return SectionContent(found, findings)


def incidence(facts: ReportContext) -> SectionContent:
    table = predicted_and_observed(facts.held_out.outcomes, facts.cif)
    shown = table[table["month"].isin(milestone_months(facts.plan.horizon))]
    text = {
        "Outcome": shown["cause"].str.capitalize(),
        "Month": shown["month"].map(COUNT),
        "Predicted": shown["predicted"].map(SHARE),
        _OBSERVED: _observed(shown),
    }
    if not caveat(facts):
        text["Prediction"] = [_reading(row) for _, row in shown.iterrows()]
    found = [
        blocks.paragraph(" ".join(level(facts, cause) for cause in facts.causes)),
        *map(blocks.warning, caveat(facts)),
        blocks.chart(
            charts.cif_chart(table),
            "Predicted and observed cumulative incidence",
            "The mean over the held-out loans, and their Aalen-Johansen estimate.",
        ),
        blocks.table(pd.DataFrame(text), "Share of held-out loans"),
    ]
    if "prepayment" in facts.causes:
        bias = prepayment_bias(facts.held_out.outcomes, facts.cif).iloc[-1]
        found.append(
            blocks.paragraph(
                f"Treating prepayment as censoring would put the mean PD {facts.within} at "
                f"{SHARE(bias['predicted_ignoring'])} in place of {SHARE(bias['predicted'])}: "
                f"an overstatement of {bias['predicted_overstated']:.1%}."
            )
        )
    return SectionContent(found, warnings=caveat(facts))


def at_horizon(facts: ReportContext, cause: str = "default") -> pd.Series:
    table = predicted_and_observed(facts.held_out.outcomes, facts.cif)
    return table[table["cause"] == cause].iloc[-1]


def level(facts: ReportContext, cause: str = "default") -> str:
    row = at_horizon(facts, cause)
    text = f"Predicted {cause} {facts.within} averages {SHARE(row['predicted'])}"
    if pd.isna(row["observed"]):
        return f"{text}; no held-out loan was observed for that long."
    text += (
        f", against {SHARE(row['observed'])} observed (95% interval {SHARE(row['low'])} to "
        f"{SHARE(row['high'])})"
    )
    if caveat(facts):
        return f"{text}."
    reading = {"Inside": "the two agree within noise"}.get(
        _reading(row), f"the prediction is {_reading(row).lower()}"
    )
    return f"{text}, so {reading}."


def caveat(facts: ReportContext) -> list[str]:
    return observed_expected.caveat(facts.held_out, facts.plan.horizon)


def _observed(table: pd.DataFrame) -> list[str]:
    rows = table[["observed", "low", "high"]].to_numpy()
    return [with_interval(value, low, high, ".2%") for value, low, high in rows]


def _reading(row: pd.Series) -> str:
    if pd.isna(row["observed"]):
        return "Not observed"
    if row["predicted"] > row["high"]:
        return "Too high"
    return "Too low" if row["predicted"] < row["low"] else "Inside"
