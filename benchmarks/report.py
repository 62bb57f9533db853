"""Seconds to make the PDF of a stored run: `python -m benchmarks.report WORKSPACE`."""

import argparse
import time
from pathlib import Path

from gbst_core.report.pdf.typeset import render
from gbst_core.workspace import open_project, report, report_inputs

TARGET_SECONDS = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workspace", type=Path)
    parser.add_argument("--file", default="lending", help="part of the portfolio's file name")
    parser.add_argument("--output", type=Path, help="keep the PDF")
    arguments = parser.parse_args()
    runs = open_project(arguments.workspace).runs()
    run = next((r for r in runs if arguments.file in report_inputs.portfolio_of(r).name), None)
    if run is None:
        parser.error(f"The workspace has no run on a file named like '{arguments.file}'.")
    start = time.perf_counter()
    document = report.document(run)
    written = time.perf_counter()
    pdf = render(document)
    end = time.perf_counter()
    print("Left out:", [each.key for each in report.sections(run) if not each.available])
    print(f"Content {written - start:.1f} s, typesetting {end - written:.1f} s")
    print(f"Total {end - start:.1f} s (target {TARGET_SECONDS} s), {len(pdf) / 1e3:.0f} kB")
    print(f"Processor time, with imports: {time.process_time():.1f} s")
    if arguments.output:
        arguments.output.write_bytes(pdf)


if __name__ == "__main__":
    main()
