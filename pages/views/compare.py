"""The Compare page: the champion's figures, the verdict, the leaderboard and the tabs."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import streamlit as st

from gbst_core.analysis.validation import observed_expected
from gbst_core.comparison.by_arrears import NOT_YET_LATE, ByArrears, by_arrears
from gbst_core.comparison.charts import (
    c_index_chart,
    calibration_chart,
    difference_chart,
    measure_chart,
    monthly_chart,
    segment_scores_chart,
)
from gbst_core.comparison.compare import complete_scores
from gbst_core.comparison.curves import (
    deciles_across_months,
    milestone_months,
    prediction_against_interval,
)
from gbst_core.comparison.held_out import HeldOut, format_horizon
from gbst_core.comparison.leaderboard import (
    SEGMENT_MEASURES,
    describe_gaps,
    leaderboard,
    monthly_scores,
    rank_by_c_index,
    scores_by_segment,
)
from gbst_core.comparison.results import MEASURES, ModelResult, columns_of, curves_of
from gbst_core.comparison.significance import (
    TESTS,
    against_champion,
    all_pairs,
    resamples_for,
    verdict_parts,
)
from gbst_core.render.style import Look, model_looks
from gbst_core.utils.formatting import (
    COUNT,
    SHARE,
    SHORT_SHARE,
    FormattedTable,
    NumberFormat,
    format_p_value,
)
from gbst_core.workspace import Run
from pages.widgets import display
from pages.widgets.text import escape

_LEADERBOARD_MEASURES = ("c_index", "auc", "integrated_brier")

_MONTHLY_FORMS = {
    "Cumulative": ("", "{row}s with a {cause} by that month from all the others"),
    "At risk": ("_at_risk", "{row}s with a {cause} in that month from the others still on book"),
}
_MEASURE_GROUPS = {
    "Ranking over time": ("c_index", "c_index_uno", "c_index_cause_specific"),
    "Separation{by_horizon}": ("auc", "gini", "ks", "h_measure"),
    "Error of the probabilities": ("integrated_brier", "brier_skill"),
}


_TEST_METHODS = {
    "c_index": "Paired bootstrap: {resamples:,} resamples of the held-out {unit}s, the same for "
    "every model.",
    "auc": "DeLong's test{by_horizon}, weighted for censoring.",
    "integrated_brier": "Paired test of each {unit}'s squared error, weighted for censoring.",
}

_DEFAULT_SEGMENT_MODELS = 3


@dataclass(frozen=True)
class ComparisonView:
    """One run's results for one outcome, which every part of the page shows."""

    run: Run
    loans: HeldOut
    results: list[ModelResult]
    cause: str
    champion: str
    horizon: int

    @property
    def key(self) -> tuple[str, ...]:
        """What identifies these results in a cache. A run that is still training gains some."""
        return (str(self.run.folder), self.cause, *(result.name for result in self.results))

    @cached_property
    def board(self) -> pd.DataFrame:
        return leaderboard(self.results, self.cause)

    @cached_property
    def looks(self) -> dict[str, Look]:
        return model_looks(self.results, accent=self.champion)

    @cached_property
    def labels(self) -> dict[str, str]:
        """The label of each model that was scored for this outcome, by name and the best first."""
        scored = self.board.dropna(subset="c_index")
        return dict(zip(scored["model"], scored["label"], strict=True))

    @property
    def leading(self) -> str:
        """The champion, or the best model where the champion does not predict this outcome."""
        return self.champion if self.champion in self.labels else next(iter(self.labels))

    @property
    def by_horizon(self) -> str:
        """The ending " by month 24", or nothing for a one-period portfolio."""
        return f" {format_horizon(self.horizon, self.loans.row)}" if self.horizon > 1 else ""

    def meaning(self, measure: str) -> str:
        return MEASURES[measure].explain(self.cause, self.loans.row)

    def results_of(self, name: str) -> list[ModelResult]:
        return [result for result in self.results if result.name == name]

    def pairs(self) -> pd.DataFrame:
        """Return the table of `all_pairs`: the run's stored one, if it covers these models."""
        return _all_pairs(self.key, self)

    def by_arrears(self) -> ByArrears | None:
        """Return the scores by arrears, if the outcome is default and the rows have arrears."""
        wanted = self.cause == "default" and self.loans.has_arrears
        return _by_arrears(self.key, self) if wanted else None

    def show_notes(self, models: Collection[str] | None = None) -> None:
        """Show what must be said under any table of these models."""
        shown = self.labels if models is None else models
        noted = [result for result in self.results if result.name in shown and result.notes]
        display.notes(f"{result.label}: {' '.join(result.notes)}" for result in noted)


