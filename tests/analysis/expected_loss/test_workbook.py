"""The workbook's formulas, recalculated, against the product's figures."""

import ast
import io
import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gbst_core.analysis.expected_loss import Result, Settings, expected_loss, read_loans
from gbst_core.analysis.expected_loss.movement import MovementTracker, PreviousResult
from gbst_core.analysis.expected_loss.workbook import workbook_bytes
from gbst_core.analysis.scenarios.definition import Multiplier, Scenario
from gbst_core.models.lgd import LgdEstimate
from tests.simulated.known import Known

TAPE = """loan_id,issue_date,as_of_date,term,balance,credit_limit,interest_rate,dpd,status
=plain,2024-10-15,2024-12-31,18,1000,,12,0,Current
late,2024-08-15,2024-12-31,9,2000,,15,45,Current
card,2024-01-15,2024-12-31,,300,1500,22,0,Current
late card,2024-01-15,2024-12-31,,1600,1500,22,40,Current
bad,2023-10-15,2024-12-31,24,700,,9,200,Default
"""
GIVEN = {"lgd": 0.5, "late_pd": {"30-59": 0.4}, "conversion_factor": 0.6, "credit_line_months": 14}
STRESS = Scenario("=Stress", multipliers=(Multiplier("default", 2),))
FUNCTIONS = {
    "OR": lambda *tests: any(tests),
    "SUMPRODUCT": np.dot,
    "SUMSQ": lambda *values: np.dot(values, values),
    "SUM": sum,
    "COUNT": len,
    "MAX": max,
    "MIN": min,
    "ROUND": round,
    "LN": math.log,
    "EXP": math.exp,
    "SQRT": math.sqrt,
}
REFERENCE = re.compile(r"(?:'([^']+)'!|(\w+)!)?\b([A-L]\d+(?::[A-L]\d+)?)")


class Branches(ast.NodeTransformer):
    """A spreadsheet works out only the branch that IF takes."""

    def visit_Call(self, call):
        self.generic_visit(call)
        return ast.IfExp(*call.args) if call.func.id == "IF" else call


def calculator(result, **changes):
    """Return a function that works out a cell, with some of `Loan`'s changed."""
    live = openpyxl.load_workbook(io.BytesIO(workbook_bytes(result)))
    for place, given in changes.items():
        live["Loan"][place] = given

    @cache
    def value(sheet, place):
        if ":" in place:
            return [value(sheet, cell.coordinate) for row in live[sheet][place] for cell in row]
        if (cell := live[sheet][place]).data_type != "f":
            return cell.value
        python = cell.value[1:].translate(str.maketrans({"$": "", "^": "**", "=": "=="}))
        python = REFERENCE.sub(lambda m: f"value({m[1] or m[2] or sheet!r},{m[3]!r})", python)
        tree = Branches().visit(ast.parse(python, mode="eval"))
        return eval(ast.unparse(tree), FUNCTIONS | {"value": value})

    return value


def recalculated(result):
    """Check every formula against its stored value, and return each sheet's rows by label."""
    value = calculator(result)
    rows = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(workbook_bytes(result)), data_only=True):
        for cells in sheet:
            values = [value(sheet.title, cell.coordinate) for cell in cells]
            assert values == pytest.approx([cell.value for cell in cells], abs=1e-7), cells
            filled = [found for found in values[1:] if found is not None]
            assert values[0] != "Difference" or not any(filled), cells
            rows[sheet.title, values[0]] = filled
    return rows


@pytest.fixture
def run(tmp_path):
    def measure(tape=TAPE, estimate=None, **given):
        (path := tmp_path / "tape.csv").write_text(tape)
        model, settings, parts = Known(), Settings(**GIVEN | given), []
        current = read_loans(model, path, settings)
        result = expected_loss(model, current, settings, parts.append, lgd=estimate)
        return result, pd.concat(parts)

    return measure


