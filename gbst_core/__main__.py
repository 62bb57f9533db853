"""`python -m gbst_core`: the `gbst` command, for where scripts are not on PATH."""

from gbst_core.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