def complete_results(run: Run, loans: HeldOut) -> list[ModelResult]:
    """Return the run's results, with the figures that an early version did not store."""
    return [
        result
        if all(scores.figures for scores in result.scores.values())
        else _completed_result(str(run.folder), result.name, run, loans)
        for result in run.results()
    ]


def show_leaderboard(compared: ComparisonView) -> None:
    _show_headline(compared)
    verdict = st.container(border=True, key="verdict")
    _show_table(compared)
    with verdict:  # filled last, so that the leaderboard does not wait for the bootstrap
        first, *rest = verdict_parts(compared.pairs(), compared.champion, compared.cause)
        st.markdown(f"**Verdict.** {escape(first)}")
        if rest:
            st.markdown(escape(" ".join(rest)))
        if arrears := compared.by_arrears():
            st.markdown(escape(arrears.verdict(compared.champion)))
    if arrears:
        _show_by_arrears(arrears, compared)


def _show_by_arrears(arrears: ByArrears, compared: ComparisonView) -> None:
    st.subheader("Not yet late", anchor=False)
    st.caption(
        "Finding late loans is no achievement. These are the measures, with 95% intervals, on the "
        f"snapshots {NOT_YET_LATE}."
    )
    display.table(arrears.format_scores(), "leaderboard-not-yet-late.csv", height="content")
    st.subheader("PD by arrears bucket", anchor=False)
    st.caption(f"What was observed{compared.by_horizon}, and below it each model's mean PD.")
    display.table(arrears.format_buckets(), "pd-by-arrears.csv", height="content")


def _format_measure(table: pd.DataFrame, measure: str) -> list[str]:
    """Write each row's value of a measure with its interval, as '0.6812 (0.6650 to 0.6970)'."""
    write = MEASURES[measure].value_format.interval
    return [write(*row) for row in table[columns_of(measure)].to_numpy()]


def _show_headline(compared: ComparisonView) -> None:
    """Answer first how good the champion is. Tiles are narrow, so its name stands above them."""
    name, cause, loans = compared.leading, compared.cause, compared.loans
    role = "the champion" if name == compared.champion else "standing in for the champion"
    heading = f"{compared.labels[name]}, {role}: {cause}{compared.by_horizon}"
    st.subheader(escape(heading), anchor=False)
    row = compared.board.set_index("model").loc[name]

    def tile(measure: str) -> tuple[str, str, str]:
        definition = MEASURES[measure]
        return definition.label, definition.value_format(row[measure]), compared.meaning(measure)

    rank = f"{rank_by_c_index(compared.board, name)} of {len(compared.labels)}"
    events, rows = loans.events(cause, compared.horizon), f"{loans.row}s"
    display.figures(
        [
            tile("c_index"),
            ("Rank", rank, "Its place by C-index. The verdict says whether a lead is noise."),
            tile("integrated_brier"),
            (f"Held-out {rows}", COUNT(loans.observed), f"No model saw these {rows} in training."),
            (loans.events_label(cause), COUNT(events), f"Among those {rows}{compared.by_horizon}."),
        ]
    )
    if notes := loans.notes():
        st.caption(" ".join(notes))


def _show_table(compared: ComparisonView) -> None:
    st.subheader("Leaderboard" + ", all snapshots" * compared.loans.has_arrears, anchor=False)
    board, cause = compared.board, compared.cause
    scored, failed = board["c_index"].notna(), board["error"] != ""
    remark = pd.Series("", board.index).mask(board["notes"] != "", "See below")
    titles = {name: f"{MEASURES[name].label} (95% interval)" for name in _LEADERBOARD_MEASURES}
    is_champion = board["model"] == compared.champion
    display.table(
        pd.DataFrame(
            {
                "Model": board["label"].mask(is_champion, board["label"] + " (champion)"),
                **{title: _format_measure(board, name) for name, title in titles.items()},
                "Training time": board["seconds"],
                "Notes": remark.where(scored, f"Does not predict {cause}").mask(failed, "Failed"),
            }
        ),
        height="content",
        column_config={
            "Training time": st.column_config.NumberColumn(format="%.1f s"),
            **{
                title: st.column_config.TextColumn(help=compared.meaning(name))
                for name, title in titles.items()
            },
        },
    )
    display.warnings(f"{row.label} failed. {row.error}" for row in board[failed].itertuples())
    display.notes(f"{row.label}: {row.notes}" for row in board.itertuples() if row.notes)
    display.offer(board, f"leaderboard-{cause}.csv", "Download the leaderboard")