@pytest.mark.parametrize("loan", ["=plain", "late", "card", "late card"])
def test_every_formula_gives_the_products_figure(run, loan):
    overlay = {"overlay": 25.0, "overlay_reason": "=Floods"}
    result, loans = run(worked_loan=loan, scenarios=((STRESS, 0.3),), **overlay)
    rows, totals = recalculated(result), result.totals
    assert rows["Loan", "Loan id"][0] == loan
    assert rows["Loan", "Weighted"][-1] == pytest.approx(loans.set_index("id").provision[loan])
    assert rows["Provision", "Management overlay"] == [25, "=Floods"]
    assert rows["Provision", "Provision with the overlay"] == pytest.approx(
        [totals["with_overlay"]]
    )
    assert rows["By scenario", "Weighted"] == pytest.approx([totals["provision"]])
    assert rows["Sensitivity", "95% range, high end"] == pytest.approx([totals["provision_high"]])


@pytest.mark.parametrize(
    ("loan", "cells", "given"),
    [
        ("late", {"E1": 0.9, "B4": 0.7}, {"late_pd": {"30-59": 0.9}, "lgd": 0.7}),
        ("card", {"E4": 0.2, "B7": 1}, {"conversion_factor": 0.2, "cecl": True}),
        ("card", {"E2": -40, "E3": 900}, {"tape": TAPE.replace("300,1500", "-40,900")}),
    ],
)
def test_a_changed_input_gives_what_the_product_gives_for_it(run, loan, cells, given):
    result, _ = run(worked_loan=loan)
    expected = run(**given)[1].set_index("id").provision[loan]
    assert expected != pytest.approx(result.worked["provision"])
    assert calculator(result, **cells)("Loan", "E11") == pytest.approx(expected)


def test_lgd_from_past_losses_moves_only_the_loans_that_take_it(run):
    years = pd.DataFrame({"Year": ["=2023"], "Defaults": [80], "LGD": [0.6], "Low": [np.nan]})
    estimate = LgdEstimate(0.6, 0.5, 0.7, 0.8, 80, {"year": years}, ["LGD is 60%."], [])
    segments = {"columns": {"lgd_segment": "status"}, "lgd_by_segment": {"Default": 0.9}}
    rows = recalculated(run(estimate=estimate, lgd=None, **segments)[0])
    assert rows["LGD", "=2023"] == [80, 0.6]
    for name, lgd in (("LGD, low end", 0.5), ("Downturn LGD", 0.8)):
        expected = run(lgd=lgd, **segments)[0].totals["provision"]
        assert rows["Sensitivity", name][-1] == pytest.approx(expected)


def test_the_movement_closes_on_todays_result(run):
    then = run(TAPE.replace(",45,", ",0,").replace("bad", "gone").replace("1000", "1200"))[1]
    result, loans = run(overlay=25.0, overlay_reason="Floods")
    tracker = MovementTracker(PreviousResult.of(then, overlay=10))
    tracker.add(loans)
    rows = recalculated(replace(result, movement=tracker.result(25.0, "Floods")))
    assert rows["Movement", "Management overlay"] == [15]
    assert rows["Movement", "Opening"] == pytest.approx([then.provision.sum() + 10])
    assert rows["Movement", "Closing"] == pytest.approx([result.totals["with_overlay"]])


def test_a_book_with_nothing_owed_and_a_result_of_the_first_release(run):
    empty, _ = run(TAPE.replace("Current", "Paid off").replace("Default", "Paid off"))
    assert recalculated(empty)["Provision", "Provision with the overlay"] == [0]
    saved = run(worked_loan="=plain")[0].to_dict()
    for record, keys in (
        (saved, ("illustrative", "lgd", "movement")),
        (saved["tables"], ("arrears", "sensitivity")),
        (saved["totals"], ("overlay", "with_overlay", "provision_low", "provision_high")),
        (saved["worked"], ("late_pd", "credit_line")),
    ):
        for key in keys:
            del record[key]
    rows = recalculated(Result.from_dict(saved))
    assert rows["Loan", "Weighted"][-1] == pytest.approx(saved["worked"]["provision"])
