"""Write one of the dashboard's projects to a zip file, without holding it in memory."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.workspace import Project


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("project", metavar="PROJECT", help="its name or its id")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="PROJECT.zip", help="the archive"
    )
    options.add_workspace(parser)


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.workspace import archive, default_folder, files

    options.check_output(arguments.output)
    workspace = (arguments.workspace or default_folder()).expanduser()
    project = _find_project(workspace, arguments.project)
    with (
        terminal.progress_bar("Exporting"),
        files.writing(arguments.output) as temporary,
        temporary.open("wb") as stream,
    ):
        archive.export_project(project, stream)
    terminal.show(f"Wrote {arguments.output}.")


def _find_project(workspace: Path, wanted: str) -> "Project":
    """Find a project by id or name among everyone's: whoever reads the folder can read them all."""
    from gbst_core.workspace.access import Workspace

    projects = Workspace(workspace).everyones()
    if not projects:
        raise InputError(f"There is no project in '{workspace}'. Give --workspace its folder.")
    matches = [project for project in projects if project.id == wanted]
    matches = matches or [project for project in projects if projects[project].name == wanted]
    if len(matches) != 1:
        choices = ", ".join(f"{one.id} ({projects[one].name})" for one in matches or projects)
        problem = "Several projects are" if matches else "No project is"
        raise InputError(f"{problem} named '{wanted}'. Give one of these ids: {choices}.")
    return matches[0]
