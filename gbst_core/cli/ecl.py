"""Expected credit loss of each loan of a file, with a saved model."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.analysis.expected_loss.results import Result
    from gbst_core.analysis.expected_loss.settings import Settings

# Each role of a column, with its flag and its help.
_COLUMNS = {
    "balance": ("--balance", "principal owed today"),
    "amount": ("--amount", "amount lent, for loans without a balance"),
    "limit": ("--limit", "of a card or credit line"),
    "cure_date": ("--cure-date", "when a late loan last caught up"),
    "rate": ("--rate", "yearly interest rate"),
    "days_past_due": ("--days-past-due", "days, or ranges of days"),
    "age": ("--months-on-book", "in place of the dates"),
    "stage": ("--stage", "1, 2 or 3"),
    "grade": ("--grade", "to group the totals by"),
    "origination_pd": ("--origination-pd", "lifetime PD at origination"),
    "current_pd": ("--current-pd", "lifetime PD now (the model's)"),
    "lgd": ("--lgd-column", "each loan's LGD; never guessed"),
    "lgd_segment": ("--lgd-by", "the segments of --lgd-for"),
}
_TITLES = {"sensitivity": "Sensitivity", "stress": "Stress table, by quarter"}
# Flags whose values are those of the settings with the same names.
_PLAIN = (
    *("status", "as_of", "schedule", "rate_unit", "missing_term", "overdue_months", "cecl"),
    *("stage_2_days", "stage_3_days", "pd_ratio", "worked_loan", "write_off_months"),
    *("defaults_without_balance", "probation_months", "credit_line_months"),
    *("overlay", "overlay_reason"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="from gbst train, or from the Train page")
    options.add_file(parser)
    options.add_applicants(parser)
    add("-o", "--output", type=Path, required=True, metavar="ECL.csv", help="a row for each loan")
    add("--workbook", type=Path, metavar="FILE.xlsx", help="totals, and one loan in formulas")
    add("--worked-loan", metavar="ID", help="the workbook's loan (the largest provision)")
    add("--previous", type=Path, metavar="ECL.csv", help="an earlier result, to say what has moved")
    add("--previous-overlay", type=float, metavar="AMOUNT", help="the overlay that went with it")
    options.add_losses(parser)
    options.add_macro_scenario(parser, weighted=True)
    options.add_json(parser)
    add = parser.add_argument_group("assumptions").add_argument
    add("--lgd", metavar="SHARE", help="loss given default, like 0.6 or 60%% (from past losses)")
    add("--lgd-for", action="append", default=[], metavar="VALUE=SHARE", help="one per segment")
    add(
        "--late-pd",
        action="append",
        default=[],
        metavar="DAYS=SHARE",
        help="the chance of default without catching up, like 30-59=40%%; repeatable (measured)",
    )
    add("--conversion-factor", metavar="SHARE", help="of an undrawn limit, drawn by default (75%%)")
    add("--credit-line-months", type=int, metavar="N", help="life of a card or credit line (36)")
    add("--overlay", type=float, metavar="AMOUNT", help="a management overlay")
    add("--overlay-reason", metavar="TEXT", help="why; an overlay needs one")
    add("--schedule", choices=("annuity", "linear", "bullet"), help="of repayment (annuity)")
    add("--cecl", action="store_true", help="lifetime loss for every loan")
    add(
        "--scenario",
        action="append",
        default=[],
        metavar="FILE:WEIGHT",
        help="from the What-if page; the baseline takes the weight that is left",
    )
    add("--as-of", metavar="YYYY-MM-DD", help="the reporting date (from the file)")
    add("--rate-unit", choices=("percent", "fraction"), help="of the rate's column (guessed)")
    add("--missing-rate", metavar="SHARE", help="for loans without a rate (the median)")
    add("--missing-term", type=int, metavar="MONTHS", help="for loans without one (the median)")
    add("--overdue-months", type=int, metavar="N", help="life of a loan past its term (12)")
    add("--stage-2-days", type=int, metavar="N", help="stage 2 is more days past due (30)")
    add("--stage-3-days", type=int, metavar="N", help="stage 3 is this many or more (90)")
    add("--pd-ratio", type=float, metavar="X", help="the rise in PD that means stage 2 (2)")
    add("--probation-months", type=int, metavar="N", help="in stage 2 after a cure (3)")
    add(
        "--defaults-without-balance",
        choices=("recent", "owed", "written_off"),
        help="in stage 3 if recent, all still owed, or all written off (recent)",
    )
    add("--write-off-months", type=int, metavar="N", help="how long such a default is recent (24)")
    add = parser.add_argument_group('columns (guessed; "" for none)').add_argument
    add("--status", metavar="COLUMN", help="open, closed or in default")
    for role, (flag, text) in _COLUMNS.items():
        add(flag, dest=f"column_{role}", metavar="COLUMN", help=text)


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.analysis.expected_loss.movement import read_previous
    from gbst_core.analysis.expected_loss.pipeline import expected_loss, read_loans
    from gbst_core.analysis.expected_loss.workbook import write_workbook
    from gbst_core.models.experience import read_past_losses
    from gbst_core.models.registry import load_model
    from gbst_core.portfolio.files.out_of_core import allow_streaming
    from gbst_core.utils.export import write_csv
    from gbst_core.workspace.files import writing

    _check_outputs(arguments)
    settings = _read_settings(arguments)
    with terminal.progress_bar(f"Reading {arguments.file.name}") as progress, ExitStack() as stack:
        stack.enter_context(allow_streaming(arguments.output.parent))
        model = load_model(arguments.model)
        lgd, loss_columns = None, options.choose_loss_columns(arguments)
        if arguments.losses or loss_columns:
            losses = arguments.losses or arguments.file
            lgd = read_past_losses(losses, list(model.feature_names_in_), loss_columns)
        previous = arguments.previous and read_previous(
            arguments.previous, arguments.previous_overlay
        )
        current = read_loans(
            model, arguments.file, settings, arguments.mapping, arguments.applicants
        )
        csv = stack.enter_context(stack.enter_context(writing(arguments.output)).open("wb"))
        result = expected_loss(
            model,
            current,
            settings,
            lambda rows: write_csv(rows, csv, not csv.tell()),
            progress,
            lgd=lgd,
            previous=previous,
        )
        if arguments.workbook:
            with writing(arguments.workbook) as temporary, temporary.open("wb") as stream:
                write_workbook(result, stream)
    terminal.warn([*result.warnings, *(result.movement.warnings if result.movement else [])])
    if arguments.json:
        terminal.show_json({"version": 1, **result.to_dict()})
    else:
        _show(result)
        saved = " and ".join(str(path) for path in (arguments.output, arguments.workbook) if path)
        terminal.show()
        terminal.show(f"Saved to {saved}.")


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse a name of the wrong kind, or one that would overwrite an input."""
    inputs = [
        arguments.model,
        arguments.file,
        arguments.mapping,
        arguments.applicants,
        arguments.losses,
    ]
    inputs += [arguments.previous, *options.macro_files(arguments)]
    inputs += [Path(text.rpartition(":")[0]) for text in arguments.scenario if ":" in text]
    options.check_output(arguments.output, *inputs)
    if arguments.output.suffix.lower() == ".xlsx":
        raise InputError("-o writes CSV. Give it a .csv name, and use --workbook for Excel.")
    if arguments.previous_overlay is not None and not arguments.previous:
        raise InputError(
            "--previous-overlay belongs to an earlier result. Give that with --previous."
        )
    if arguments.workbook:
        options.check_output(arguments.workbook, *inputs)
        if arguments.workbook.suffix.lower() != ".xlsx":
            raise InputError("Give --workbook a name that ends in .xlsx.")


