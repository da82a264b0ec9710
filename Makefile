PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4
PINS := envs/requirements.txt
FOR_STUDY := .venv/.study
READY := .venv/.installed
# By their files in config/. The paper's is `config`.
STUDIES ?= $(filter-out smoke,$(basename $(notdir $(wildcard config/*.yaml))))
# The studies whose audit fails if their results have moved. The others only report that.
STRICT ?= $(STUDIES)

# Snakemake's jobs look for their interpreter on the PATH.
export PATH := $(CURDIR)/$(BIN):$(PATH)
# Snakemake stops if it cannot write its cache, as in a read-only home on a cluster.
ifeq ($(XDG_CACHE_HOME)$(shell test -w "$$HOME" && echo writable),)
export XDG_CACHE_HOME := $(CURDIR)/.snakemake/cache
endif

.PHONY: study article setup jax-sysid test test-heavy lint benchmarks publish audit verify

study: $(FOR_STUDY)  ## Install what the paper's study needs, and run it into results/paper/
	$(BIN)/snakemake --cores $(CORES)

article: $(FOR_STUDY)  ## Typeset the replication report from the published metrics
	$(BIN)/snakemake article --cores 1

setup: $(READY)  ## Install everything that is pinned: formats, peers and checks too

jax-sysid: .venv-jax-sysid/.installed  ## The peer that needs an environment of its own

test: $(READY)  ## Run the tests; those on measured records need STABLEFIT_DATA
	$(PYTEST) --dist loadfile --no-loadscope-reorder -m 'not heavy'

test-heavy: $(READY)  ## The few slowest, of up to three minutes
	$(PYTEST) -m heavy

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=src $(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

benchmarks: $(READY)
	$(BIN)/python -m benchmarks

publish verify: $(READY)  ## Snakemake's target of that name, for each of STUDIES
	@failed=; for study in $(STUDIES); do \
		$(BIN)/snakemake $@ --cores $(CORES) --quiet rules --configfile config/$$study.yaml \
			|| failed="$$failed $$study"; \
	done; test -z "$$failed" || { echo "$@ failed for$$failed" >&2; exit 1; }

audit: $(READY)  ## Snakemake's audit of each of STUDIES. An audit takes one core, so several run at once
	@$(MAKE) --no-print-directory --keep-going $(addprefix audit-,$(STUDIES)) \
		--jobs $(if $(filter all,$(CORES)),$$(getconf _NPROCESSORS_ONLN),$(CORES))

audit-%:
	@$(BIN)/snakemake audit --cores 1 --quiet rules host progress --configfile config/$*.yaml \
		--config allow_moved=$(if $(filter $*,$(STRICT)),false,true)

CITATION.cff: src/stablefit/_version.py  ## Copy the version from its one source
	sed "s/^version: .*/version: $$(cut -d '"' -f 2 $<)/" $@ > $@.new && mv $@.new $@

$(FOR_STUDY): $(PINS) pyproject.toml setup.py
	$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "The pins are for Python 3.11 to 3.14: set PYTHON")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint $(PINS) setuptools
	$(BIN)/python -P src/stablefit/numerics/compiler.py || $(BIN)/pip install --quiet --requirement envs/compiler.txt
	$(BIN)/pip install --quiet --constraint $(PINS) --no-build-isolation --editable '.[study]'
	$(BIN)/python -m compileall -q src
	touch $@

$(READY): $(FOR_STUDY)
	$(BIN)/pip install --quiet --requirement $(PINS)
	touch $@

.venv-jax-sysid/.installed: envs/jax-sysid.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info >= (3, 13) and "jax-sysid needs Python 3.11 or 3.12: set PYTHON")'
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --no-deps --requirement $<
	touch $@
