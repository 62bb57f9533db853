"""Runs `gbst` on the simulated samples, and describes its flags and the shape of its output."""

import argparse
import csv
import io
import json
import shlex
import shutil
import time
from contextlib import chdir, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import pandas as pd

from gbst_core.cli import main

SAMPLES = Path(__file__).resolve().parents[2] / "data_samples"
QUICK = "--horizon 12 --set n_estimators=5 --set early_stopping=false"
PAIR = f"--models gbst,reference {QUICK}"
RUNS = {
    "inspect": "inspect tape.csv --json --save-mapping out.json",
    "score to a workbook": "score model.gbst applications.csv -o out.xlsx",
    "score": "score model.gbst applications.csv -o out.csv",
    "score with everything": "score model.gbst applications.csv -o out.csv --monthly --reasons "
    "--grades grades.json",
    "compare": f"compare tape.csv {PAIR} --json",
    "compare after tuning": f"compare tape.csv {PAIR} --trials 2 --tuning-folds 2 --json",
    "compare with a leak": f"compare tape.csv {PAIR} --mapping leaky.json --json",
    "compare over folds": f"compare tape.csv {PAIR} --protocol kfold --folds 2 --json",
    "compare on hold-outs": f"compare tape.csv {PAIR} --protocol both --json",
    "tune": f"tune tape.csv {QUICK} --trials 2 --folds 2 --json -o out.json",
    "fairness": f"fairness tape.csv {QUICK} --steps age --sensitive education= --groups "
    "--proxies --alternatives age --json",
    "fairness grid": f"fairness undated.csv {QUICK} --steps gender --sensitive education= "
    "--sensitive age= --grid --json",
    "ecl": "ecl model.gbst tape.csv -o out.csv --scenario recession.json:0.3 --json "
    "--workbook out.xlsx",
    "report": f"report undated.csv {PAIR} --sections data -o out.pdf --save-recipe out.json",
}
INPUTS = {
    "leaky.json": {"include": ["outstanding_balance", "recoveries"]},
    "grades.json": {
        "version": 1,
        "names": ["A", "B"],
        "upper": [0.05, 1.0],
        "month": 12,
        "kind": "master",
    },
    "recession.json": {
        "version": 1,
        "name": "Recession",
        "changes": [{"column": "annual_income", "how": "scale", "value": 0.9}],
        "multipliers": [{"cause": "default", "factor": 1.5, "first": 1, "last": 12}],
    },
}


def prepare(folder):
    """Write the files that `RUNS` read: parts of the samples, and a small model."""
    tape = pd.read_csv(SAMPLES / "simulated_loan_tape.csv.gz", dtype=str)
    tape[::4].to_csv(folder / "tape.csv", index=False)
    durations = pd.read_csv(SAMPLES / "simulated_durations.csv", dtype=str)
    durations[:600].to_csv(folder / "undated.csv", index=False)
    shutil.copy(SAMPLES / "simulated_applications.csv", folder / "applications.csv")
    for name, content in INPUTS.items():
        (folder / name).write_text(json.dumps(content), "utf-8")
    gbst(folder, "train tape.csv -o model.gbst --horizon 24 --set n_estimators=5")


def gbst(folder, line, exit_code=0):
    """What the command printed to standard output."""
    with chdir(folder), redirect_stdout(io.StringIO()) as printed:
        assert main(shlex.split(line)) == exit_code
    return printed.getvalue()


def output_shape(folder, line):
    """The keys at each path in printed and saved JSON, the CSV's columns and the sheets' names."""
    for earlier in folder.glob("out.*"):
        earlier.unlink()
    printed, shape = gbst(folder, line), {}
    if "--json" in line:
        _collect_keys(json.loads(printed), "json", shape)
    if "out.csv" in line:
        with (folder / "out.csv").open(encoding="utf-8", newline="") as table:
            shape["csv"] = next(csv.reader(table))
    if "out.json" in line:
        _collect_keys(json.loads((folder / "out.json").read_bytes()), "file", shape)
    if "out.xlsx" in line:
        with pd.ExcelFile(folder / "out.xlsx") as workbook:
            shape["sheets"] = workbook.sheet_names
    if "out.pdf" in line:
        assert (folder / "out.pdf").read_bytes().startswith(b"%PDF")
    return shape


def final_status(job):
    deadline = time.monotonic() + 300
    while (status := job.status()).active:
        assert time.monotonic() < deadline, status
        time.sleep(0.1)
    return status


def _collect_keys(value, path, shape):
    if isinstance(value, list):
        for item in value:
            _collect_keys(item, f"{path}[]", shape)
    elif isinstance(value, dict):
        shape[path] = list(dict.fromkeys([*shape.get(path, []), *value]))
        for key, item in value.items():
            _collect_keys(item, f"{path}.{key}", shape)


def flags(command):
    """Each spelling of each flag, and each positional by number. "" is the dashboard."""
    parser = _parser(command)
    described, positionals = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            continue
        positionals += not action.option_strings
        for name in action.option_strings or [f"argument {positionals}"]:
            described[name] = _describe(action)
    return described


def _describe(action):
    traits = {
        "takes": action.nargs,
        "type": action.type.__name__ if action.type in (int, float) else None,
        "choices": list(action.choices) if action.choices else None,
        "default": None if action.default == argparse.SUPPRESS else action.default,
        "bare": action.const if action.nargs == "?" else None,
        "required": action.required or None,
        "repeats": isinstance(action, argparse._AppendAction) or None,
    }
    return {name: value for name, value in traits.items() if value is not None}


def _parser(command):
    """Taken as `main` is about to use it, because no released name returns the parser."""
    stop = mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    )
    with stop as parse, suppress(SystemExit):
        main([command, "--help"] if command else ["--help"])
    parser = parse.call_args.args[0]
    if not command:
        return parser
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return commands.choices[command]
