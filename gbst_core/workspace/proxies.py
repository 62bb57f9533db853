"""The jobs that find a run's proxies, and that explain the PD gap between two groups."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from gbst_core.analysis.explanation.gap import Gap, GroupMeans
from gbst_core.analysis.fairness.attributes import Attribute, Attributes
from gbst_core.analysis.fairness.pd_gap import group_gap
from gbst_core.analysis.fairness.proxies import Proxies
from gbst_core.analysis.fairness.proxies_report import ProxyReport, report_proxies
from gbst_core.workspace import attributes as sensitive
from gbst_core.workspace import explanations, files
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.lookup import find_job, run_of
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.reporter import Reporter
from gbst_core.workspace.runs import Run

PROXIES, GAP = "proxies", "group_gap"
_FOUND = "found.json"


def about(run: Run, attributes: Attributes) -> dict[str, Any]:
    """What a job's results rest on. Confirming the attributes unchanged does not outdate them."""
    keys = ("kind", "column", "derived", "labels")
    items = [{key: each[key] for key in keys} for each in attributes.to_dict()["attributes"]]
    return {"run": run.id, "attributes": items}


def proxy_settings(run: Run, attributes: Attributes, kinds: Sequence[str]) -> dict[str, Any]:
    return about(run, attributes) | {"kinds": [k for k in attributes.kinds if k in kinds]}


def gap_settings(
    run: Run, model: str, attribute: Attribute, pair: tuple[str, str]
) -> dict[str, Any]:
    return about(run, Attributes((attribute,))) | {"model": model, "pair": list(pair)}


def stored_proxies(job: Job) -> ProxyReport:
    """The attributes that are done so far."""
    record = files.read_optional(job.folder / _FOUND) or {"attributes": []}
    return ProxyReport([Proxies.from_dict(each) for each in record["attributes"]])


def stored_gap(
    stored: StoredPortfolio, run: Run, model: str, attribute: Attribute, pair: tuple[str, str]
) -> Gap | None:
    """GBST's on the spot. For any other model, None until its job has ended."""
    if explanations.is_direct(run, model):
        return _direct_gap(stored, run, model, attribute, pair)
    job = find_job(run, GAP, gap_settings(run, model, attribute, pair))
    record = files.read_optional(job.folder / _FOUND) if job else None
    return Gap(*map(GroupMeans.from_dict, record["groups"])) if record else None


def find(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    run, attributes = run_of(job), Attributes.from_dict(job.settings)
    report_proxies(
        portfolio.load(),
        run.split(),
        attributes,
        sensitive.table(portfolio, attributes),
        job.settings["kinds"],
        run.plan.seed,
        reporter,
        on_found=lambda report: files.write_record(job.folder / _FOUND, report.to_dict()),
        earlier=stored_proxies(job).found,
    )


def explain(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    run, [attribute] = run_of(job), Attributes.from_dict(job.settings)
    model, groups = run.load_model(job.settings["model"]), sensitive.groups(portfolio, attribute)
    pair, size = tuple(job.settings["pair"]), explanations.JOB_GROUP_LOANS
    gap = group_gap(model, portfolio.load(), run.split(), groups, pair, size, reporter)
    files.write_record(job.folder / _FOUND, {"groups": [gap.first.to_dict(), gap.second.to_dict()]})


@lru_cache(maxsize=16)
def _direct_gap(
    stored: StoredPortfolio, run: Run, model: str, attribute: Attribute, pair: tuple[str, str]
) -> Gap:
    split, groups = explanations.split_of(run), sensitive.groups(stored, attribute)
    size = explanations.DIRECT_GROUP_LOANS
    return group_gap(run.load_model(model), stored.load(), split, groups, pair, size)
