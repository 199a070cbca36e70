PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
OLDEST := .venv-oldest
NO_TORCH := .venv-without-torch
PYTEST_FLAGS = --numprocesses auto --maxprocesses 4 --dist worksteal --quiet $(ARGS)

# The tests start many interpreters. Let the first compile what it imports for the others, which is
# also quicker than to have pip compile all of torch.
unexport PYTHONDONTWRITEBYTECODE

# Any Python can run this, even Python 2.
CHECK_PYTHON := import sys; sys.version_info >= (3, 11) or sys.exit( \
	"sat-env needs Python 3.11 or later, and %s is %d.%d. Name a newer one, as in: make PYTHON=python3.11" \
	% ((sys.executable,) + sys.version_info[:2]))

.PHONY: evaluate docs test quick lint pytest test-older-processor test-oldest test-without-torch FORCE

# Pass flags as: make evaluate ARGS="--draws 50"
evaluate: .venv/installed
	@$(BIN)/python -m baselines.evaluate $(ARGS)

# Built afresh each time, so that no warning is hidden by a cache and no deleted page lingers.
docs: .venv/installed-docs
	rm -rf site
	$(BIN)/python -m sphinx --fail-on-warning --quiet docs site
	@echo "Open site/index.html" >&2

# mypy uses one core, so it runs beside the tests.
test: .venv/installed-dev
	@$(MAKE) --no-print-directory --jobs 2 lint pytest

quick: .venv/installed-dev
	$(BIN)/pytest $(PYTEST_FLAGS) -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

pytest: .venv/installed-dev
	$(BIN)/pytest $(PYTEST_FLAGS)

# NumPy, OpenBLAS and numba each choose their code by the processor. Make them choose older code.
test-older-processor: .venv/installed-dev
	NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR" OPENBLAS_CORETYPE=Haswell \
		NUMBA_CPU_NAME=generic $(BIN)/pytest $(PYTEST_FLAGS)

# Every direct dependency at its lower limit, except torch: TORCH=oldest, or TORCH=2.9.1, chooses it.
# ARGS go to pytest.
test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/pytest $(PYTEST_FLAGS)

# For a Python that is newer than the pins in constraints.txt, so it takes the newest libraries.
test-without-torch: $(NO_TORCH)/installed
	$(NO_TORCH)/bin/pytest $(PYTEST_FLAGS)

$(BIN)/python $(OLDEST)/bin/python $(NO_TORCH)/bin/python:
	@$(PYTHON) -c '$(CHECK_PYTHON)'
	@$(PYTHON) -m venv $(@:/bin/python=)

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv" >&2
	@$(INSTALL) . >&2
	@touch $@

.venv/installed-docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[docs]"
	@touch $@ .venv/installed

# Collecting the tests compiles their imports once, so that each worker does not do it again.
.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev]" --no-compile
	@$(BIN)/pytest --collect-only --quiet > /dev/null || true
	@touch $@ .venv/installed .venv/installed-docs

# Rewritten only when a version changes, so that a second run installs nothing.
$(OLDEST)/constraints.txt: FORCE | $(OLDEST)/bin/python
	@$(OLDEST)/bin/python tools/oldest.py --torch "$(TORCH)" > $@.new
	@if cmp -s $@.new $@; then rm $@.new; else mv $@.new $@; fi

$(OLDEST)/installed: pyproject.toml $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/constraints.txt --editable ".[dev]" --no-compile
	@touch $@

$(NO_TORCH)/installed: pyproject.toml | $(NO_TORCH)/bin/python
	$(NO_TORCH)/bin/python -m pip install --quiet --editable ".[test]" --no-compile
	@touch $@
