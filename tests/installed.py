"""Installs the product outside the checkout, and uses it there as an analyst would.

`python -m tests.installed` tries a built wheel; with `git`, the last commit through a git URL.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from pages.shell.navigation import PAGES
from tests.browser import harness

CHECKOUT = Path(__file__).resolve().parents[1]


def run(*command, cwd):
    print("+", *command, flush=True)
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


def build_wheel(folder):
    # By way of the source distribution, so that a file missing from either is noticed.
    run(sys.executable, "-m", "build", "--outdir", folder, CHECKOUT, cwd=folder)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        tops = {name.split("/")[0] for name in archive.namelist()}
    assert {top for top in tops if not top.endswith(".dist-info")} == {"gbst_core"}, tops
    return wheel


def try_commands(scripts, folder):
    find = "from gbst_core.samples import list_samples; print(list_samples()[0].path)"
    tape = Path(run(scripts / "python", "-c", find, cwd=folder).strip())
    assert tape.is_relative_to(folder), tape
    gbst = scripts / "gbst"
    loans = json.loads(run(gbst, "inspect", tape, "--json", cwd=folder))["loans"]
    run(gbst, "train", tape, "-o", "model.gbst", cwd=folder)
    run(gbst, "score", "model.gbst", tape, "-o", "scores.csv", cwd=folder)
    assert len((folder / "scores.csv").read_text().splitlines()) == loans + 1
    # The template and the fonts came along.
    run(gbst, "report", tape, "-o", "report.pdf", "--models", "reference", cwd=folder)
    assert (folder / "report.pdf").read_bytes().startswith(b"%PDF")


def try_dashboard(server):
    expect.set_options(timeout=harness.PATIENCE)
    with sync_playwright() as playwright:
        page = harness.launch(playwright).new_page(viewport={"width": 1440, "height": 900})
        harness.visit(page, server)
        # The theme, and with it the rest of the config, came along.
        expect(page.get_by_test_id("stSidebar")).to_have_css("background-color", "rgb(16, 32, 58)")
        page.get_by_role("button", name="Try a sample").click()
        expect(page.get_by_test_id("stMain").locator("h1")).to_have_text("Portfolio")
        harness.follow(page, "Train")
        harness.train(page)
        # Each model finds its library among the declared dependencies.
        expect(page.locator(".st-key-run").get_by_text("Failed")).to_have_count(0)
        for name, entry in list(PAGES.items())[1:]:
            harness.follow(page, entry.title)
            assert harness.drawn_charts(page) or name not in ("compare", "curves", "explain"), name


def main(source="wheel"):
    for variable in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE"):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        package = f"git+{CHECKOUT.as_uri()}" if source == "git" else build_wheel(folder)
        venv.create(folder / "env", with_pip=True)
        scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        run(scripts / "python", "-m", "pip", "install", "-q", "--no-compile", package, cwd=folder)
        try_commands(scripts, folder)
        command = (scripts / "gbst", "--no-browser", "--port", "{port}")
        server = harness.Server(folder, command, cwd=folder).start()
        try:
            try_dashboard(server)
        finally:
            server.kill()
            print(log := server.log.read_text())
        assert "Traceback" not in log
    print(f"Installed from {source}: the commands and every page work.")


if __name__ == "__main__":
    main(*sys.argv[1:])
