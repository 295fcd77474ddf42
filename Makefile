PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test lint audit benchmarks

# Proves the two case studies from their logs, and audits what was written.
run: $(VENV)/.installed
	$(BIN)/ddcbc-verify run cases/oscillator.yaml -o out
	$(BIN)/ddcbc-verify run cases/five_oscillators.yaml -o out
	$(BIN)/ddcbc-verify audit out/oscillator.cert.json out/five_oscillators.cert.json \
		--case cases/oscillator.yaml --case cases/five_oscillators.yaml

test: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --dist worksteal

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Proves the certificates in this repository again.
audit: $(VENV)/.installed
	$(BIN)/ddcbc-verify audit certificates --signers certificates/allowed_signers --checker z3 \
		--case cases/oscillator.yaml --case cases/five_oscillators.yaml --all-cases

benchmarks: $(VENV)/.installed
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.installed
