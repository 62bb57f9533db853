"""How the champion was built and tested."""

from gbst_core.analysis.measures import MEASURES
from gbst_core.models.registry import MODELS
from gbst_core.report.sections import blocks
from gbst_core.report.sections.facts import Facts, Part
from gbst_core.report.sections.words import pairs_table
from gbst_core.words import counted


def build(facts: Facts) -> Part:
    champion, split = facts.champion, facts.split
    others = [
        (result.label, MODELS[result.name].description)
        for result in facts.results
        if result.name in MODELS and result.name != champion.name
    ]
    found = [
        blocks.heading("The champion"),
        *map(blocks.paragraph, (_model(facts), _target(facts))),
        *([blocks.bullets(champion.notes)] if champion.notes else []),
        blocks.heading("The test"),
        blocks.paragraph(
            f"{split.description} The held-out loans have "
            f"{counted(facts.held_out.events('default', facts.plan.horizon), 'default')} "
            f"{facts.within}. Every model is scored on those same loans."
            + " A loan whose outcome is not yet known is censored, never counted as good."
            * (not facts.one_period)
        ),
        blocks.bullets(
            f"{MEASURES[name].label}: {MEASURES[name].meaning.format(cause='default')}"
            for name in ("c_index", "auc", "ks", "integrated_brier")
        ),
    ]
    if others:
        found.append(blocks.table(pairs_table(others, "Model", "What it is"), "The other models"))
    return Part(found)


def _model(facts: Facts) -> str:
    model, champion = facts.model, facts.champion
    about = MODELS.get(champion.name) or MODELS.get(model.kind)
    text = f"The champion is {champion.label}."
    if facts.adopted:
        text += " It was added to the run after training"
        text += f", and its kind is: {about.label}." if about else "."
    if about:
        text += f" {about.description}"
    if model.kind == "gbst":
        settings = model.get_params()
        text += (
            " Each tree corrects the hazards left by the trees before it. It was allowed up to "
            f"{settings['n_estimators']:,} trees for each cause, of depth {settings['max_depth']}, "
            f"at a learning rate of {settings['learning_rate']:g}"
        )
        text += ", with early stopping on part of the training loans" * settings["early_stopping"]
        text += "."
        for column, sign in (settings["monotone_constraints"] or {}).items():
            if sign:
                text += f" PD never {'falls' if sign > 0 else 'rises'} as {column} rises."
    return text


def _target(facts: Facts) -> str:
    if facts.one_period:
        return "It gives each loan one probability of default (PD), for a single period."
    text = (
        "It gives each loan's probability of default (PD) by every month from origination to "
        f"month {facts.plan.horizon}. "
    )
    if facts.model.n_causes_ > 1:
        return text + (
            "Prepayment is a competing risk with its own curve: a loan that has prepaid can no "
            "longer default, and the PD allows for that."
        )
    return text + "It predicts default alone, and gives no curve for prepayment."