@st.cache_data(max_entries=32, show_spinner="Testing the gaps between the models")
def _all_pairs(key: tuple[str, ...], _compared: ComparisonView) -> pd.DataFrame:
    run, cause = _compared.run, _compared.cause
    stored = run.pairs(cause)
    if stored is not None and set(stored["model"]) == set(_compared.labels):
        return stored
    return all_pairs(_compared.loans.outcomes, _compared.results, cause, run.plan.seed)


@st.cache_data(max_entries=16, show_spinner="Scoring the snapshots that are not yet late")
def _by_arrears(key: tuple[str, ...], _compared: ComparisonView) -> ByArrears | None:
    return by_arrears(_compared.loans, _compared.results, _compared.run.plan.seed)


@st.cache_resource(max_entries=24, show_spinner="Measuring this earlier run in full")
def _completed_result(folder: str, name: str, _run: Run, _loans: HeldOut) -> ModelResult:
    return complete_scores(_loans.book, _run.split(), _run.result(name))


def show_overview(compared: ComparisonView) -> None:
    monthly, looks = monthly_scores(compared.results, compared.cause), compared.looks
    row = compared.loans.row
    left, right = st.columns(2)
    with left:
        display.chart(
            c_index_chart(compared.board, looks),
            "C-index with its 95% interval",
            f"Further right ranks {row}s better. Overlapping intervals can still hide a real gap: "
            "the paired tests tell.",
            "c-index",
        )
    with right:
        # The raw scores mostly follow the event rate, and their lines lie on top of each other.
        display.chart(
            monthly_chart(monthly, "brier_skill", looks),
            "Brier score, against no covariates",
            f"The share of squared error that each model removes, next to giving every {row} the "
            f"training {row}s' average curve. Higher is better; below zero is worse.",
            "brier",
        )
    _show_separation(monthly, looks, compared.cause, row)
    compared.show_notes()


def show_measures(compared: ComparisonView) -> None:
    board = compared.board.dropna(subset="c_index")
    for title, names in _MEASURE_GROUPS.items():
        st.markdown(
            f"**{escape(title.format(by_horizon=compared.by_horizon))}**, with 95% intervals"
        )
        figures = {MEASURES[name].label: _format_measure(board, name) for name in names}
        table = pd.DataFrame({"Model": board["label"], **figures})
        display.table(table, f"measures-{names[0]}-{compared.cause}.csv", height="content")
        display.notes(f"{MEASURES[name].label}: {compared.meaning(name)}" for name in names)
    compared.show_notes()
    name = st.selectbox(
        "Measure",
        [name for name in MEASURES if board[name].notna().any()],
        format_func=lambda name: MEASURES[name].label,
        key="compare-measure",
        width=280,
    )
    display.chart(
        measure_chart(board, name, compared.looks),
        f"{MEASURES[name].label} with its 95% interval",
        compared.meaning(name),
        "measure",
    )


