"""Which models suit a portfolio, and the plan that it gets until the analyst changes it."""

from gbst_core.comparison.plan import BEHAVIOURAL_MODELS, DEFAULT_MODELS, Plan
from gbst_core.models.registry import MODELS
from gbst_core.outcomes import DEFAULT_HORIZON, suggest_horizon
from gbst_core.portfolio import Portfolio


def default_plan(book: Portfolio) -> Plan:
    """Return the horizon and the models that suit a portfolio.

    Parameters
    ----------
    book : Portfolio
        Loans, or a history's snapshots.

    Returns
    -------
    Plan
        For snapshots, the baselines are the arrears bucket alone (where there are arrears),
        origination features alone, logistic regression, XGBoost and no covariates.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> plan = default_plan(read_portfolio("data_samples/simulated_durations.csv"))
    >>> plan.horizon, list(plan.models)[:3]
    (24, ['gbst', 'gbst_published', 'cox'])
    """
    names = BEHAVIOURAL_MODELS if book.mapping.behavioural else DEFAULT_MODELS
    horizon = DEFAULT_HORIZON if book.outcomes is None else suggest_horizon(book.outcomes)
    return Plan(horizon, {name: {} for name in names if name in offered_models(book)})


def offered_models(book: Portfolio) -> list[str]:
    """List the keys of `MODELS`, less those that need a summary of a history that `book` lacks."""
    summaries = book.features.columns if book.mapping.behavioural else []
    return [name for name, info in MODELS.items() if info.needs in ("", *summaries)]
