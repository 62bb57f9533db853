"""The contributor's guide adds a working analysis with one package, one page and two entries."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
GUIDE = (ROOT / "docs/contributing/extending.md").read_text(encoding="utf-8")
FILES = re.findall(r"^```python\n# (\S+\.py)\n(.*?)^```", GUIDE, re.M | re.S)
ENTRIES = re.findall(r"^```python\n# in (\w+) of (\S+)\n(.*?)^```", GUIDE, re.M | re.S)

ANALYST = """
import time
from pathlib import Path

from pypdf import PdfReader
from streamlit.testing.v1 import AppTest

from gbst_core.cli import main
from gbst_core.comparison.plan import Plan
from gbst_core.report import standard_analysis
from gbst_core.workspace import Run, Selection, open_project

tape, project = Path("data_samples/simulated_durations.csv"), open_project()
portfolio = project.read(project.add_upload(tape.name, tape))
run = Run(standard_analysis.TRAINING.add(portfolio, Plan(12, {"cox": {}})).folder)
standard_analysis.train(run)
project.save_selection(Selection(portfolio.upload_id, portfolio.id, run.id))
assert standard_analysis.statuses(run)["concentration"].state == "to do"
pds = sorted(run.result("cox").cif[:, 0, -1].tolist())
expected = f"{sum(pds[-round(len(pds) / 10):]) / sum(pds):.2%}"

flags = ["--models", "cox", "--horizon", "12", "--sections", "concentration"]
assert main(["report", str(tape), "-o", "report.pdf", *flags]) == 0
text = " ".join(" ".join(page.extract_text() for page in PdfReader("report.pdf").pages).split())
assert "Concentration of risk" in text
assert text.count(f"holds {expected} of the expected defaults") == 2  # section and summary

app = AppTest.from_file(Path("app.py").resolve(), default_timeout=60).run()
app.switch_page("pages/concentration.py").run()
buttons = {button.label: button for button in app.button}
assert "Measure it" in buttons, app.main
buttons["Measure it"].click().run()
while project.jobs(kind="concentration")[0].status().active:
    time.sleep(0.1)
assert [metric.value for metric in app.run().metric] == [expected]
assert standard_analysis.statuses(run)["concentration"].state == "done"
"""


def test_an_analysis_is_one_package_one_page_and_at_most_three_entries():
    homes = {path.rpartition("/")[0] if "analysis/" in path else path for path, _ in FILES}
    assert homes == {"gbst_core/analysis/concentration", "pages/concentration.py"}
    assert 0 < len(ENTRIES) <= 3


@pytest.mark.slow
def test_the_guides_analysis_reaches_the_checklist_the_worker_the_page_and_the_pdf(tmp_path):
    for folder in ("gbst_core", "pages", "data_samples", ".streamlit"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "app.py", tmp_path)
    for name, code in FILES:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(code, encoding="utf-8")
    for table, name, entry in ENTRIES:
        source = (tmp_path / name).read_text(encoding="utf-8")
        end = source.index("\n}\n", source.index(f"\n{table} = {{")) + 1
        (tmp_path / name).write_text(source[:end] + entry + source[end:], encoding="utf-8")
    variables = {"PYTHONPATH": str(tmp_path), "GBST_WORKSPACE": str(tmp_path / "workspace")}
    variables["STREAMLIT_SERVER_ADDRESS"] = "127.0.0.1"
    command = [sys.executable, "-c", ANALYST]
    ended = subprocess.run(
        command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
