"""Import paths that a release documented and that users' programs may rely on.

Each is served as a module of aliases, made on first import. Nothing in the project imports them.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# The released module, then each present module with the names that it supplies. Paths are below
# gbst_core unless they start with "pages". "Old=New" is a renamed one, and "*" is every name.
MOVED = {
    "analysis.borrower": {
        "analysis.what_if.borrower": (
            "Borrower Change=BorrowerChange Lab=BorrowerWhatIf explain_change"
        ),
        "analysis.what_if.counterfactual": "Route smallest_change",
    },
    "analysis.by_segment": {"comparison.leaderboard": "scores_by_segment"},
    "analysis.coefficients": {"analysis.explain.coefficients": "hazard_ratios"},
    "analysis.comparison": {
        "comparison.compare": "Comparison compare suspect",
        "comparison.leaderboard": "leaderboard",
        "comparison.plan": "Plan",
        "comparison.results": "ModelResult",
        "comparison.split": "Split make_split",
    },
    "analysis.convergence": {"analysis.tuning.convergence": "convergence_study"},
    "analysis.curves": {
        "comparison.curves": "by_segment loan_and_peers predicted_and_observed prepayment_bias"
    },
    "analysis.data_quality": {"analysis.profiling.data_quality": "data_quality"},
    "analysis.deciles": {"comparison.curves": "deciles_across_models deciles_across_months"},
    "analysis.explanation.gap": {"analysis.explain.gap": "explain_gap"},
    "analysis.fairness.affected": {
        "analysis.fairness.by_group": "finding=describe_disparity who_is_affected"
    },
    "analysis.fairness.alternatives_results": {
        "analysis.fairness.alternatives.results": "Question=AlternativesConfig"
    },
    "analysis.fairness.grid.plan": {"analysis.fairness.grid.design": "GridPlan"},
    "analysis.fairness.proxies_report": {"analysis.fairness.proxies": "report_proxies"},
    "analysis.fairness.steps": {"analysis.fairness.ablation.steps": "make_steps"},
    "analysis.monotone": {"analysis.tuning.monotone": "suggest_directions"},
    "analysis.monthly_rates": {
        "analysis.profiling.observed_rates": "rates_by_age rates_by_calendar_month"
    },
    "analysis.observed": {"analysis.profiling.observed_rates": "segment_curves vintage_curves"},
    "analysis.plan": {"comparison.plan": "DEFAULT_MODELS Plan"},
    "analysis.plausibility": {"comparison.leakage": "Suspicion=Leakage find_leaks"},
    "analysis.protocols.protocol": {"analysis.protocols.folds": "Protocol"},
    "analysis.protocols.running": {"analysis.protocols.evaluation": "evaluate"},
    "analysis.search_spaces": {"analysis.tuning.spaces": "*"},
    "analysis.sensitive": {"portfolio.columns.sensitive": "find_sensitive"},
    "analysis.significance": {"comparison.significance": "paired_change paired_tests"},
    "models.baselines.reference": {"models.reference": "ReferenceModel"},
    "models.curves": {"models.hazards": "*"},
    "progress": {"utils.progress": "*"},
    "report.explanation_steps": {"analysis.explain.charts": "waterfall_chart"},
    "report.fairness_ablation": {"analysis.fairness.charts": "trade_off_chart"},
    "report.pdf.charts.spec": {"render.svg.spec": "UnsupportedChart"},
    "report.style": {"render.style": "*"},
    "workspace.validation": {
        "analysis.validation.jobs": "Source=ValidationSource recalibrate validate"
    },
    "workspace.worker": {"worker": "KINDS"},
    "pages.parts.display": {"pages.widgets.display": "*"},
    "pages.parts.job_status": {"pages.widgets.jobs": "follow"},
    "pages.parts.navigation": {"pages.shell.navigation": "PAGES"},
    "pages.parts.plot": {"pages.widgets.plot": "*"},
    "pages.parts.shell": {"pages.shell.layout": "require_portfolio require_run start_page"},
    "pages.parts.text": {"pages.widgets.text": "escape"},
}


class _Finder:
    """Python asks this last, so only for a module that has no file."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if any(f"{_full_name(path)}.".startswith(f"{name}.") for path in MOVED):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        aliases = {}
        for path, names in MOVED.get(module.__name__.removeprefix("gbst_core."), {}).items():
            present = vars(import_module(_full_name(path)))
            public = [name for name in present if not name.startswith("_")]
            for name in public if names == "*" else names.split():
                released, _, renamed = name.partition("=")
                aliases[released] = present[renamed or released]
        vars(module).update(aliases, __all__=list(aliases))


def install() -> None:
    """Let the released paths be imported."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.append(_Finder())


def _full_name(path: str) -> str:
    return path if path.startswith("pages") else f"gbst_core.{path}"
