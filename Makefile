PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
READY := .venv/.installed

# Snakemake's jobs look for their interpreter on the PATH.
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: study setup test lint benchmarks

study: $(READY)  ## Run the paper's study into results/paper/
	$(BIN)/snakemake --cores $(CORES)

setup: $(READY)  ## Create .venv from the pinned requirements

test: $(READY)  ## Run the tests; those on measured records need STABLEFIT_DATA
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=src $(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

benchmarks: $(READY)
	$(BIN)/python -m benchmarks

$(READY): envs/requirements.txt pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stablefit needs Python 3.11 or later: set PYTHON")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement envs/requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@
