PYTHON ?= python3
BIN := .venv/bin

# The tools are installed without bytecode, which Python then writes for the few modules in use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint pytest docs board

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

# Each of the leaderboard's built-in entries, as NAME:FLAGS with commas for spaces.
ENTRIES := rule-based: map-planner:--planner=rule-based standing:--planner=brake \
	$(foreach name,careful-human fsm rss ppo flat-out tailgater weaver barger,$(name):--planner=$(name)) \
	$(foreach share,0.4 0.5 1.0,blind-$(share):--planner=constant-speed,--param=share=$(share))

board: .venv/core
	set -e; for entry in $(ENTRIES); do \
		name=$${entry%%:*}; file=docs/board/results/$$name.json; rm -f $$file; \
		$(BIN)/closecall bench run $$(echo $${entry#*:} | tr , ' ') --name $$name --out $$file; \
	done
	$(BIN)/closecall leaderboard docs/board/results/*.json --out docs/board --overwrite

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
