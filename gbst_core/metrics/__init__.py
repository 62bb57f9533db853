"""How well predictions rank loans and match what happened, under censoring and prepayment.

Everywhere here, a loan that prepaid or matured is known never to default, and a running loan last
seen in month t is known to have come through month t. A loan counts only in the months in which
it was in view, and by its sampling weight: `y` may have an `entry`, gaps and a `weight`.
If it has a `borrower`, every interval and test takes borrowers as independent, and not rows.
"""

from gbst_core.metrics.brier import brier_skill, integrated_brier, integrated_brier_interval
from gbst_core.metrics.concordance_index import Concordance, concordance, concordance_interval
from gbst_core.metrics.discrimination import (
    auc_interval,
    by_month,
    delong_test,
    h_measure,
    h_measure_interval,
    ks_interval,
)
from gbst_core.metrics.estimate import Difference, Estimate, holm
from gbst_core.metrics.incidence import (
    GrayTest,
    aalen_johansen,
    gray_test,
    kaplan_meier,
    observed_incidence,
)

__all__ = [
    "Concordance",
    "Difference",
    "Estimate",
    "GrayTest",
    "aalen_johansen",
    "auc_interval",
    "brier_skill",
    "by_month",
    "concordance",
    "concordance_interval",
    "delong_test",
    "gray_test",
    "h_measure",
    "h_measure_interval",
    "holm",
    "integrated_brier",
    "integrated_brier_interval",
    "kaplan_meier",
    "ks_interval",
    "observed_incidence",
]
