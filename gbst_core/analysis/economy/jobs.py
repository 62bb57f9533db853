"""Which of a run's models follows the economy, and the sample that shows it."""

from gbst_core.analysis.economy.book import BookPD
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.comparison.plan import ECONOMY
from gbst_core.models.economy import Economy, FilePath
from gbst_core.portfolio.macro import read_macro_scenarios
from gbst_core.samples import Sample
from gbst_core.utils.cache import cached
from gbst_core.workspace import macro_files
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project, portfolio_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, StepStatus


def follower(run: Run) -> tuple[str, Economy] | None:
    """Return the name and the economy of the champion, or else of another model that has one."""
    planned = _planned(run)
    for name in (run.champion(), *planned) if planned else ():
        if economy := run.load_model(name).economy_:
            return name, economy
    return None


@cached(maxsize=4)
def book_pd(run: Run, name: str) -> BookPD:
    """Return the PD of the run's loans as scenarios take them: as if new, or as they stand."""
    stored = portfolio_of(run)
    book = scenarios_jobs.loans_today(stored).open if stored.mapping.behavioural else stored.load()
    return BookPD.of(run.load_model(name), book)


def open_sample(project: Project, sample: Sample) -> StoredPortfolio:
    """Read a sample, with its macro files and scenarios unless it has macro files already."""
    upload = project.add_upload(sample.path.name, sample.path)
    stored = next(iter(project.portfolios(upload)), None) or project.read(upload)
    if sample.macro and not macro_files.load(stored):
        for path, _ in sample.scenarios:
            for macro in read_macro_scenarios(path):
                scenarios_jobs.save(project, stored, Scenario(macro.name, economy=FilePath(macro)))
        macro_files.save(stored, [(path.name, path) for path in sample.macro])
    return stored


def _planned(run: Run) -> list[str]:
    names = [name for name, settings in run.plan.models.items() if settings.get(ECONOMY)]
    return [name for name in names if name in run.scored_models()]


STEP = AnalysisStep(lambda run: StepStatus("ready" if _planned(run) else "not applicable"))
