"""What `gbst train` says that it learned from."""

from gbst_core import read_portfolio
from gbst_core.cli import main
from tests.simulated.live_tapes import live_tape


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
