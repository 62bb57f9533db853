"""The manual's examples run, its links lead somewhere, and its generated pages are current."""

import json
import re
import runpy
import shlex
import shutil
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

from docs import generate
from gbst_core import cli, released

ROOT = Path(__file__).resolve().parents[1]
PAGES = ["README.md", "CONTRIBUTING.md", "data_samples/README.md"]
PAGES += sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md"))
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.M | re.S)
# Blocks that are not run here. A pycon block is from a docstring, which test_docstrings.py runs.
NOT_RUN = {"json": json.loads, "toml": tomllib.loads, "text": str, "csv": str, "pycon": str}
REPOSITORY_PATH = re.compile(
    r"`((?:gbst_core|pages|tests|benchmarks|docs|data_samples|\.ci|\.streamlit)/[\w/.*-]*)`"
)


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def prose(page):
    return FENCE.sub("", text(page))


def examples(page):
    """In order: Python blocks as text, and commands as lists of words."""
    for language, code in FENCE.findall(text(page)):
        # A block that starts by naming its file is run there, by test_extending.py.
        if language == "python" and not re.match(r"# (in \w+ of )?\S+\.py\n", code):
            yield code
        elif language == "sh":
            lines = code.replace("\\\n", " ").splitlines()
            yield from filter(None, (shlex.split(line, comments=True) for line in lines))


def check_make(target, *variables):
    assert re.search(rf"^{target}:", text("Makefile"), re.M), f"make has no target {target}"
    for variable in variables:
        name, value = variable.split("=", 1)
        assert f"$({name})" in text("Makefile")
        if target == "benchmark":
            check_benchmark("benchmarks.__main__", *shlex.split(value))


def check_benchmark(module, *words):
    source = text(f"{module.replace('.', '/')}.py")
    assert [word for word in words if f'"{word}"' not in source] == []


def check_pip(action, requirement):
    extras = tomllib.loads(text("pyproject.toml"))["project"]["optional-dependencies"]
    assert action == "install" and requirement in [".", *(f".[{extra}]" for extra in extras)]


def check_dask(command, *words):
    import_module(f"distributed.cli.dask_{command}").main.make_context(command, list(words))


def run_command(words):
    """Run it, unless it serves for ever, needs a cluster, installs, or times the machine.

    Those are checked as far as they can be, and any other command fails the test.
    """
    match words:
        case ["gbst", command, *_] if command in cli.COMMANDS and "--scheduler" not in words:
            assert cli.main(words[1:]) == 0, words
            if "-o" in words:
                assert Path(words[words.index("-o") + 1]).stat().st_size
        case ["python", "data_samples/generate.py"]:
            runpy.run_path(words[1], run_name="__main__")
        case ["gbst", *arguments]:
            assert cli._parser().parse_args(arguments).run
        case ["make", *arguments]:
            check_make(*arguments)
        case ["pip", *arguments]:
            check_pip(*arguments)
        case ["dask", *arguments]:
            check_dask(*arguments)
        case ["python", "-m", module, *arguments] if module.startswith("benchmarks."):
            check_benchmark(module, *arguments)
        case _:
            pytest.fail(f"No rule runs or checks this command: {shlex.join(words)}")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))])
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data_samples", tmp_path / "data_samples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GBST_WORKSPACE", str(tmp_path / "workspace"))
    namespace = {"__name__": "example"}
    for example in examples(page):
        if isinstance(example, str):
            exec(compile(example, f"an example in {page}", "exec"), namespace)
        else:
            run_command(example)


@pytest.mark.parametrize("page", PAGES)
def test_every_other_block_names_its_language_and_parses(page):
    for language, code in FENCE.findall(text(page)):
        if language not in ("python", "sh"):
            assert language in NOT_RUN, code
            NOT_RUN[language](code)


@pytest.mark.parametrize("page", PAGES)
def test_examples_import_from_the_present_paths(page):
    code = "\n".join(example for example in examples(page) if isinstance(example, str))
    modules = re.findall(r"^from (?:gbst_core\.)?(\S+) import", code, re.M)
    assert [module for module in modules if module in released.MOVED] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each as the file that it leads to, and its anchor."""
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        yield ((ROOT / page).parent / path).resolve() if path else ROOT / page, anchor


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), target


def test_the_index_lists_every_page_and_every_picture_is_shown():
    listed = {ROOT / "docs/index.md", *(target for target, _ in links("docs/index.md"))}
    assert set(ROOT.glob("docs/**/*.md")) <= listed
    assert set(ROOT.glob("docs/images/*")) <= {path for page in PAGES for path, _ in links(page)}


@pytest.mark.parametrize("page", PAGES)
def test_paths_and_make_targets_in_the_prose_exist(page):
    paths = REPOSITORY_PATH.findall(prose(page))
    assert [path for path in paths if not any(ROOT.glob(path))] == []
    for target in re.findall(r"`make ([\w-]+)`", prose(page)):
        check_make(target)


@pytest.mark.parametrize("name", generate.PAGES)
def test_generated_pages_are_current(name):
    assert text(f"docs/reference/{name}") == generate.generated(name), "Run docs/generate.py"


def test_the_python_reference_has_every_public_name():
    reference = text("docs/reference/python.md")
    names = [*generate.exported_names(), *generate.released_names()]
    assert ("gbst_core.comparison.plan", "Plan") in names
    for module, name in names:
        present = getattr(getattr(import_module(module), name), "__name__", name)
        forms = (f"`{name}`", f"`{present}`", f"\n## {present}\n")  # the last is a module's
        assert any(form in reference for form in forms), (module, name)
