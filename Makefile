PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt --config-settings editable_mode=strict
# Three on two cores, since tests of Ray spend much of their time waiting.
PYTEST := $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder
SOURCES := $(sort $(shell find api actors algorithms experiments network support tables -name '*.py' -o -name '*.html'))

# Each actor is a process, and would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo check test test-cluster lint benchmarks

# A strict editable install links each file. So an edit needs nothing, and a file that came or went needs no network.
install: .venv/requirements
	@echo $(SOURCES) | cmp -s - .venv/sources || \
		{ $(PIP) --no-index --no-deps --no-build-isolation --editable . && echo $(SOURCES) >.venv/sources; }

.venv/requirements: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("edgepad needs Python 3.11 or later: make PYTHON=python3.11" * (sys.version_info < (3, 11)) or 0)'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) --editable '.[dev]'
	@echo $(SOURCES) >.venv/sources
	@touch $@

demo: install
	rm -rf runs/demo
	$(BIN)/python examples/demo.py

check: lint
	$(PYTEST) -m 'not ray and not slow'

test: install
	$(PYTEST)

# On a real cluster: see docs/clusters.md.
test-cluster: install
	$(BIN)/pytest tests/cluster

# What mypy infers for a tuple of unlike arrays depends on the order of its sets, hence the fixed seed.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONHASHSEED=0 $(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: install
	$(BIN)/python benchmarks/run.py
