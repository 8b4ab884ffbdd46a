PYTHON ?= python3
BIN := .venv/bin
# A virtual screen, where Linux has no real one.
SCREEN := $(if $(or $(DISPLAY),$(filter-out Linux,$(shell uname))),,xvfb-run -a -s "-screen 0 1600x1000x24")
# A process for each core, each with one thread of linear algebra, or they would fight over the cores.
PYTEST := OMP_NUM_THREADS=1 $(SCREEN) $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test quick lint bench screenshots installs

demo: .venv/installed
	@bash scripts/system-libraries.sh --optional
	$(BIN)/napari-msi demo sample_data/simulated_section.imzML

test: lint
	$(SCREEN) $(BIN)/npe2 validate --imports napari.yaml
	$(PYTEST)

quick: .venv/installed
	$(PYTEST) -m "not slow" --ignore tests/plugin

lint: .venv/installed
	@bash scripts/system-libraries.sh
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed
	@bash scripts/system-libraries.sh
	$(SCREEN) $(BIN)/python -m benchmarks $(ONLY)

screenshots: .venv/installed
	@bash scripts/system-libraries.sh
	$(SCREEN) $(BIN)/python -m benchmarks.screenshots

installs:
	@bash scripts/system-libraries.sh
	PYTHON=$(PYTHON) $(SCREEN) bash scripts/check-installs.sh

.venv/installed: pyproject.toml constraints.txt napari.yaml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[qt,test]"
	touch $@
