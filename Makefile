PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test lint docs pins

setup: .venv/.installed

.venv/.installed: pyproject.toml envs/pins.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --disable-pip-version-check --progress-bar off --requirement envs/pins.txt --editable .
	touch $@

demo: setup
	$(BIN)/fluxconn demo

test: setup
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup -ra

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/snakemake --lint --configfile tests/data/tiny/config.yaml

# Needs uv. Its lock files record the index's address, so the pins are a plain list.
pins:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate -o envs/pins.txt
