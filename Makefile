PYTHON ?= python3
BIN := .venv/bin
PACKAGES := api actors algorithms experiments network

.PHONY: install demo test lint benchmarks

install: .venv/installed

# A strict editable install links each file, so a new file in any folder calls for another install.
.venv/installed: pyproject.toml constraints.txt $(shell find $(PACKAGES) -type d -not -path '*__pycache__*')
	@$(PYTHON) -c 'import sys; sys.exit("edgepad needs Python 3.11 or later: make PYTHON=python3.11" * (sys.version_info < (3, 11)) or 0)'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]' --config-settings editable_mode=strict
	touch $@

demo: install
	rm -rf runs/demo
	$(BIN)/edgepad run paper --placement node --workers 1 --drops 500 --algorithms jpad,cpad,local --out runs/demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# What mypy infers for a tuple of unlike arrays depends on the order of its sets, hence the fixed seed.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONHASHSEED=0 $(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: install
	$(BIN)/python benchmarks/run.py
