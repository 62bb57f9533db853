"""The Fairness page's attributes and its switch of views. Only the open view is drawn."""

from importlib import import_module

from gbst_core.workspace import Run, StoredPortfolio
from pages.parts import fairness_attributes, lazy

# By name: some views import scikit-learn or numba, for which the first draw must not wait.
VIEWS = {
    "Dropping columns": "fairness_ablation",
    "Who is affected": "fairness_groups",
    "Proxies": "fairness_proxies",
    "Alternatives": "fairness_alternatives",
    "Classifier grid": "fairness_grid",
}


def show(stored: StoredPortfolio, run: Run) -> None:
    attributes = fairness_attributes.confirm(stored)
    view = lazy.switch(VIEWS, "fairness-view")
    import_module(f"pages.parts.{VIEWS[view]}").show(stored, run, attributes)
