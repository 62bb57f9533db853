import json

import pytest

from gbst_core.analysis.economy import jobs
from gbst_core.cli import main
from gbst_core.errors import InputError
from gbst_core.portfolio.macro import read_macro
from gbst_core.render.blocks import Code
from gbst_core.render.pdf import typeset
from gbst_core.report.document import build_report
from gbst_core.report.recipe import Recipe
from gbst_core.workspace.project import book_of

pytestmark = pytest.mark.slow


def test_the_report_has_the_effects_and_a_short_recipe(downturn_run, simulated, tmp_path):
    document, _ = build_report(downturn_run, ["economy", "appendix"])
    summary, economy, appendix = document.sections
    effect = str(downturn_run.load_model("gbst").economy_.effects[0])
    assert effect in str(summary.blocks) and effect in str(economy.blocks[0])
    assert typeset(document).pdf.startswith(b"%PDF")

    *_, command, printed = (block.text for block in appendix.blocks if isinstance(block, Code))
    assert "--macro=macro.csv" in command and '"values"' not in printed
    (path := tmp_path / "recipe.json").write_text(printed)
    for name in ("macro.csv", "later.csv"):  # they agree up to the as-of date
        plan = Recipe.load(path, read_macro(simulated / name)).plan
        assert (
            plan["models"]["gbst"]["economy"]["history"]["series"]
            == (downturn_run.plan.models["gbst"]["economy"]["history"]["series"])
        )
    with pytest.raises(InputError, match="Add --macro"):
        Recipe.load(path)
    with pytest.raises(InputError, match="does not give the history"):
        Recipe.load(path, read_macro(simulated / "macro.csv").until(500))


def test_in_a_boom_the_book_is_safer_than_through_the_cycle(downturn_run):
    pds, model = jobs.book_pd(downturn_run, "gbst"), downturn_run.load_model("gbst")
    assert pds.point_in_time[-1] == pytest.approx(
        model.predict(book_of(downturn_run).features).mean()
    )
    assert pds.point_in_time[-1] < 0.85 * pds.through_the_cycle[-1]


@pytest.mark.parametrize(
    "flags", [["compare", "--models=gbst"], ["tune", "--trials=1", "--folds=2"], ["fairness"]]
)
def test_commands_take_a_macro_file_and_do_not_print_it(flags, simulated, capsys):
    loans, macro = simulated / "loans.csv", simulated / "macro.csv"
    quick = ["--horizon=12", "--set=n_estimators=5", "--json"]
    assert main([*flags, str(loans), f"--macro={macro}", *quick]) == 0
    printed = capsys.readouterr().out
    history = json.loads(printed)["plan"]["models"]["gbst"]["economy"]["history"]
    assert history["names"] == ["Unemployment"] and '"values"' not in printed
    assert "true path" in printed
