PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# These two hold other releases of the dependencies, so each has an environment of its own.
OLDEST = $(VENV)-oldest
ECOSYSTEM = $(VENV)-ecosystem
# What `make test`, `make test-oldest` or `make ecosystem` runs; by default, all of its tests.
TESTS ?=

.PHONY: demo test test-oldest ecosystem lint benchmark reproduce

demo: $(VENV)/has-train
	$(BIN)/drgym train supply_function

test: $(VENV)/has-dev
	$(BIN)/pytest -q -n 2 --dist loadfile $(TESTS)

test-oldest: $(OLDEST)/ready
	$(OLDEST)/bin/pytest -q -n 2 --dist loadfile $(TESTS)

ecosystem: $(ECOSYSTEM)/ready
	$(ECOSYSTEM)/bin/mypy --cache-dir $(ECOSYSTEM)/mypy --untyped-calls-exclude ray training/examples
	$(ECOSYSTEM)/bin/pytest -q -rP -m slow $(or $(TESTS),tests)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/has-benchmark
	$(BIN)/python -m baselines.benchmarks

reproduce: $(VENV)/has-train
	$(BIN)/drgym reproduce

# has-EXTRA marks that the environment holds that extra of today's pyproject.toml.
$(VENV)/has-%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -c constraints.txt -e ".[$*]"
	touch $@

$(OLDEST)/ready: pyproject.toml constraints.txt constraints-oldest.txt
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q --no-compile -c constraints.txt -c constraints-oldest.txt -e ".[dev]"
	touch $@

$(ECOSYSTEM)/ready: pyproject.toml constraints.txt
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q --no-compile -c constraints.txt -e ".[dev,examples]"
	touch $@
