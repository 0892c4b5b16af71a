PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo test test-oldest-beam test-install lint bench

$(READY): setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/python -m pipelines.demo

test: $(READY)
	$(BIN)/pytest -q -n 2

# The transforms and the reader on the lowest versions that setup.py allows, in an environment of their own.
OLDEST := .venv-oldest
LOWEST := $(shell sed -n '/install_requires/,/^    ],/s/.*"\(.*\)>=\([0-9.]*\).*/\1==\2/p' setup.py)

$(OLDEST)/.ready: setup.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/pip install --quiet --no-compile --editable . $(LOWEST) \
		docstring-parser hypothesis jinja2 jsonschema pandas polars pytest pytest-xdist virtualenv-clone
	touch $@

test-oldest-beam: $(OLDEST)/.ready
	$(OLDEST)/bin/pytest -q -n 2 tests/transforms tests/files --ignore tests/files/test_page.py

test-install: $(READY)
	tests/cli/install.sh $(BIN)/python

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# DATA names the folder of real streams; see docs/performance.md.
bench: $(READY)
	$(BIN)/python -m benchmarks.speed $(if $(DATA),--data $(DATA))

include tests/engines/engines.mk
