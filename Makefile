# Each target makes the virtual environment that it needs. PYTHON picks the interpreter.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint notebooks benchmarks

demo: $(VENV)/.installed
	$(BIN)/banditplan plan examples/playlist.csv

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 $(TESTS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

# Runs the notebooks, and saves them with their outputs.
notebooks: $(VENV)/.test
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python notebooks/run.py --save

benchmarks: $(VENV)/.benchmarks
	for name in horizons calendars pinwheels planning_speed exact_speed quality learning_speed learning_experiments figures first_use studies scaling; do \
		$(BIN)/python -m benchmarks.$$name || exit; done

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.benchmarks: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