def show_tests(compared: ComparisonView) -> None:
    if len(compared.labels) < 2:
        st.info(f"Only one model was scored for {compared.cause}. Train another to test the gap.")
        return
    label = compared.labels[compared.leading]
    if compared.leading != compared.champion:
        st.info(escape(f"The champion does not predict {compared.cause}, so {label} stands in."))
    tests = against_champion(compared.pairs(), compared.leading)
    place = {name: position for position, name in enumerate(compared.labels)}
    tests = tests.sort_values("model", key=lambda names: names.map(place), kind="stable")
    measure = st.segmented_control(
        "Gap in",
        [name for name in TESTS if name in set(tests["measure"])],
        default="c_index",
        required=True,
        format_func=lambda name: MEASURES[name].label,
    )
    definition, rows = MEASURES[measure], tests[tests["measure"] == measure]
    gap, digits = f"Minus {label}", definition.decimals + 1
    table = pd.DataFrame(
        {
            "Model": rows["label"],
            definition.label: rows["value"],
            gap: rows["difference"],
            "95% interval": _format_ranges(rows["low"], rows["high"], NumberFormat(f".{digits}f")),
            "p": rows["p_value"].map(format_p_value),
            "p, corrected": rows["p_holm"].map(format_p_value),
            "Reading": rows["reading"],
        }
    )
    formats = {definition.label: definition.value_format, gap: NumberFormat(f"+.{digits}f")}
    display.table(FormattedTable(table, formats), height="content")
    resamples = resamples_for(compared.loans.observed)
    unit = "loan" if compared.loans.outcomes.groups is None else "borrower"
    display.notes(
        [
            _TEST_METHODS[measure].format(
                resamples=resamples, unit=unit, by_horizon=compared.by_horizon
            ),
            "The reading is at the 5% level, after Holm's correction for the number of models. "
            "The intervals are not corrected.",
            f"The tests allow for the luck of the held-out {unit}s, not for that of the training "
            f"{unit}s or the seed.",
        ]
    )
    compared.show_notes()
    display.offer(tests, f"paired-tests-{compared.cause}.csv", "Download every test")
    display.chart(
        difference_chart(tests, measure, compared.looks),
        f"Gap to {label} in {definition.label}, with its 95% interval",
        "A gap whose interval crosses the dotted line could be noise.",
        "gaps",
    )


def show_calibration(compared: ComparisonView) -> None:
    labels, cause, month = compared.labels, compared.cause, compared.horizon
    with st.container(horizontal=True, gap="medium"):
        names = list(labels)
        name = st.selectbox(
            "Model", names, names.index(compared.leading), labels.__getitem__, width=280
        )
        if month > 1:
            months = milestone_months(month)
            month = st.segmented_control("By month", months, default=month, required=True)
    table, row = _deciles(compared.key, name, month, compared), compared.loans.row
    count = f"{row.capitalize()}s"
    if caveat := observed_expected.caveat(compared.loans, month):
        cif = compared.run.result(name).cif
        if cause == "default" and cif is not None:
            counts = observed_expected.seen_and_predicted(compared.loans, cif[:, 0], month)
            caveat.append(observed_expected.describe_counts(*counts, month, row))
        display.warnings([" ".join(caveat)])
    left, right = st.columns(2)
    with left:
        display.chart(
            calibration_chart(table, cause, row),
            f"{labels[name]}: predicted and observed {cause}"
            + (f" {format_horizon(month, row)}" if compared.horizon > 1 else ""),
            "A well calibrated model's line passes through about 19 in 20 of the whiskers, which "
            "are 95% intervals.",
            "calibration",
        )
    with right:
        above, below = ("Above", "Below") if caveat else ("Too high", "Too low")
        shown = pd.DataFrame(
            {
                "Decile": table["decile"],
                count: table["loans"],
                "Predicted": table["predicted"].map(SHARE),
                "Observed": table["observed"].map(SHARE),
                "95% interval": _format_ranges(table["low"], table["high"], SHARE),
                "Prediction": prediction_against_interval(table, above, below),
            }
        )
        display.table(FormattedTable(shown, {count: COUNT}), height="content")
        display.offer(table, f"calibration-{cause}.csv", "Download these deciles")
    compared.show_notes([name])


