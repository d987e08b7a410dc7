PYTHON ?= python3
BIN := .venv/bin
# Not quiet, since it takes a while. Half of pip's time would be compiling, which it does on one core.
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --no-compile -c constraints.txt
COMPILE := $(BIN)/python -W ignore -m compileall -qq -j 0 .venv/lib || true
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint test-programs lint-programs

demo: .venv/installed
	$(BIN)/biasmap demo

test: test-programs .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: lint-programs .venv/installed-dev node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy
	node_modules/.bin/eslint --max-warnings 0

test-programs:
	@.ci/require ngspice chromium

lint-programs:
	@.ci/require npm

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Give a Python of 3.11 or later, as in: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing biasmap into .venv. The first time, this takes a minute or two."
	$(INSTALL) -e .
	$(COMPILE)
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing biasmap and its test and lint tools into .venv."
	$(INSTALL) -e '.[dev]'
	$(COMPILE)
	@touch .venv/installed $@

node_modules/installed: package.json
	npm install --no-audit --no-fund --ignore-scripts
	@touch $@
