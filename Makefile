PYTHON ?= python3
NEWEST_PYTHON ?= python3.13
VENV ?= .venv
BIN = $(VENV)/bin

# Tests and benchmarks start Python thousands of times, and must not compile everything each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-oldest test-newest lint docs benchmarks

demo: $(VENV)/.product
	test -f demo-petri/study.toml || $(BIN)/simcouple init petri demo-petri
	$(BIN)/simcouple run demo-petri/study.toml --workers 2
	@$(BIN)/python demo-petri/exact.py

test: $(VENV)/.tools
	$(BIN)/pytest -n 3 --dist worksteal $(FLAGS)

test-oldest:
	$(MAKE) test VENV=.venv-oldest PINS=.venv-oldest/pins.txt

test-newest:
	$(MAKE) test VENV=.venv-newest PYTHON=$(NEWEST_PYTHON)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.tools
	$(BIN)/python docs/write_options.py

# `make benchmarks FLAGS=--quick` only checks that they run.
benchmarks: $(VENV)/.tools
	for name in startup overhead scaling utilization petri_speed petri_coverage replay thinking esp calibration ocba thesis gds crowdnav report cluster corpora structured_spaces girder cases; do \
		$(BIN)/python benchmarks/$$name.py $(FLAGS) || exit; \
	done

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Python compiles what it imports, which is a small part of these packages.
$(VENV)/.tools: pyproject.toml $(PINS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile $(PINS:%=--constraint %) --editable '.[dev,openfoam,sumo,optuna,dask,fmu]'
	touch $@

# Each lower bound as an exact version. A resolver that only prefers old versions would pass over a false bound in silence.
$(VENV)/pins.txt: pyproject.toml | $(BIN)/python
	grep -oE '[[:alnum:]_.-]+>=[[:alnum:].]+' $< | sed 's/>=/==/' > $@