def show_segments(compared: ComparisonView) -> None:
    labels, cause, columns = compared.labels, compared.cause, list(compared.loans.columns)
    if not columns:
        st.info("There is no feature, origination date or term to segment by.")
        return
    with st.container(horizontal=True, gap="medium"):
        first = columns.index(_first_column(str(compared.run.folder), compared))
        column = st.selectbox("Segment by", columns, first, width=260)
        measure = st.selectbox(
            "Measure", SEGMENT_MEASURES, format_func=lambda name: MEASURES[name].label, width=220
        )
        leaders = list(dict.fromkeys([compared.leading, *labels]))[:_DEFAULT_SEGMENT_MODELS]
        names = st.multiselect("Models", list(labels), leaders, labels.__getitem__)
    if not names:
        st.info("Choose a model to see its results by segment.")
        return
    table = pd.concat(
        _segment_scores(compared.key, column, measure, name, compared) for name in names
    )
    table = table.sort_index(kind="stable").reset_index(drop=True)
    label, count = MEASURES[measure].label, f"{compared.loans.row.capitalize()}s"
    if table[measure].notna().any():
        display.chart(
            segment_scores_chart(table, measure, compared.looks),
            f"{label} by {column}, with 95% intervals",
            f"{count} are compared only within their segment, so ranking looks weaker where the "
            "column itself predicts well. Hollow marks are small segments, whose intervals are "
            "rough, or left out with fewer than 5 events.",
            "by-segment",
        )
    shown = pd.DataFrame(
        {
            "Segment": table["segment"],
            "Model": table["label"],
            count: table["loans"],
            compared.loans.events_label(cause): table["events"],
            f"{label} (95% interval)": _format_measure(table, measure),
            "Predicted": table["predicted"].map(SHORT_SHARE),
            "Observed": table["observed"].map(SHORT_SHARE),
            "95% interval": _format_ranges(
                table["observed_low"], table["observed_high"], SHORT_SHARE
            ),
            "Caution": table["caution"],
        }
    )
    display.table(FormattedTable(shown, {count: COUNT}), height="content")
    display.notes([f"Predicted and observed are {cause} rates{compared.by_horizon}."])
    compared.show_notes(names)
    display.offer(table, f"segments-{cause}.csv", "Download these segments")


def _show_separation(monthly: pd.DataFrame, looks: dict[str, Look], cause: str, row: str) -> None:
    one_period = monthly["month"].max() == 1
    st.subheader("Separation" if one_period else "Month by month", anchor=False)
    controls = st.container(horizontal=True, gap="medium")
    scale = controls.segmented_control("Scale", ["AUC", "Gini"], default="AUC", required=True)
    if one_period:
        suffix, groups = "", "{row}s with a {cause} from the others"
    else:
        form = controls.segmented_control(
            "Form",
            list(_MONTHLY_FORMS),
            default="Cumulative",
            required=True,
            help="Cumulative suits a lifetime PD. At risk is the GBST paper's form: it counts one "
            "month's events only, and so is noisier.",
        )
        suffix, groups = _MONTHLY_FORMS[form]
    groups = groups.format(cause=cause, row=row)
    when = "" if one_period else f" by month, {form.lower()}"
    left, right = st.columns(2)
    with left:
        display.chart(
            monthly_chart(monthly, f"{scale.lower()}{suffix}", looks),
            f"{scale}{when}",
            f"How well each model tells {groups}. Higher is better; Gini is 2 × AUC − 1.",
            "auc",
        )
    with right:
        display.chart(
            monthly_chart(monthly, f"ks{suffix}", looks),
            f"KS{when}",
            f"How far the best single cut-off separates {groups}. Higher is better.",
            "ks",
        )
    display.notes(f"No AUC or KS. {gap}" for gap in describe_gaps(monthly, f"gap{suffix}"))
    display.offer(monthly, f"monthly-scores-{cause}.csv", "Download these figures")


def _format_ranges(low: pd.Series, high: pd.Series, form: NumberFormat) -> list[str]:
    return [form.range(*ends) for ends in zip(low, high, strict=True)]


@st.cache_data(max_entries=64, show_spinner="Sorting into deciles")
def _deciles(
    key: tuple[str, ...], name: str, month: int, _compared: ComparisonView
) -> pd.DataFrame:
    cause = _compared.cause
    [(result, curves)] = curves_of(_compared.results_of(name), cause)
    table = deciles_across_months(_compared.loans.outcomes, curves, [month], cause)
    return table.assign(model=name, notes=" ".join(result.notes))


@st.cache_data(max_entries=32, show_spinner=False)
def _first_column(folder: str, _compared: ComparisonView) -> str:
    return _compared.loans.term_or_telling_column()


@st.cache_data(max_entries=256, show_spinner="Scoring each segment")
def _segment_scores(
    key: tuple[str, ...], column: str, measure: str, name: str, _compared: ComparisonView
) -> pd.DataFrame:
    loans, chosen = _compared.loans, _compared.results_of(name)
    segments = loans.segments(column)
    return scores_by_segment(
        loans.outcomes, chosen, segments, _compared.cause, [measure], loans.row
    )
