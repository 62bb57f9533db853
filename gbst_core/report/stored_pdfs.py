"""The analyst's choices for a run's report, and the PDFs made from them."""

import base64
import secrets
from dataclasses import asdict, dataclass, field
from pathlib import Path

from gbst_core.render.blocks import Options
from gbst_core.report import checklist
from gbst_core.report.recipe import FILE_NAME, Recipe
from gbst_core.workspace import files
from gbst_core.workspace.runs import Run

_CHOICES, _REPORTS = "report-choices.json", "reports"


@dataclass(frozen=True)
class ReportChoices:
    """The title page, the keys of the sections left out, and the comments by section."""

    options: Options = field(default_factory=Options)
    left_out: list[str] = field(default_factory=list)
    comments: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class StoredPdf:
    """A PDF with its recipe and a picture of each page. It stays as it was made."""

    folder: Path
    created: str
    title: str
    champion: str
    pages: int
    warnings: list[str]
    inputs: str | None = None  # `checklist.fingerprint` at the time; older reports have none

    def pdf(self) -> bytes:
        return (self.folder / "report.pdf").read_bytes()

    def recipe(self) -> bytes:
        return (self.folder / FILE_NAME).read_bytes()

    def page(self, number: int) -> bytes:
        return (self.folder / f"{number}.png").read_bytes()

    def remove(self) -> None:
        files.remove(self.folder)


def load_choices(run: Run) -> ReportChoices:
    if (record := files.read_optional(run.folder / _CHOICES)) is None:
        return ReportChoices()
    options = record.pop("options")
    options["logo"] = options["logo"] and base64.b64decode(options["logo"])
    return ReportChoices(Options(**options), **record)


def save_choices(run: Run, chosen: ReportChoices) -> None:
    record, logo = asdict(chosen), chosen.options.logo
    record["options"]["logo"] = base64.b64encode(logo).decode() if logo else None
    files.write_record(run.folder / _CHOICES, record)


def make(run: Run) -> None:
    """Typeset the report with the saved choices, and keep it with a picture of each page."""
    from gbst_core.render.pdf import typeset
    from gbst_core.report.document import build_report

    chosen, inputs = load_choices(run), checklist.fingerprint(run)
    keys = [
        section.key for section in checklist.sections(run) if section.key not in chosen.left_out
    ]
    comments = {key: text for key, text in chosen.comments.items() if key in keys}
    typeset_report = typeset(build_report(run, keys, comments)[0], chosen.options, preview=True)
    with files.temporary_folder(run.folder / _REPORTS) as temporary:
        (temporary / "report.pdf").write_bytes(typeset_report.pdf)
        (temporary / FILE_NAME).write_text(Recipe.of(run).to_json(), encoding="utf-8")
        for number, page in enumerate(typeset_report.pages, 1):
            (temporary / f"{number}.png").write_bytes(page)
        record = {
            "created": files.now(),
            "title": chosen.options.title,
            "champion": run.result(run.champion()).label,
            "pages": len(typeset_report.pages),
            "warnings": typeset_report.warnings,
            "inputs": inputs,
        }
        files.write_record(temporary / "report.json", record)
        files.commit(temporary, secrets.token_hex(4))


def current(run: Run) -> StoredPdf | None:
    """Return the newest PDF on the present champion, unless a result has changed since."""
    label = run.result(run.champion()).label
    newest = next((report for report in list_pdfs(run) if report.champion == label), None)
    return newest if newest and newest.inputs in (None, checklist.fingerprint(run)) else None


def list_pdfs(run: Run) -> list[StoredPdf]:
    """List a run's PDFs, newest first."""
    folders = files.committed(run.folder / _REPORTS)
    reports = [StoredPdf(folder, **files.read_record(folder / "report.json")) for folder in folders]
    return sorted(reports, key=lambda report: report.created, reverse=True)
