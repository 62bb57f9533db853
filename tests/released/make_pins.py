"""Writes names.json and commands.json. Run it only on the released commit, 0b1c2f0.

Copy this folder into a checkout of that commit, and there run `python -m tests.released.make_pins`.
On any later commit it would pin whatever had broken.
"""

import ast
import inspect
import json
import re
import tempfile
from pathlib import Path
from pkgutil import resolve_name

from gbst_core import MODELS, make_model
from gbst_core.cli import COMMANDS
from tests.released import commands
from tests.released.signatures import ATTRIBUTE, is_simple, signature_text

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
# Names that the docs give in prose, or that their steps for adding a model or a page call for.
IN_PROSE = """
gbst_core.analysis: curves deciles significance tuning
gbst_core.analysis.curves: predicted_and_observed prepayment_bias by_segment loan_and_peers
gbst_core.analysis.deciles: deciles_across_months deciles_across_models
gbst_core.analysis.monotone: suggest_directions
gbst_core.analysis.monthly_rates: rates_by_age rates_by_calendar_month
gbst_core.analysis.observed: vintage_curves segment_curves
gbst_core.analysis.plan: DEFAULT_MODELS
gbst_core.analysis.plausibility: find_leaks Suspicion
gbst_core.analysis.search_spaces: SPACES Draw one_of log_uniform whole draw_settings
gbst_core.analysis.sensitive: find_sensitive
gbst_core.analysis.significance: paired_tests
gbst_core.analysis.tuning: search_loans random_search
gbst_core.cli: COMMANDS main
gbst_core.errors: InputError Cancelled
gbst_core.models.base: LifetimeModel
gbst_core.models.baselines.reference: ReferenceModel
gbst_core.models.curves: TAIL_MONTHS months_at_risk monthly_totals shift_to_age accumulate
gbst_core.models.gbst: GBST
gbst_core.models.registry: MODELS ModelInfo load_model
gbst_core.progress: Progress
gbst_core.report.pdf.charts.spec: UnsupportedChart
gbst_core.report.style: ACCENT NEUTRAL CAUSE_COLOURS PEER_COLOURS PEER_DASHES HEIGHT TALL GUIDE
gbst_core.report.style: MANY_MONTHS MONTHS NO_TEMPLATE PERCENT_AXIS Look Panel model_looks band
gbst_core.report.style: default_shades translucent plain blank_chart monthly_chart row_chart
gbst_core.report.style: split_into_panels fit_legend whiskers interval_dots
gbst_core.workspace: files
gbst_core.workspace.files: draft_folder publish write_array
gbst_core.workspace.validation: validate recalibrate
gbst_core.workspace.worker: KINDS
pages.parts: shell text job_status display plot
pages.parts.display: Rows chart table offer figures warnings notes
pages.parts.job_status: follow
pages.parts.navigation: PAGES
pages.parts.plot: draw load_ahead
pages.parts.shell: start_page require_portfolio require_run
pages.parts.text: escape
benchmarks.reading: write_tape
"""
HOOKS = ("_fit", "_chances", "_state", "_restore")
TYPE_ALIASES = ("Draw", "Rows")


def released_names():
    """Each as "module:name"."""
    for path in (ROOT / "gbst_core").rglob("*.py"):
        if "__all__ = " in path.read_text("utf-8"):
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            module = module.removesuffix(".__init__")
            yield from (f"{module}:{name}" for name in resolve_name(f"{module}:__all__"))
    for page in [ROOT / "README.md", ROOT / "data_samples/README.md", *ROOT.glob("docs/*.md")]:
        for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
            for node in ast.walk(ast.parse(block)):
                if isinstance(node, ast.ImportFrom):
                    yield from (f"{node.module}:{alias.name}" for alias in node.names)
    for line in IN_PROSE.strip().splitlines():
        module, names = line.split(": ")
        yield from (f"{module}:{name}" for name in names.split())


def describe_names():
    pins, first_path = {}, {}
    for path in sorted(set(released_names()), key=lambda path: path.split(":")):
        module, name = path.split(":")
        value = getattr(__import__(module, fromlist=[name]), name)
        if inspect.ismodule(value):
            pins[path] = "module"
        elif name in TYPE_ALIASES or (module == "gbst_core.report.style" and name.isupper()):
            pins[path] = "constant"  # a colour or a size may change
        elif (first := first_path.setdefault(id(value), path)) != path:
            pins[path] = {"is": first}
        elif isinstance(value, dict | tuple):
            pins[path] = {"has": list(value)}
        elif not callable(value):
            assert is_simple(value), path
            pins[path] = {"equals": value}
        elif inspect.isclass(value):
            pins |= describe_class(path, value)
        else:
            pins[path] = signature_text(value)
    return pins


def describe_class(path, cls):
    plain_error = issubclass(cls, Exception) and "__init__" not in vars(cls)
    pins = {path: "exception" if plain_error else signature_text(cls)}
    ours = [base for base in cls.__mro__ if base.__module__.startswith("gbst_core")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    for name in sorted(names):
        if not name.startswith("_") or name in ("__len__", "__iter__", "__getitem__"):
            member = getattr(cls, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            pins[f"{path}.{name}"] = signature_text(member) if is_method else ATTRIBUTE
    if cls.__name__ == "LifetimeModel":
        pins |= {f"{path}.{name}": signature_text(getattr(cls, name)) for name in HOOKS}
    return pins


def write(name, sections):
    """JSON with one line for each entry of each section."""
    blocks = []
    for title, entries in sections.items():
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
        blocks.append(f" {json.dumps(title)}: {{\n" + ",\n".join(lines) + "\n }")
    (HERE / name).write_text("{\n" + ",\n".join(blocks) + "\n}\n", "utf-8")


def main():
    settings = {name: make_model(name).get_params() for name in MODELS}
    write("names.json", {"names": describe_names(), "models": settings})
    pins = {f"flags of gbst {name}".strip(): commands.flags(name) for name in ["", *COMMANDS]}
    with tempfile.TemporaryDirectory() as folder:
        commands.prepare(Path(folder))
        for name, line in commands.RUNS.items():
            pins[f"output of {name}"] = commands.output_shape(Path(folder), line)
    write("commands.json", pins)


if __name__ == "__main__":
    main()
