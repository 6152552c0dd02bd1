PYTHON ?= python3
PORT ?= 9092
BIN := .venv/bin

.PHONY: demo test lint bench kafka install

demo: install
	@$(BIN)/marginwatch demo $(ARGS)

test: .venv/has-test
	$(BIN)/pytest $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

bench: .venv/has-test
	$(BIN)/python -m benchmarks $(ARGS)

kafka:
	@$(PYTHON) deploy/kafka/broker.py --port $(PORT)

install: .venv/has-marginwatch

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Marginwatch needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-marginwatch: pyproject.toml | $(BIN)/python
	@echo "Installing Marginwatch and its libraries into .venv (about a minute, once)" >&2
	@$(BIN)/pip install --quiet --editable . >&2
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ .venv/has-marginwatch
