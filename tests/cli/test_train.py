"""What `gbst train` says that it learned from."""

import numpy as np
import pandas as pd

from gbst_core import load_model, read_portfolio
from gbst_core.cli import main
from tests.simulated.live_tapes import live_tape
from tests.simulated.snapshots import HISTORY


def test_it_counts_what_was_observed_beside_what_the_file_has(tmp_path, capsys):
    tape = tmp_path / "tape.csv"
    live_tape(5000, charge_off=(3, 7)).to_csv(tape, index=False)
    assert main(["train", str(tape), "--model", "reference", "-o", str(tmp_path / "m.gbst")]) == 0
    book, said = read_portfolio(tape), " ".join(capsys.readouterr().out.split())
    aside, defaults = book.observation.set_aside, book.counts["defaults"]
    assert aside["loans"] and aside["defaults"]
    assert f"on {5000 - aside['loans']:,} loans with {defaults - aside['defaults']} def" in said
    assert f"The file has 5,000 loans with {defaults} defaults" in said
    assert book.observation.summary in said


def test_several_tapes_are_one_history_and_none_is_overwritten(tmp_path, capsys):
    rows, model = pd.read_csv(HISTORY, nrows=4000), tmp_path / "m.gbst"
    whole, *tapes = (tmp_path / f"{name}.csv" for name in ("whole", "early", "late"))
    early = rows["report_date"] < "2023-07"
    for path, part in zip((whole, *tapes), (rows, rows[early], rows[~early]), strict=True):
        part.to_csv(path, index=False)

    def train(*words):
        code = main(["train", *map(str, words), "--model", "arrears_bucket", "--horizon", "6"])
        return code, "".join(capsys.readouterr())

    assert train(whole, "--behavioural", "-o", model)[0] == 0
    expected = load_model(model).hazards_
    assert train(*tapes, "--behavioural", "-o", model)[0] == 0
    np.testing.assert_array_equal(load_model(model).hazards_, expected)
    assert "Add --behavioural" in train(*tapes, "-o", model)[1]
    assert "is also an input" in train(*tapes, "--behavioural", "-o", tapes[1])[1]
