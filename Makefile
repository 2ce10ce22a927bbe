PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmarks docs

demo: .venv/installed
	$(BIN)/heatrel demo

test: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Runs each benchmark once at a tiny size, so that none breaks unseen.
benchmarks: .venv/installed-benchmarks
	$(BIN)/python benchmarks/run_all_tiny.py

# Rewrites the column and settings lists in docs/ from the code, and lists new public names as released.
docs: .venv/installed
	$(BIN)/python docs/generate.py
	DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false $(BIN)/python tests/test_released_surface.py >> tests/released_surface.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[dev]"
	touch $@ .venv/installed

.venv/installed-benchmarks: benchmarks/requirements.txt .venv/installed-dev
	$(BIN)/python -m pip install -q -c constraints.txt -r benchmarks/requirements.txt
	touch $@
