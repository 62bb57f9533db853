"""Train a model on all the loans of a file, and save it."""

import argparse
from pathlib import Path

from gbst_core.cli import options, terminal
from gbst_core.utils.formatting import format_count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file_to_learn_from(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="MODEL", help="the file to write"
    )
    parser.add_argument("--model", default="gbst", metavar="NAME", help="which model (gbst)")
    options.add_training(parser)
    options.add_losses(parser)


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.comparison.compare import check_models
    from gbst_core.comparison.leakage import find_leaks
    from gbst_core.comparison.plan import Plan
    from gbst_core.models.experience import Evidence
    from gbst_core.models.registry import MODELS, make_model
    from gbst_core.outcomes import DEFAULT, as_outcomes

    options.check_output(
        arguments.output,
        *options.tapes(arguments),
        *options.macro_files(arguments),
        arguments.mapping,
        arguments.settings,
        arguments.losses,
    )
    check_models(Plan(models={arguments.model: {}}, seed=arguments.seed))
    options.check_macro(arguments, [arguments.model])
    plan = Plan(models=options.choose_settings(arguments, [arguments.model]))
    book = options.read_file(arguments)
    horizon = options.choose_horizon(arguments, book)
    book, plan = options.with_economy(arguments, book, plan)
    settings = {"random_state": arguments.seed, **plan.models[arguments.model]}
    with terminal.progress_bar("Getting ready") as progress:
        evidence = Evidence.read(
            book,
            [arguments.file, *arguments.more_files] if arguments.more_files else arguments.file,
            arguments.applicants,
            arguments.losses,
            options.choose_loss_columns(arguments),
        )
        model = make_model(arguments.model, horizon, **settings)
        model.fit(book.features, book.outcomes, progress=progress)
        leakage = find_leaks(book.features, book.outcomes, horizon, progress=progress)
        evidence.teach(model)
    warnings = [*book.warnings, *model.notes_, *evidence.warnings, *options.leak_warnings(leakage)]
    if leakage:
        model.notes_.append(leakage.message)
    model.save(arguments.output)

    terminal.warn(warnings)
    causes = "default and prepayment" if model.n_causes_ == 2 else "default"
    outcomes = as_outcomes(book.outcomes)
    seen = outcomes[outcomes.seen]
    loans, defaults = len(seen), int((seen.event == DEFAULT).sum())
    events = "" if book.mapping.behavioural else f"{defaults:,} defaults and "
    terminal.show(
        f"Trained {MODELS[arguments.model].label} for {causes} up to month {horizon}, on "
        f"{loans:,} {'weighted ' if seen.is_weighted else ''}{book.row_name}s with "
        f"{events}{format_count(model.n_features_in_, 'feature')}."
    )
    if book.mapping.behavioural:
        terminal.show(
            f"They come from {book.counts['loans']:,} loans, of which {book.counts['defaults']:,} "
            "defaulted. Months count from each snapshot's report date."
        )
    elif (loans, defaults) != (len(book), book.counts["defaults"]):
        terminal.show(
            f"The file has {book.counts['loans']:,} loans with {book.counts['defaults']:,} "
            "defaults, but only what was observed counts."
        )
    if book.observation and (seen.gaps.any() or any(book.observation.set_aside.values())):
        terminal.show(book.observation.summary)
    if model.last_month_learned > horizon:
        terminal.show(
            f"For provisions, it learned the hazards up to month {model.last_month_learned}."
        )
    for sentence in model.economy_.sentences if model.economy_ else ():
        terminal.show(sentence)
    if evidence.lgd:
        terminal.show(evidence.lgd.sentences[0])
        if model.economy_:  # whether LGD follows it
            terminal.show(model.metadata_["lgd"]["sentences"][-1])
    terminal.show(f"Saved to {arguments.output}. For held-out accuracy, run gbst compare.")
