"""All that a protocol found, in strict JSON."""

from dataclasses import asdict
from typing import Any

from gbst_core.analysis.measures import MEASURES
from gbst_core.analysis.plan import FORMAT_VERSION
from gbst_core.analysis.protocols.evaluation import Evaluation
from gbst_core.analysis.protocols.hold_outs import hold_out_tests, hold_out_verdicts
from gbst_core.analysis.protocols.tables import means, monthly_means
from gbst_core.analysis.protocols.verdict import fold_verdict
from gbst_core.analysis.results import to_records


def summarise(evaluation: Evaluation, champion: str) -> dict[str, Any]:
    return {
        "version": FORMAT_VERSION,
        "plan": evaluation.plan.to_dict(),
        "protocol": asdict(evaluation.protocol),
        "champion": champion,
        "folds": [asdict(fold) for fold in evaluation.folds],
        "causes": {cause: _findings(evaluation, champion, cause) for cause in evaluation.causes},
        "notes": evaluation.notes(),
        "failures": evaluation.failures(),
    }


def _findings(evaluation: Evaluation, champion: str, cause: str) -> dict[str, Any]:
    per_fold = to_records(evaluation.per_fold(cause))
    if not evaluation.protocol.unit:
        tests = hold_out_tests(evaluation, champion, cause)
        return {
            "verdict": " ".join(hold_out_verdicts(evaluation, champion, cause)),
            "per_fold": per_fold,
            "tests": {label: to_records(table) for label, table in tests.items()},
        }
    return {
        "verdict": fold_verdict(evaluation, champion, cause),
        "per_fold": per_fold,
        "means": {name: to_records(means(evaluation, champion, cause, name)) for name in MEASURES},
        "monthly": {
            form: to_records(monthly_means(evaluation, champion, cause, form == "at_risk"))
            for form in ("cumulative", "at_risk")
        },
    }
