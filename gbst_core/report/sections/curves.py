"""The champion's predictions against what happened: by decile, and month by month."""

import pandas as pd

from gbst_core.analysis import young_book
from gbst_core.analysis.curves import predicted_and_observed, prepayment_bias
from gbst_core.analysis.deciles import deciles_across_months, milestone_months
from gbst_core.report import curves as curve_charts
from gbst_core.report import deciles as decile_charts
from gbst_core.report.sections import blocks
from gbst_core.report.sections.facts import Facts, Part
from gbst_core.report.sections.words import percent, whole, with_interval

_OBSERVED = "Observed (95% interval)"


def deciles(facts: Facts) -> Part:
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
            f"Observed default {facts.within} goes from {percent(low['observed'])} in decile "
            f"{low['decile']:.0f} of predicted risk to {percent(high['observed'])} in decile "
            f"{high['decile']:.0f}."
        )
    inside = seen["predicted"].between(seen["low"], seen["high"]).sum()
    level = f"The mean PD is inside the observed 95% interval in {inside} of {len(seen)} deciles."
    table = {
        "Decile": last["decile"].map(whole),
        "Loans": last["loans"].map(whole),
        "Predicted": last["predicted"].map(percent),
        _OBSERVED: _observed(last),
        "Prediction": [_reading(row) for _, row in last.iterrows()],
    }
    found = [blocks.paragraph(" ".join([text, *findings, level, *caveat(facts)]))]
    if not facts.one_period:
        chart = decile_charts.across_months_chart(months)
        note = "Each month's deciles come from that month's own prediction."
        found.append(blocks.chart(chart, "Observed default by decile", note))
    found += [
        blocks.chart(
            decile_charts.calibration_chart(last),
            f"Predicted and observed default {facts.within}",
            "Whiskers are 95% intervals.",
        ),
        blocks.table(pd.DataFrame(table), f"Default {facts.within}"),
    ]
    return Part(found, findings)


def incidence(facts: Facts) -> Part:
    table = predicted_and_observed(facts.held_out.outcomes, facts.cif)
    shown = table[table["month"].isin(milestone_months(facts.plan.horizon))]
    text = {
        "Outcome": shown["cause"].str.capitalize(),
        "Month": shown["month"].map(whole),
        "Predicted": shown["predicted"].map(percent),
        _OBSERVED: _observed(shown),
    }
    if not caveat(facts):
        text["Prediction"] = [_reading(row) for _, row in shown.iterrows()]
    found = [
        blocks.paragraph(" ".join(level(facts, cause) for cause in facts.causes)),
        *map(blocks.warning, caveat(facts)),
        blocks.chart(
            curve_charts.cif_chart(table),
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
                f"{percent(bias['predicted_ignoring'])} in place of {percent(bias['predicted'])}: "
                f"an overstatement of {bias['predicted_overstated']:.1%}."
            )
        )
    return Part(found, warnings=caveat(facts))


def at_horizon(facts: Facts, cause: str = "default") -> pd.Series:
    table = predicted_and_observed(facts.held_out.outcomes, facts.cif)
    return table[table["cause"] == cause].iloc[-1]


def level(facts: Facts, cause: str = "default") -> str:
    row = at_horizon(facts, cause)
    text = f"Predicted {cause} {facts.within} averages {percent(row['predicted'])}"
    if pd.isna(row["observed"]):
        return f"{text}; no held-out loan was observed for that long."
    text += (
        f", against {percent(row['observed'])} observed (95% interval {percent(row['low'])} to "
        f"{percent(row['high'])})"
    )
    if caveat(facts):
        return f"{text}."
    reading = {"Inside": "the two agree within noise"}.get(
        _reading(row), f"the prediction is {_reading(row).lower()}"
    )
    return f"{text}, so {reading}."


def caveat(facts: Facts) -> list[str]:
    return young_book.caveat(facts.held_out, facts.plan.horizon)


def _observed(table: pd.DataFrame) -> list[str]:
    rows = table[["observed", "low", "high"]].to_numpy()
    return [with_interval(value, low, high, ".2%") for value, low, high in rows]


def _reading(row: pd.Series) -> str:
    if pd.isna(row["observed"]):
        return "Not observed"
    if row["predicted"] > row["high"]:
        return "Too high"
    return "Too low" if row["predicted"] < row["low"] else "Inside"
