"""Make a project in the dashboard from an exported zip file, without holding it in memory."""

import argparse
from pathlib import Path

from gbst_core.cli import options, terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", type=Path, metavar="PROJECT.zip", help="an exported project")
    options.add_workspace(parser)


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.workspace import archive, files
    from gbst_core.workspace.access import Workspace

    with arguments.archive.open("rb") as stream, terminal.progress_bar("Importing"):
        workspace = Workspace(files.prepare_workspace(arguments.workspace))
        project = archive.import_project(workspace, stream, None)
    name = workspace.projects(None)[project].name
    terminal.show(f"Imported '{name}' into {workspace.folder}, with the id {project.id}.")
