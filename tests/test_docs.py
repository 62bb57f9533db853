"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import gbst_core
from gbst_core import cli

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
# Added after an example's own flags, where it would otherwise train for many seconds.
QUICK = {"tune": "--trials 1 --folds 2", "compare": "--models gbst"}


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data_samples", tmp_path / "data_samples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def blocks(page, *languages):
    found = FENCE.findall((ROOT / page).read_text(encoding="utf-8"))
    return [code for language, code in found if language in languages]


def commands(page):
    """Without the synopsis, whose lines have brackets or capitals for their values."""
    lines = "".join(blocks(page, "", "sh")).replace("\\\n", " ").splitlines()
    examples = [line for line in lines if re.match(r"gbst [a-z]", line)]
    synopsis = re.compile(r"\[|\.\.\.| (FILE|MODEL)\b")
    return [shlex.split(each, comments=True)[1:] for each in examples if not synopsis.search(each)]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples_run(page, checkout):
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    assert names["curves"].shape[1:] == (2, names["model"].horizon)


def test_commands_on_the_samples_run(checkout):
    examples = dict.fromkeys(map(tuple, [*commands("README.md"), *commands("docs/cli.md")]))
    runnable = [words for words in examples if "data_samples/" in " ".join(words)]
    assert {words[0] for words in runnable} >= {"inspect", "train", "score", "compare", "tune"}
    for words in runnable:
        assert cli.main([*words, *QUICK.get(words[0], "").split()]) == 0, words
        if "-o" in words:
            assert (checkout / words[words.index("-o") + 1]).stat().st_size


def test_every_command_in_the_docs_has_real_flags():
    for page in PAGES:
        for words in commands(page):
            assert cli._parser().parse_args(words).run, (page.name, words)


def test_the_python_reference_names_all_that_is_public():
    text = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    functions = [name for name in gbst_core.metrics.__all__ if name.islower()]
    assert [name for name in (*gbst_core.__all__, *functions) if f"`{name}" not in text] == []


def test_links_lead_to_files_and_headings():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken, "\n".join(broken)


def test_the_architecture_names_real_files():
    paths = re.findall(r"`(\w+/[\w/.]*)`", prose(ROOT / "docs/architecture.md"))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []
