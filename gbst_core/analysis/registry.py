"""Every analysis by name. The worker, the home page, the report and its recipe read this table."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType


@dataclass(frozen=True)
class Analysis:
    """A package of `gbst_core.analysis` that stores results or writes a section of the report.

    Its `jobs.py` holds its job kinds, and a `STEP` if it has a `page`. Its `section.py` holds
    ``build(context)`` if it has a `section`.

    Parameters
    ----------
    page : str, optional
        The key in the dashboard's `PAGES` beside which the home page shows its status.
    section : str, optional
        The key of its section of the report, as `gbst report --sections` takes it.
    title : str
        That section's heading.
    page_title : str
        What the menu calls the page, if its key does not say.
    on_request : bool
        Whether it is too slow for the standard analysis. It is then a view of another analysis's
        `page`, its step is "optional" until done, and only then is its section in the report.
    """

    page: str | None = None
    section: str | None = None
    title: str = ""
    page_title: str = ""
    on_request: bool = False


# In the order of the report, which is also the order in which the standard analysis runs them.
ANALYSES = {
    "tuning": Analysis(),
    "protocols": Analysis("protocols"),
    "validation": Analysis("validation", "validation", "Calibration and stability"),
    "economy": Analysis("economy", "economy", "The economy"),
    "explain": Analysis("explain", "shap", "What drives the predictions"),
    "fairness": Analysis("fairness", "fairness", "Fairness"),
    "scenarios": Analysis("what_if", "scenarios", "Scenarios"),
    "roll_rates": Analysis("rolls", "roll_rates", "Roll rates", page_title="Roll rates"),
    "expected_loss": Analysis("expected_loss", "expected_loss", "Expected credit loss"),
    "backtest": Analysis("expected_loss", "backtest", "Backtest of the provision", on_request=True),
    "scoring": Analysis("scores"),
}


def module_of(analysis: str, role: str) -> ModuleType:
    """Import the `jobs` or `section` module of an analysis."""
    return import_module(f"gbst_core.analysis.{analysis}.{role}")
