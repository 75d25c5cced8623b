PYTHON ?= python3
BIN := .venv/bin

# The tools are installed without bytecode, which Python then writes for the few modules in use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint pytest docs

demo: .venv/core
	$(BIN)/closecall test junction --traffic erring --option signals=true --option mistake_rate=0.3 --cases 3000

test: .venv/dev
	$(MAKE) --no-print-directory --jobs 2 lint pytest

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

pytest: .venv/dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

docs: .venv/docs
	$(BIN)/mkdocs build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/core

.venv/docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@ .venv/core