def _read_settings(arguments: argparse.Namespace) -> "Settings":
    from gbst_core.analysis.expected_loss.settings import BASELINE, Settings
    from gbst_core.analysis.scenarios.definition import Scenario

    flags = {name: value for name, value in vars(arguments).items() if value is not None}
    given: dict[str, Any] = {name: flags[name] for name in _PLAIN if name in flags}
    for name in ("lgd", "missing_rate", "conversion_factor"):
        if name in flags:
            given[name] = options.parse_share(flags[name], f"--{name.replace('_', '-')}")
    scenarios = [
        _parse_pair(text, ":", "--scenario", "downturn.json:0.3") for text in flags["scenario"]
    ]
    return Settings(
        columns={role: flags[f"column_{role}"] for role in _COLUMNS if f"column_{role}" in flags},
        lgd_by_segment=dict(
            _parse_pair(text, "=", "--lgd-for", "Car=0.3") for text in flags["lgd_for"]
        ),
        late_pd=dict(_parse_pair(text, "=", "--late-pd", "30-59=0.4") for text in flags["late_pd"]),
        scenarios=(
            *(
                (BASELINE if name.casefold() == "baseline" else Scenario.load(name), weight)
                for name, weight in scenarios
            ),
            *options.choose_paths(arguments),
        ),
        **given,
    )


def _parse_pair(text: str, mark: str, flag: str, example: str) -> tuple[str, float]:
    """Split a flag's value into a name and a share, at the last `mark`."""
    name, _, share = text.rpartition(mark)
    if not name:
        raise InputError(f"{flag} is '{text}'. Write it like {example}.")
    return name, options.parse_share(share, flag)


def _show(result: "Result") -> None:
    from gbst_core.analysis.expected_loss.stress import STRESS_NOTE

    for sentence in result.sentences:
        terminal.show(sentence)
    terminal.show_section("Assumptions", [[text] for text in result.assumptions])
    for name, table in result.tables.items():
        if name != "timing" and len(table):
            terminal.show_table(_TITLES.get(name, f"By {name}"), result.formatted(name))
    if len(result.tables.get("stress", ())):
        terminal.show_paragraph(STRESS_NOTE)
    if moved := result.movement:
        terminal.show_paragraph(" ".join(moved.sentences))
        terminal.show_table("Provision by stage, opening to closing", moved.formatted("allowance"))
        terminal.show_table("Exposure by stage, opening to closing", moved.formatted("exposure"))
