# Needs nothing but Python 3.11 or later. For another interpreter: make run PYTHON=python3.12
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --editable
# Many containers set this. Every server and job would then compile its sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run benchmark test test-quick lint format test-wheel test-lowest browser deephit

# The dashboard. For options: make run ARGS="--port 8600"
run: $(VENV)/installed
	$(BIN)/gbst $(ARGS)

# Every test. For some: make test ARGS="tests/metrics -k brier"
# Two test processes share the cores, which idle library threads would spin on.
test test-quick: export OPENBLAS_NUM_THREADS = 1
test test-quick: export OMP_WAIT_POLICY = PASSIVE
test: browser
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

# The tests that need no browser and are not marked slow.
test-quick: $(VENV)/installed-test
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m "not slow and not browser" $(ARGS)

# PyTorch is large, so DeepHit's tests are skipped until this has run.
deephit: $(BIN)/pip
	$(INSTALL) ".[deephit]" torch==2.13.0

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/installed-lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

# Builds the wheel, installs it alone outside the checkout, and uses it as an analyst would.
test-wheel: browser
	$(BIN)/python -m tests.installed

# The tests, with every direct dependency at its lower bound in pyproject.toml.
test-lowest: browser
	$(BIN)/python -m pip install --disable-pip-version-check uv
	$(BIN)/uv venv --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --python .venv-lowest --resolution lowest-direct --editable ".[test]"
	.venv-lowest/bin/python -m pytest $(ARGS)

# Against peers, on an otherwise idle machine. For a part: make benchmark ARGS="--only accuracy"
benchmark: browser .venv-peers/installed
	$(BIN)/python -m benchmarks --peers .venv-peers/bin/python $(ARGS)

.venv-peers/installed: benchmarks/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --disable-pip-version-check --requirement $<
	@touch $@

browser: $(VENV)/installed-test
	$(BIN)/python -m tests.browser.install

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed. Name one: make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[$*]"
	@touch $@ $(VENV)/installed
