# Each target makes the virtual environment that it needs. PYTHON picks the interpreter.
PYTHON ?= python3
VENV ?= .venv
JOBS ?= 1
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest -q -n 2 --dist worksteal

.PHONY: demo test test-all test-pulp docs lint mutants notebooks benchmarks

demo: $(VENV)/.installed
	$(BIN)/banditplan plan examples/playlist.csv

# The quick tier, which covers every part.
test: $(VENV)/.test
	$(PYTEST) -m "not slow" $(TESTS)

# The quick tier, and then the rest.
test-all: test
	$(PYTEST) -m slow $(TESTS)

# The tests that depend on the version of PuLP, which follows that of Python.
test-pulp: $(VENV)/.test
	$(PYTEST) -m pulp

# Builds the manual into docs/_build/html. Any warning is an error.
docs: $(VENV)/.docs
	rm -rf docs/_build docs/_generated
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build/html

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

# Mutates the checker and the evaluator, and lists the mutants that no test kills. JOBS run at a time.
# Of the quota table, only what the evaluator calls is of interest.
mutants: $(VENV)/.mutants
	rm -rf build/mutants
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/mutmut run --max-children $(JOBS)
	$(BIN)/mutmut results | sed "/quota_table.*: no tests/d"

# Runs the notebooks, and saves them with their outputs.
notebooks: $(VENV)/.test
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python notebooks/run.py --save

benchmarks: $(VENV)/.benchmarks
	for name in horizons calendars mixed dated pinwheels planning_speed million exact_speed quality learning_speed learning_experiments figures first_use studies hunts statements ladders.vertices ladders.means ladders.speed scaling reading rounding hard_suite.sweep hard_suite.table leave_one_out; do \
		$(BIN)/python -m benchmarks.$$name || exit; done

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.lint $(VENV)/.mutants $(VENV)/.benchmarks: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
